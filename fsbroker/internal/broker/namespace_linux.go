package broker

import (
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// A Namespace is a tree made of grants and nothing else. It never changes, and
// is safe for concurrent use.
//
// Its paths are kept canonical: absolute, without links or dots, and with ""
// for the root, so that a child's path is always its parent's, a slash and a name.
type Namespace struct {
	root       *node
	grants     []Grant
	attached   []Grant // those of the grants that appear at another path
	patterns   []pattern
	renaming   sync.Mutex     // with patterns, no other rename may come between the check of one and its performance
	pids       *node          // stands for /proc/PID where OwnProc is granted
	dirs       map[string]int // O_PATH descriptors by path outside the namespace; grants share them
	ownFDs     int            // /proc/self/fd, through which a handle is reopened
	dud        int            // an eventfd, which Await puts in place of a descriptor to make a blocked call on it fail
	nodes      uint64
	broken     error    // why Remount has stopped halfway
	settle     func()   // see SetSettle
	noTerminal bool     // see WithholdTerminal
	copies     string   // the path outside of the directory named CopiesName, with a slash
	private    []*mount // the Private grants, once they have directories
}

// A node is a fixed point of the namespace: a grant, or a directory or link on
// the way to one. Clients can neither move nor remove it. A node that no grant
// covers is called scaffolding: it has no file behind it, and shows only its children.
type node struct {
	path     string
	parent   *node
	children map[string]*node
	link     string // the text, if the node is a symbolic link
	mount    *mount // the grant that covers it; nil for scaffolding
	hidden   bool   // it is scaffolding even within a grant
	absent   bool   // it is hidden and leads to no grant, so it does not exist and cannot be made
	ino      uint64
}

// A mount is a grant that has been opened. For a directory, dir is that directory and name is ".".
// For anything else, dir is its parent, so that the file may be replaced.
type mount struct {
	dir      int
	name     string
	at       string // where clients see it
	source   string // where it is outside the namespace
	access   Access
	optional bool
	moved    bool // Remount has given it another source
	apart    bool // Remount has left it outside the tree of mounts
}

func (m *mount) writable() bool { return m != nil && m.access.Writable() }

// public is true if clients may read only what the modes allow to all users.
func (m *mount) public() bool { return m != nil && (m.access == Public || m.access == OwnProc) }

// New opens the grants and builds their namespace.
func New(grants []Grant) (*Namespace, error) {
	ns := &Namespace{root: &node{ino: 1}, nodes: 1, dirs: map[string]int{}, ownFDs: -1, dud: -1}
	ns.root.parent = ns.root
	if err := ns.build(grants); err != nil {
		ns.Close()
		return nil, err
	}
	return ns, nil
}

// Close releases the grants. No operation may be in progress.
func (ns *Namespace) Close() {
	for _, fd := range ns.dirs {
		unix.Close(fd)
	}
	unix.Close(ns.dud)
}

// WithholdTerminal keeps /dev/tty from opening this process's terminal. It must be called before the namespace is used.
func (ns *Namespace) WithholdTerminal() { ns.noTerminal = true }

// SetSettle names a function that brings a tree of mounts up to date with the grants. It must be called before the namespace is used.
func (ns *Namespace) SetSettle(settle func()) { ns.settle = settle }

// Settle calls that function. Whoever serves a client calls it before and after each operation.
func (ns *Namespace) Settle() {
	if ns.settle != nil {
		ns.settle()
	}
}

// Grants returns the grants in force, with their paths resolved.
func (ns *Namespace) Grants() []Grant { return slices.Clone(ns.grants) }

// OpenFile opens name as os.OpenFile does, but within the namespace. A relative
// name starts at dir, which is an absolute path there.
func (ns *Namespace) OpenFile(dir, name string, flags int, mode uint32) (*os.File, error) {
	full := name
	if name != "" && !path.IsAbs(name) {
		full = dir + "/" + name
	}
	fd, err := (&View{Namespace: ns}).OpenFile(nil, full, flags, mode)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: name, Err: err}
	}
	return os.NewFile(uintptr(fd), name), nil
}

// isDir is false for a link, and for a grant of one name, whatever that name holds.
func (n *node) isDir() bool { return n.link == "" && (n.mount == nil || n.mount.name == ".") }

// find returns the deepest node at or above a canonical path.
func (ns *Namespace) find(at string) *node {
	n := ns.root
	for name, rest := splitFirst(at); name != ""; name, rest = splitFirst(rest) {
		child := n.children[name]
		if child == nil {
			return ns.beneath(n, name)
		}
		n = child
	}
	return n
}

// beneath returns the node that answers for a name in n that is no node itself.
func (ns *Namespace) beneath(n *node, name string) *node {
	if n.mount != nil && n.mount.access == OwnProc && n.path == n.mount.at && isNumber(name) {
		return ns.pids
	}
	return n
}

// all yields n and the nodes beneath it, each before its children, in the order of their names.
func (n *node) all(yield func(*node) bool) { n.visit(yield) }

func (n *node) visit(yield func(*node) bool) bool {
	if !yield(n) {
		return false
	}
	if len(n.children) == 0 {
		return true
	}
	for _, name := range slices.Sorted(maps.Keys(n.children)) {
		if !n.children[name].visit(yield) {
			return false
		}
	}
	return true
}

func (ns *Namespace) openOutside(dir string, resolve uint64) (int, error) {
	if fd, ok := ns.dirs[dir]; ok {
		return fd, nil
	}
	fd, err := unix.Openat2(unix.AT_FDCWD, dir, &unix.OpenHow{Flags: unix.O_PATH | unix.O_DIRECTORY | unix.O_CLOEXEC, Resolve: resolve})
	if err == nil {
		ns.dirs[dir] = fd
	}
	return fd, err
}
