package broker

import (
	"errors"
	"path"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/internal/pathname"
)

// maxLinks is how many symbolic links Linux follows for one path.
const maxLinks = 40

// A View is one client's way into a namespace. Its operations take a directory
// for relative paths, where nil is the root, and fail with a bare unix.Errno.
// Every field but the namespace may be nil.
type View struct {
	*Namespace
	// Umask returns the bits to clear in a new file's mode, besides the process's own.
	Umask func() uint32
	// Blocking is told that an operation may wait for long. The function that it
	// returns is then asked now and again; an error from it ends the wait.
	Blocking func() (interrupted func() error)
	// Refused is told of a path that failed for want of a grant, and of the grant that it wanted.
	Refused func(path string, wanted Access)
	// Processes says which entries of /proc are the client's own.
	Processes Processes
}

// Lookup resolves a path. A symbolic link at its end is followed only if asked.
func (v *View) Lookup(dir *File, path string, follow bool) (*File, error) {
	w, err := v.newWalk(dir, path)
	if err != nil {
		return nil, err
	}
	return w.resolve(w.origin(), path, follow)
}

// A walk resolves the paths of one operation. It keeps its place as a canonical
// path, and the kernel only ever descends from a directory within a grant,
// following no link. So whatever is moved meanwhile, the walk stays in that grant.
type walk struct {
	*View
	start *File
	links int
	// name is the last component, with a slash before it, while the directory that holds it is resolved.
	name string
}

func (v *View) newWalk(dir *File, path string) (walk, error) {
	switch {
	case path == "":
		return walk{}, unix.ENOENT
	case len(path) >= unix.PathMax:
		return walk{}, unix.ENAMETOOLONG
	case path[0] == '/' || dir == nil:
		return walk{View: v}, nil
	case !dir.IsDir():
		return walk{}, unix.ENOTDIR
	case dir.lost != nil:
		return walk{}, dir.lost
	case dir.foreign:
		return walk{}, unix.ENOENT
	}
	return walk{View: v, start: dir}, nil
}

func (w *walk) origin() string {
	if w.start == nil {
		return ""
	}
	return w.start.path
}

func (w *walk) resolve(at, path string, follow bool) (*File, error) {
	if strings.HasPrefix(path, "/") {
		at = ""
	}
	for {
		file, rest, err := w.step(at, path)
		if err != nil {
			return nil, err
		}
		if file.Type() == unix.S_IFLNK && (follow || rest != "") {
			var text string
			at, _ = splitLast(file.path)
			if text, file, err = w.follow(file); err != nil {
				return nil, err
			}
			if file == nil {
				path = text + rest
				if path[0] == '/' {
					at = ""
				}
				continue
			}
		}
		if rest != "" && !file.IsDir() {
			file.Close()
			return nil, unix.ENOTDIR
		}
		if strings.TrimLeft(rest, "/") == "" {
			return file, nil
		}
		at, path = file.path, rest
		file.Close()
	}
}

// follow closes a link, and returns its text or else the very file that it stands for.
func (w *walk) follow(link *File) (string, *File, error) {
	defer link.Close()
	w.links++
	if w.links > maxLinks {
		return "", nil, unix.ELOOP
	}
	if entry, ok := w.procEntry(link); ok {
		return w.followMagic(link, entry)
	}
	text, err := w.Readlink(link)
	return text, nil, err
}

// step goes from a directory as far along path as it can with one look at the
// disk. It returns what it found there, and the rest of the path.
func (w *walk) step(at, path string) (*File, string, error) {
	n := w.find(at)
	for {
		name, rest := splitFirst(path)
		var child *node
		if n.path == at {
			child = n.children[name]
		}
		switch {
		case name == "":
			file, err := w.open(n, at, "")
			return file, path, err
		case name == "..":
			if err := w.searchable(n, at); err != nil {
				return nil, "", err
			}
			at, _ = splitLast(at)
			n = w.find(at)
		case name == "." && (n.mount == nil && n.path == at || strings.TrimLeft(rest, "/") != ""):
		case child != nil && child.absent:
			return nil, "", unix.ENOENT
		case child != nil && !child.isDir():
			file, err := w.open(child, child.path, "")
			return file, rest, err
		case child != nil:
			n, at = child, child.path
		case n.path == at:
			return w.descend(w.beneath(n, name), at, path)
		default:
			return w.descend(n, at, path)
		}
		path = rest
	}
}

