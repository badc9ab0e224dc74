package broker

import (
	"errors"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/internal/procfs"
)

// An entry is a name in a directory, about to be made, moved or removed.
type entry struct {
	parent  *File
	name    string // may be ".", "..", or empty for the root
	slashes string // those behind the name
	mount   *mount
	fixed   bool // the name is a node's, and not one that Create granted
	absent  bool // the name is hidden
	// Where the entry is outside the namespace. The kernel follows no link at the end of
	// such a name, and refuses dots there before it looks at them.
	dir      int
	realName string
}

func (e entry) close()       { e.parent.Close() }
func (e entry) path() string { return e.parent.path + "/" + e.name }

// entry resolves all of a path but its last component.
func (w *walk) entry(at, path string) (entry, error) {
	trimmed := strings.TrimRight(path, "/")
	_, name := splitLast(trimmed)
	dir := trimmed[:len(trimmed)-len(name)]
	if trimmed == "" {
		dir = "/"
	}
	w.name = "/" + name
	parent, err := w.resolve(at, dir+".", true)
	w.name = ""
	if err != nil {
		return entry{}, err
	}
	e := entry{parent: parent, name: name, slashes: path[len(trimmed):], mount: parent.mount, dir: parent.fd, realName: name}
	var child *node
	if parent.node != nil {
		child = parent.node.children[name]
	}
	switch {
	case child == nil:
		e.absent = isName(name) && w.matches(e.mount, e.path())
		e.fixed = e.absent
	case child.absent:
		e.fixed, e.absent = true, true
	case child.mount != nil && child.mount.access == Create:
		e.mount, e.dir, e.realName = child.mount, child.mount.dir, child.mount.name
	case child.mount != nil && !child.mount.writable():
		e.mount, e.fixed = child.mount, true
	default:
		e.fixed = true
	}
	return e, nil
}

func (v *View) lookupEntry(dir *File, path string) (entry, error) {
	w, err := v.newWalk(dir, path)
	if err != nil {
		return entry{}, err
	}
	return w.entry(w.origin(), path)
}

// exists returns the error of looking an entry up, so that a refusal can name the cause that the kernel would.
func (v *View) exists(e entry) error {
	file, err := v.Lookup(e.parent, e.name, false)
	file.Close()
	return err
}

// make has the kernel make a new entry, if the grants allow one there.
func (v *View) make(dir *File, path string, create func(e entry, name string) error) error {
	e, err := v.lookupEntry(dir, path)
	if err != nil {
		return err
	}
	defer e.close()
	if e.absent {
		return unix.EROFS
	}
	if !isName(e.name) || e.fixed {
		return unix.EEXIST
	}
	if e.mount.writable() {
		return create(e, e.realName+e.slashes)
	}
	switch err := v.exists(e); {
	case err == nil:
		return unix.EEXIST
	case errors.Is(err, unix.ENOENT):
		return v.readOnly(e.path(), Create)
	default:
		return err
	}
}

// removable checks that the grants let an existing entry go.
func (v *View) removable(e entry) error {
	if e.absent {
		return unix.ENOENT
	}
	if e.mount.writable() && e.fixed {
		return unix.EBUSY
	}
	if e.mount.writable() {
		return nil
	}
	if err := v.exists(e); err != nil {
		return err
	}
	return v.readOnly(e.parent.path, ReadWrite)
}

// Mkdir makes a directory.
func (v *View) Mkdir(dir *File, path string, mode uint32) error {
	return v.make(dir, path, func(e entry, name string) error { return unix.Mkdirat(e.dir, name, v.newMode(mode)) })
}

// Mknod makes a file, FIFO or socket, and never a device.
func (v *View) Mknod(dir *File, path string, mode uint32) error {
	return v.make(dir, path, func(e entry, name string) error {
		kind := mode & unix.S_IFMT
		if kind == unix.S_IFCHR || kind == unix.S_IFBLK {
			return unix.EPERM
		}
		return unix.Mknodat(e.dir, name, kind|v.newMode(mode), 0)
	})
}

// Symlink makes a symbolic link.
func (v *View) Symlink(text string, dir *File, path string) error {
	if _, err := v.newWalk(nil, text); err != nil {
		return err
	}
	return v.make(dir, path, func(e entry, name string) error { return unix.Symlinkat(text, e.dir, name) })
}

