package broker

import (
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/internal/pathname"
	"nailgun/internal/procfs"
)

const (
	// unbacked is the source of a Private grant that has no directory yet.
	unbacked = "a private directory"
	// sharedMemory is private even under a read-only grant, since nothing can use it without writing.
	sharedMemory = "/dev/shm"
	// CopiesName is a directory beside the private ones. In it, NUMBER/PATH is a copy of the granted file /PATH.
	CopiesName = "copies"
)

// BackPrivate makes a directory in root for each Private grant, and hides root itself.
// It must be called before the namespace is used. The root's name is its canonical path.
func (ns *Namespace) BackPrivate(root *os.Root) error {
	if ns.broken != nil {
		return ns.broken
	}
	ns.copies = root.Name() + "/" + CopiesName + "/"
	for n := range ns.root.all {
		m := n.mount
		if m == nil || m.access != Private {
			continue
		}
		name := strconv.Itoa(len(ns.private))
		err := root.Mkdir(name, 0o700)
		m.source = root.Name() + "/" + name
		if err == nil {
			m.dir, err = ns.openOutside(m.source, unix.RESOLVE_NO_SYMLINKS)
		}
		if err == nil {
			err = unix.Chmod(procfs.Self.DescriptorPath(m.dir), PrivateMode(m.at))
		}
		if err != nil {
			return err
		}
		ns.private = append(ns.private, m)
		for name, child := range n.children {
			child.makePlaceholder(m.dir, name)
		}
	}
	if cover := ns.cover(root.Name()); cover == nil || cover.access == Private {
		return nil
	}
	if err := ns.hide(root.Name()); err != nil {
		return err
	}
	return ns.inherit(ns.root)
}

// PrivateMode returns the mode of a private directory: that of the real one, with all rights for its owner.
func PrivateMode(at string) uint32 {
	var stat unix.Stat_t
	_ = unix.Stat(at, &stat) // it need not exist
	return stat.Mode&permissionBits | 0o700
}

// makePlaceholder lets the kernel list a node's name in a private directory. No path leads to the placeholder.
func (n *node) makePlaceholder(dir int, name string) {
	var stat unix.Stat_t
	switch {
	case n.link != "":
		_ = unix.Symlinkat(n.link, dir, name)
	case n.isDir():
		_ = unix.Mkdirat(dir, name, 0o755)
	case unix.Fstatat(n.mount.dir, n.mount.name, &stat, unix.AT_SYMLINK_NOFOLLOW) == nil:
		_ = unix.Mknodat(dir, name, unix.S_IFREG, 0)
	}
}

// Inside returns the path by which clients know a file in a private directory, or the original
// of a copy, given its path outside. Any other path is returned as it is.
func (ns *Namespace) Inside(outside string) string {
	if rest, isCopy := strings.CutPrefix(outside, ns.copies); isCopy && ns.copies != "" {
		_, rest = splitFirst(rest)
		return shown(rest)
	}
	at, _ := ns.inside(outside)
	return at
}

func (ns *Namespace) inside(outside string) (string, *mount) {
	for _, m := range ns.private {
		if pathname.Within(outside, m.source) {
			return m.at + strings.TrimPrefix(outside, m.source), m
		}
	}
	return outside, nil
}

// Writable tells whether an absolute path, followed as it is outside, leads into a grant that allows changes.
func (ns *Namespace) Writable(path string) bool {
	at, _, _, err := traceOutside(path, false)
	if err != nil {
		at, _, err = traceMissing(path)
	}
	return err == nil && ns.find(at).mount.writable()
}