// searchable checks the right that leaving a directory through ".." needs.
func (w *walk) searchable(n *node, at string) error {
	if n.mount == nil && n.path == at {
		return nil
	}
	file, err := w.open(n, at, ".")
	file.Close()
	return err
}

// descend looks up, below the nodes, the components of a path up to its first "..".
func (w *walk) descend(n *node, at, path string) (*File, string, error) {
	path = strings.TrimLeft(path, "/")
	first, afterFirst := splitFirst(path)
	if n.mount == nil {
		if len(first) > unix.NAME_MAX {
			return nil, "", unix.ENAMETOOLONG
		}
		w.refuse(at+"/"+path+w.name, ReadOnly)
		return nil, "", unix.ENOENT
	}
	rest := afterFirst
	for name, next := splitFirst(rest); name != "" && name != ".."; name, next = splitFirst(next) {
		rest = next
	}
	file, err := w.open(n, at, path[:len(path)-len(rest)])
	if errors.Is(err, unix.ELOOP) || errors.Is(err, unix.ENAMETOOLONG) { // one component is a link, or the whole path has grown too long
		file, err = w.open(n, at, first)
		rest = afterFirst
	}
	if n.mount.access == Private && errors.Is(err, unix.ENOENT) {
		w.refuse(at+"/"+path+w.name, ReadOnly) // the real directory may hold it
	}
	return file, rest, err
}

// open returns the file at or below at, which n answers for.
func (w *walk) open(n *node, at, below string) (*File, error) {
	m := n.mount
	if m == nil || m.source == unbacked {
		if n.path != at {
			return nil, unix.ENOENT
		}
		return n.file(), nil
	}
	dir, relative := m.dir, m.name+at[len(m.at):]
	if s := w.start; s != nil && s.mount == m && s.node == nil && pathname.Within(at, s.path) {
		dir, relative = s.fd, "."+at[len(s.path):]
	}
	if below != "" {
		at = path.Clean(at + "/" + below)
		if at == "/" {
			at = ""
		}
		if relative == "." {
			relative = below
		} else {
			relative += "/" + below
		}
	}
	if n.path != at && w.matches(m, at) {
		if strings.Contains(below, "/") {
			return nil, unix.ELOOP // a link on the way may lead elsewhere, so descend has to go name by name
		}
		return nil, unix.ENOENT
	}
	fd, err := openBeneath(dir, relative)
	file := &File{ns: w.Namespace, fd: fd, path: at, mount: m}
	if err == nil {
		err = unix.Fstat(fd, &file.Stat)
	}
	// Ownership is asked last, because the number of a process or a terminal can be given out again.
	if n == w.pids && !w.owns(at) || m.access == OwnTerminals && at != m.at && !w.ownsTerminal(at) {
		err = unix.ENOENT
	}
	if m.public() && !errors.Is(err, unix.ELOOP) && !m.searchableByAll(at) {
		err = unix.EACCES
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	if n.path == at {
		file.node = n
	}
	return file, nil
}

// searchableByAll tells whether every user may search the directories of a grant that lead to a path.
func (m *mount) searchableByAll(at string) bool {
	for dir, _ := splitLast(at); len(dir) > len(m.at); dir, _ = splitLast(dir) {
		var stat unix.Stat_t
		err := unix.Fstatat(m.dir, dir[len(m.at)+1:], &stat, unix.AT_SYMLINK_NOFOLLOW)
		if err == nil && stat.Mode&(unix.S_IFMT|unix.S_IXOTH) == unix.S_IFDIR {
			return false
		}
	}
	return true
}

func (v *View) refuse(at string, wanted Access) {
	if v.Refused != nil {
		v.Refused(shown(at), wanted)
	}
}

// readOnly refuses a change.
func (v *View) readOnly(at string, wanted Access) error {
	v.refuse(at, wanted)
	return unix.EROFS
}

// newMode is the mode of a new file: never set-id, and under the client's umask.
func (v *View) newMode(mode uint32) uint32 {
	mode &= permissionBits
	if v.Umask != nil {
		mode &^= v.Umask()
	}
	return mode
}
