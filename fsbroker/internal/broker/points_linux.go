package broker

import (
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
	// Link is the text of a link.
	Link string
	// Stat describes the file of a grant.
	Stat unix.Stat_t
}

// Points returns all points but the root, each before those beneath it. If the root
// itself is granted, they do not describe the whole namespace, and ok is false.
func (ns *Namespace) Points() (points []Point, ok bool) {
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
			p.Access, p.Source = m.access, m.source
			_ = unix.Fstatat(m.dir, m.name, &p.Stat, unix.AT_SYMLINK_NOFOLLOW) // a private directory and a new name have none
		}
		if around := n.parent.mount; around != nil {
			var stat unix.Stat_t
			err := unix.Fstatat(around.dir, "."+n.path[len(around.at):], &stat, unix.AT_SYMLINK_NOFOLLOW)
			kind := stat.Mode & unix.S_IFMT
			p.Around, p.Exists = around.access, err == nil && kind != unix.S_IFLNK && (kind == unix.S_IFDIR) == n.isDir()
		}
		points = append(points, p)
	}
	return points, ns.root.mount == nil
}

// Remount has the namespace reach its grants through a tree of mounts that was built from its points,
// so that every descriptor which it hands out lies in that tree. It must be called before the namespace is
// used. It fails, changing nothing, unless each mount is the very file that was granted. IsNew tells the
// paths that were given new filesystems instead.
func (ns *Namespace) Remount(root int, isNew func(path string) bool) error {
	dirs := map[*mount]int{}
	for n := range ns.root.all {
		m := n.mount
		if m == nil || m.at != n.path {
			continue
		}
		dir, name := m.at, "."
		if m.name != "." {
			dir, name = path.Dir(m.at), path.Base(m.at)
		}
		key := fmt.Sprint(root, dir) // it starts with no slash, so it differs from the other keys, which are paths outside
		fd, opened := ns.dirs[key]
		var err error
		if !opened {
			if fd, err = openBeneath(root, "."+dir+"/"); err == nil {
				ns.dirs[key] = fd
			}
		}
		if err == nil {
			err = m.checkMounted(fd, name, isNew(m.at))
		}
		if err != nil {
			return fmt.Errorf("cannot mount %q: %w", m.at, err)
		}
		dirs[m] = fd
	}
	for m, dir := range dirs {
		if m.name != "." {
			m.name = path.Base(m.at)
		}
		m.moved = m.source != m.at
		m.dir, m.source = dir, m.at
		if m.access == OwnProc {
			ns.pids.mount.dir = dir
		}
	}
	return nil
}

func (m *mount) checkMounted(dir int, name string, isNew bool) error {
	var mounted, granted unix.Statx_t
	if err := unix.Statx(dir, name, unix.AT_SYMLINK_NOFOLLOW, unix.STATX_INO, &mounted); err != nil {
		return err
	}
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