// Link gives a file a further name in its own grant.
func (v *View) Link(f *File, dir *File, path string) error {
	return v.make(dir, path, func(e entry, name string) error {
		if f.mount != e.mount {
			return unix.EXDEV
		}
		return unix.Linkat(unix.AT_FDCWD, procfs.Self.DescriptorPath(f.fd), e.dir, name, unix.AT_SYMLINK_FOLLOW)
	})
}

// Remove removes an empty directory, or else a name that is not a directory's.
func (v *View) Remove(dir *File, path string, isDir bool) error {
	e, err := v.lookupEntry(dir, path)
	if err != nil {
		return err
	}
	defer e.close()
	switch {
	case !isName(e.name) && !isDir:
		return unix.EISDIR
	case e.name == "":
		return unix.EBUSY
	case e.name == ".":
		return unix.EINVAL
	case e.name == "..":
		return unix.ENOTEMPTY
	}
	if err := v.removable(e); err != nil {
		return err
	}
	if isDir {
		return unix.Unlinkat(e.dir, e.realName+e.slashes, unix.AT_REMOVEDIR)
	}
	return unix.Unlinkat(e.dir, e.realName+e.slashes, 0)
}

// Rename moves an entry within its grant, with the flags of renameat2.
func (v *View) Rename(fromDir *File, fromPath string, toDir *File, toPath string, flags uint) error {
	if flags&^(unix.RENAME_NOREPLACE|unix.RENAME_EXCHANGE) != 0 {
		return unix.EINVAL
	}
	if len(v.patterns) > 0 {
		v.renaming.Lock()
		defer v.renaming.Unlock()
	}
	from, err := v.lookupEntry(fromDir, fromPath)
	if err != nil {
		return err
	}
	defer from.close()
	to, err := v.lookupEntry(toDir, toPath)
	if err != nil {
		return err
	}
	defer to.close()
	switch {
	case !isName(from.name):
		return unix.EBUSY
	case to.absent:
		return unix.EROFS
	case flags&unix.RENAME_NOREPLACE != 0 && (!isName(to.name) || to.fixed):
		return unix.EEXIST
	case !isName(to.name):
		return unix.EBUSY
	case from.fixed || from.mount == nil || from.mount == to.mount && !from.mount.writable():
		return v.removable(from)
	case to.fixed:
		return v.removable(to)
	case from.mount != to.mount:
		if err := v.exists(from); err != nil {
			return err
		}
		if to.mount == nil {
			return v.readOnly(to.path(), Create)
		}
		return unix.EXDEV
	case len(v.patterns) > 0 && (v.wouldReveal(from, to) || flags&unix.RENAME_EXCHANGE != 0 && v.wouldReveal(to, from)):
		return unix.EBUSY
	}
	return unix.Renameat2(from.dir, from.realName+from.slashes, to.dir, to.realName+to.slashes, flags)
}

// Bind binds a Unix socket to a new name.
func (v *View) Bind(socket int, dir *File, path string) error {
	if err := requireUnix(socket); err != nil {
		return err
	}
	err := v.make(dir, path, func(e entry, name string) error {
		var stat unix.Stat_t
		if v.Umask != nil && unix.Fstat(socket, &stat) == nil {
			_ = unix.Fchmod(socket, v.newMode(stat.Mode)) // the name gets the socket's mode
		}
		address := &unix.SockaddrUnix{Name: procfs.Self.DescriptorPath(e.dir) + "/" + name}
		if len(address.Name) >= len(unix.RawSockaddrUnix{}.Path) {
			return unix.ENAMETOOLONG
		}
		return unix.Bind(socket, address)
	})
	if errors.Is(err, unix.EEXIST) {
		return unix.EADDRINUSE
	}
	return err
}

// Connect connects a Unix socket to one in a writable grant.
func (v *View) Connect(socket int, dir *File, path string) error {
	if err := requireUnix(socket); err != nil {
		return err
	}
	file, err := v.Lookup(dir, path, true)
	if err != nil {
		return err
	}
	defer file.Close()
	if !file.mount.writable() {
		return v.readOnly(file.path, ReadWrite)
	}
	return v.Await(socket, func(socket int) error {
		return unix.Connect(socket, &unix.SockaddrUnix{Name: procfs.Self.DescriptorPath(file.fd)})
	})
}

func requireUnix(socket int) error {
	family, err := unix.GetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_DOMAIN)
	if err == nil && family != unix.AF_UNIX {
		return unix.EAFNOSUPPORT
	}
	return err
}
