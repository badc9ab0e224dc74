package broker

import (
	"errors"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/internal/pathname"
	"nailgun/internal/procfs"
)

// permissionBits are the bits of a mode that a client may set: all but set-id.
const permissionBits = 0o1777

// A File is what a path led to, kept open so that it stays that file whatever
// happens to the path. Its owner closes it.
type File struct {
	Stat unix.Stat_t

	ns      *Namespace
	fd      int // -1 for scaffolding
	path    string
	mount   *mount
	node    *node  // set if the file is a node itself
	foreign bool   // adopted from outside every grant
	lost    error  // why nothing can be found from this directory, if it has left its grant
	rights  uint32 // R_OK and W_OK, as far as the client's own descriptor gives them
}

// file describes scaffolding, which shows nothing of the real directory or link.
func (n *node) file() *File {
	f := &File{fd: -1, path: n.path, node: n}
	f.Stat = unix.Stat_t{Ino: n.ino, Mode: unix.S_IFDIR | 0o555, Nlink: 1, Blksize: 4096}
	if n.link != "" {
		f.Stat.Mode, f.Stat.Size = unix.S_IFLNK|0o777, int64(len(n.link))
	}
	return f
}

// Adopt takes over a descriptor that came from a client, and finds its place
// among the grants that stand at their own paths. Rights are what the client's
// descriptor allows, as R_OK and W_OK: a file can be reopened that far even
// if no grant covers it.
func (v *View) Adopt(fd int, rights uint32) (*File, error) {
	ns := v.Namespace
	f := &File{ns: ns, fd: fd, rights: rights}
	err := unix.Fstat(fd, &f.Stat)
	if err == nil {
		f.path, err = ns.outsidePath(fd)
	}
	if err != nil {
		f.Close()
		return nil, err
	}
	if f.path != "" && f.path[0] != '/' {
		f.foreign = true
		return f, nil
	}
	var private *mount
	f.path, private = ns.inside(f.path)
	n := ns.find(f.path)
	if n.path == f.path {
		f.node = n
	}
	switch {
	case n.mount != nil && (n.mount == private || private == nil && n.mount.at == n.mount.source && n.mount.contains(f)):
		f.mount = n.mount
		if f.Apart() {
			f.moveApart()
		}
	case f.node != nil && n.isDir() && f.IsDir():
		// Only a working directory can be here. From now on it is the namespace's, not the real one.
		f.Close()
		return (&View{Namespace: ns}).Lookup(nil, f.Path(), false)
	default:
		f.node, f.foreign = nil, true
	}
	return f, nil
}

// outsidePath asks the kernel where a descriptor's file is now.
func (ns *Namespace) outsidePath(fd int) (string, error) {
	path, err := readlinkat(ns.ownFDs, strconv.Itoa(fd))
	return strings.TrimSuffix(path, "/"), err
}

// relocate follows a directory that may have been moved since it was looked up.
func (f *File) relocate() error {
	if f.node != nil {
		return nil
	}
	top, err := f.ns.outsidePath(f.mount.dir)
	if err != nil {
		return err
	}
	if f.mount.name != "." {
		top += "/" + f.mount.name
	}
	now, err := f.ns.outsidePath(f.fd)
	if err != nil {
		return err
	}
	if !pathname.Within(now, top) || f.ns.find(f.mount.at+now[len(top):]).mount != f.mount {
		return unix.ENOENT
	}
	f.path = f.mount.at + now[len(top):]
	return nil
}

func (f *File) clone() (*File, error) {
	copied := *f
	if f.fd < 0 {
		return &copied, nil
	}
	var err error
	if copied.fd, err = unix.FcntlInt(uintptr(f.fd), unix.F_DUPFD_CLOEXEC, 0); err != nil {
		return nil, err
	}
	return &copied, nil
}

// Close releases the file, which may be nil.
func (f *File) Close() {
	if f != nil && f.fd >= 0 {
		unix.Close(f.fd)
		f.fd = -1
	}
}

// Path returns where the file was found.
func (f *File) Path() string { return shown(f.path) }

// Type returns the file's S_IF constant.
func (f *File) Type() uint32 { return f.Stat.Mode & unix.S_IFMT }

// IsDir tells whether the file is a directory.
func (f *File) IsDir() bool { return f.Type() == unix.S_IFDIR }

// Scaffolding tells whether the file is a directory or link that only leads to grants. It has no descriptor.
func (f *File) Scaffolding() bool { return f.mount == nil && !f.foreign }

// Filtered tells whether a directory has entries of other processes, so that only List can tell what clients see in it.
func (f *File) Filtered() bool {
	return f.node != nil && f.mount != nil && f.path == f.mount.at && (f.mount.access == OwnProc || f.mount.access == OwnTerminals)
}

// HiddenIn returns a function that tells which names are hidden in the directory behind a descriptor.
func (ns *Namespace) HiddenIn(fd int) (hides func(name string) bool, err error) {
	dir, err := ns.outsidePath(fd)
	if errors.Is(err, unix.ENAMETOOLONG) { // no node lies that deep
		return ns.mayMatch, nil
	}
	return ns.HiddenAt(dir), err
}

// HiddenAt is HiddenIn for the directory's path outside.
func (ns *Namespace) HiddenAt(dir string) (hides func(name string) bool) {
	dir, _ = ns.inside(dir)
	n := ns.find(dir)
	return func(name string) bool {
		if child := n.children[name]; n.path == dir && child != nil {
			return child.absent
		}
		return isName(name) && ns.mayMatch(name) && ns.matches(n.mount, dir+"/"+name)
	}
}

// Fixed tells whether the file is a grant, or lies on the way to one.
func (f *File) Fixed() bool { return f.node != nil }

