package broker

import (
	"cmp"
	"errors"
	"fmt"
	"path"

	"golang.org/x/sys/unix"
)

// A Point is a fixed point of a namespace: a grant, or a directory or link on the way to one.
// The points are the resolved grants, from which the same tree can be built out of mounts.
type Point struct {
	// Path is where clients see it, and Source where the file of a grant is outside.
	Path, Source string
	// Access is that of the grant at Path. Where there is none, it is Link, Hide, or for a directory Empty.
	Access Access
	// Around is the access of the grant that holds the point's directory, or Empty if none does.
	Around Access
	// Exists says that the grant around the point has a file of the point's name and kind.
	Exists bool
	// Shown says that the grant around the point has the point's own file under that name, whenever there is one.
	Shown bool
	// Optional is that of the grant.
	Optional bool
	// Named says that the grant is of a name, whichever file has it. Dir is then a handle, which stays the namespace's, of its directory outside.
	Named bool
	Dir   int
	// Link is the text of a link.
	Link string
	// Stat describes the file of a grant.
	Stat unix.Stat_t
}

// Points returns all points but the root, each before those beneath it. If the root
// itself is granted, they do not describe the whole namespace, and ok is false.
func (ns *Namespace) Points() (points []Point, ok bool) {
	points = make([]Point, 0, ns.nodes)
	for n := range ns.root.all {
		if n == ns.root {
			continue
		}
		p := Point{Path: n.path, Access: Empty, Around: Empty, Link: n.link}
		switch m := n.mount; {
		case n.link != "":
			p.Access = Link
		case n.hidden:
			p.Access = Hide
		case m != nil && m.at == n.path:
			p.Access, p.Source, p.Optional = m.access, m.source, m.optional
			p.Named, p.Dir = m.name != ".", m.dir
			_ = unix.Fstatat(m.dir, m.name, &p.Stat, unix.AT_SYMLINK_NOFOLLOW) // a private directory and a new name have none
		}
		if around := n.parent.mount; around != nil {
			var stat unix.Stat_t
			err := unix.Fstatat(around.dir, "."+n.path[len(around.at):], &stat, unix.AT_SYMLINK_NOFOLLOW)
			kind := stat.Mode & unix.S_IFMT
			p.Around, p.Exists = around.access, err == nil && kind != unix.S_IFLNK && (kind == unix.S_IFDIR) == n.isDir()
			p.Shown = around.source+n.path[len(around.at):] == cmp.Or(p.Source, n.path)
		}
		points = append(points, p)
	}
	return points, ns.root.mount == nil
}

// A Placement says how a tree of mounts shows a grant.
type Placement int

const (
	// Bound is a mount of the granted file.
	Bound Placement = iota
	// Renewed is a new filesystem, or a file of one, in place of the one outside.
	Renewed
	// Unmounted is for a name that the mount around it shows.
	Unmounted
	// Apart is for a name that the namespace goes on reaching outside, since it could not be made or removed in the tree.
	// No directory beneath it may be opened for a client, since that would lead out through "..".
	Apart
)

// Remount has the namespace reach its grants through a tree of mounts that was built from its points,
// so that the descriptors which it hands out lie in that tree. It must be called before the namespace is
// used. It fails unless each mount is the very file that was granted. BackPrivate then tells whether the namespace is still fit for use.
func (ns *Namespace) Remount(root int, placement func(path string) Placement) error {
	var mounts []*mount
	shared := map[int]bool{ns.ownFDs: true} // the handles that serve more than a directory's own grant
	for n := range ns.root.all {
		if m := n.mount; m != nil && m.at == n.path {
			mounts = append(mounts, m)
			shared[m.dir] = shared[m.dir] || m.name != "." || m.at != m.source
		}
	}
	// All are checked first, so that a failure leaves the namespace as it was. Then each is opened, following no link.
	for _, m := range mounts {
		if err := m.checkMounted(root, placement(m.at)); err != nil {
			return fmt.Errorf("cannot mount %q: %w", m.at, err)
		}
	}
	for _, m := range mounts {
		if ns.broken = ns.remount(m, root, placement(m.at), shared[m.dir]); ns.broken != nil {
			return ns.broken
		}
	}
	return nil
}

func (ns *Namespace) remount(m *mount, root int, placed Placement, keepOld bool) (err error) {
	if m.apart = placed == Apart; m.apart {
		return nil
	}
	place, name := m.place()
	key := "inside " + place // it starts with no slash, so it differs from the other keys, which are paths outside
	dir, opened := ns.dirs[key]
	if !opened {
		if dir, err = openBeneath(root, "."+place+"/"); err != nil {
			return fmt.Errorf("cannot mount %q: %w", m.at, err)
		}
		ns.dirs[key] = dir
	}
	if !keepOld && m.dir >= 0 {
		unix.Close(m.dir)
		delete(ns.dirs, m.source)
	}
	m.moved = m.source != m.at
	m.dir, m.name, m.source = dir, name, m.at
	if m.access == OwnProc {
		ns.pids.mount.dir = dir
	}
	return nil
}

// place returns the directory and the name under which a tree of mounts has a grant.
func (m *mount) place() (dir, name string) {
	if m.name == "." {
		return m.at, "."
	}
	return path.Dir(m.at), path.Base(m.at)
}

// checkMounted fails unless the right file is mounted at a grant's place.
func (m *mount) checkMounted(root int, placed Placement) error {
	if placed == Apart || placed == Unmounted {
		return nil
	}
	var mounted, granted unix.Statx_t
	if err := unix.Statx(root, "."+m.at, unix.AT_SYMLINK_NOFOLLOW, unix.STATX_INO, &mounted); err != nil {
		return err
	}
	isNew := placed == Renewed
	if !isNew {
		if err := unix.Statx(m.dir, m.name, unix.AT_SYMLINK_NOFOLLOW, unix.STATX_INO, &granted); err != nil {
			return err
		}
	}
	same := mounted.Ino == granted.Ino && mounted.Dev_major == granted.Dev_major && mounted.Dev_minor == granted.Dev_minor
	if mounted.Attributes&unix.STATX_ATTR_MOUNT_ROOT == 0 || !isNew && !same {
		return errors.New("it was replaced meanwhile")
	}
	return nil
}

// contains tells whether a file that the kernel knows by a path in the mount is really there.
// After Remount, a file outside can have the same path as another in a grant that has moved.
func (m *mount) contains(f *File) bool {
	var stat unix.Stat_t
	return !m.moved || unix.Fstatat(m.dir, m.name+f.path[len(m.at):], &stat, unix.AT_SYMLINK_NOFOLLOW) == nil &&
		SameFile(&stat, &f.Stat)
}

// moveApart exchanges the descriptor of a file that a client has reached in the tree for one that lies outside, as its grant does.
func (f *File) moveApart() {
	fd, err := openBeneath(f.mount.dir, f.mount.name+f.path[len(f.mount.at):])
	var stat unix.Stat_t
	if err == nil && unix.Fstat(fd, &stat) == nil && SameFile(&stat, &f.Stat) {
		fd, f.fd = f.fd, fd
	}
	unix.Close(fd)
}

// Apart tells whether the file lies in a grant with that placement.
func (f *File) Apart() bool { return f.mount != nil && f.mount.apart }