// OutsidePath returns the path by which the kernel knows the file, which is not scaffolding.
func (f *File) OutsidePath() (string, error) {
	path, err := f.ns.outsidePath(f.fd)
	return shown(path), err
}

// Granted tells whether a grant covers the file.
func (f *File) Granted() bool { return f.mount != nil }

// Writable tells whether the grant that covers the file allows changes.
func (f *File) Writable() bool { return f.mount.writable() }

// FD returns a descriptor that names the file, for calls that only ask about it. It stays the file's.
func (f *File) FD() int { return f.fd }

// SameFile tells whether two descriptions are of one file.
func SameFile(a, b *unix.Stat_t) bool { return a.Dev == b.Dev && a.Ino == b.Ino }

// Readlink returns the text of a symbolic link.
func (v *View) Readlink(f *File) (string, error) {
	if f.Type() != unix.S_IFLNK {
		return "", unix.EINVAL
	}
	if v.Processes != nil && (f.path == procSelf || f.path == procThreadSelf) {
		return v.selfLink(f.path)
	}
	if f.Scaffolding() {
		return f.node.link, nil
	}
	if entry, ok := v.procEntry(f); ok && !entry.own {
		return "", unix.ENOENT
	}
	return readlinkat(f.fd, "")
}

// allows checks R_OK and W_OK against the grant and the client's own descriptor.
func (v *View) allows(f *File, rights uint32) error {
	rights &= (unix.R_OK | unix.W_OK) &^ f.rights
	switch {
	case rights == 0:
		return nil
	case f.foreign:
		return unix.EACCES
	}
	entry, ofProcess := v.procEntry(f)
	switch {
	case ofProcess && !f.IsDir() && entry.opens(rights):
		return nil
	case rights&unix.W_OK != 0 && !f.mount.writable():
		return v.readOnly(f.path, ReadWrite)
	case ofProcess && !f.IsDir():
		return unix.EACCES
	case f.mount.public() && f.Stat.Mode&unix.S_IROTH == 0:
		v.refuse(f.path, ReadOnly)
		return unix.EACCES
	}
	return nil
}

// Access checks rights as access(2) does.
func (v *View) Access(f *File, mode uint32) error {
	if mode&^7 != 0 {
		return unix.EINVAL
	}
	if err := v.allows(f, mode); err != nil || f.Scaffolding() || mode == unix.F_OK {
		return err
	}
	return unix.Faccessat2(f.fd, "", mode, unix.AT_EMPTY_PATH|unix.AT_EACCESS)
}

// changeable checks that a file's attributes may be changed. A descriptor does not give that right.
func (v *View) changeable(f *File) error {
	if f.foreign && (f.Stat.Nlink == 0 || strings.HasPrefix(f.path, "socket:")) {
		return nil // the file has no name, so no other process can open it and see the change
	}
	if !f.mount.writable() {
		return v.readOnly(f.path, ReadWrite)
	}
	return nil
}

// securable checks that a file's permissions may be changed. A device is
// granted for its use, and others rely on its permissions.
func (v *View) securable(f *File) error {
	if err := v.changeable(f); err != nil {
		return err
	}
	if f.Type() == unix.S_IFCHR || f.Type() == unix.S_IFBLK {
		return unix.EPERM
	}
	return nil
}

// Chmod changes a file's mode. It leaves out set-id bits, except set-group-id on a directory, which gives no rights.
func (v *View) Chmod(f *File, mode uint32) error {
	if err := v.securable(f); err != nil {
		return err
	}
	if f.Type() == unix.S_IFLNK {
		return unix.EOPNOTSUPP
	}
	if f.IsDir() {
		return unix.Chmod(procfs.Self.DescriptorPath(f.fd), mode&(permissionBits|unix.S_ISGID))
	}
	return unix.Chmod(procfs.Self.DescriptorPath(f.fd), mode&permissionBits)
}

// Chown changes a file's owner and group.
func (v *View) Chown(f *File, uid, gid int) error {
	if err := v.securable(f); err != nil {
		return err
	}
	return unix.Fchownat(f.fd, "", uid, gid, unix.AT_EMPTY_PATH)
}

// Utimes sets a file's access and modification times; nil means now.
func (v *View) Utimes(f *File, times []unix.Timespec) error {
	if err := v.changeable(f); err != nil {
		return err
	}
	return unix.UtimesNanoAt(f.fd, "", times, unix.AT_EMPTY_PATH)
}

// Truncate sets a file's size.
func (v *View) Truncate(f *File, size int64) error {
	if f.IsDir() {
		return unix.EISDIR
	}
	if err := v.allows(f, unix.W_OK); err != nil {
		return err
	}
	return unix.Truncate(procfs.Self.DescriptorPath(f.fd), size)
}

// SetXattr sets an extended attribute.
func (v *View) SetXattr(f *File, name string, value []byte, flags int) error {
	if err := v.xattrChangeable(f, name); err != nil {
		return err
	}
	return unix.Setxattr(procfs.Self.DescriptorPath(f.fd), name, value, flags)
}

// RemoveXattr removes an extended attribute.
func (v *View) RemoveXattr(f *File, name string) error {
	if err := v.xattrChangeable(f, name); err != nil {
		return err
	}
	return unix.Removexattr(procfs.Self.DescriptorPath(f.fd), name)
}

func (v *View) xattrChangeable(f *File, name string) error {
	if err := v.securable(f); err != nil {
		return err
	}
	// These can give a file capabilities, which is set-id by another name.
	if strings.HasPrefix(name, "security.") || strings.HasPrefix(name, "trusted.") {
		return unix.EPERM
	}
	return nil
}
