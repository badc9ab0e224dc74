package broker

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// A Namespace is a tree made of grants and nothing else. It never changes, and
// is safe for concurrent use.
//
// Its paths are kept canonical: absolute, without links or dots, and with ""
// for the root, so that a child's path is always its parent's, a slash and a name.
type Namespace struct {
	root   *node
	grants []Grant
	pids   *node          // stands for /proc/PID where OwnProc is granted
	dirs   map[string]int // O_PATH descriptors by path outside the namespace; grants share them
	ownFDs int            // /proc/self/fd, through which a handle is reopened
	dud    int            // an eventfd, which Await puts in place of a descriptor to make a blocked call on it fail
	nodes  uint64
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
	ino      uint64
}

// A mount is a grant that has been opened. A directory is held itself, under
// the name "."; anything else by its parent, so that it may be replaced.
type mount struct {
	dir    int
	name   string
	at     string // where clients see it
	source string // where it is outside the namespace
	access Access
}

func (m *mount) writable() bool { return m != nil && m.access != ReadOnly }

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

func (ns *Namespace) build(grants []Grant) (err error) {
	switch ns.ownFDs, err = ns.openOutside("/proc/self/fd", 0); {
	case errors.Is(err, unix.ENOSYS):
		return fmt.Errorf("the broker needs openat2: %w\nhint: Linux has it since 5.6, but not inside fsbroker run", err)
	case err != nil:
		return fmt.Errorf("the broker needs /proc/self/fd: %w", err)
	}
	if ns.dud, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err != nil {
		return err
	}
	var ways []waypoint
	for _, grant := range grants {
		way, err := ns.add(grant)
		if err != nil && !grant.Optional {
			return fmt.Errorf("cannot grant %q: %w", grant.Path, err)
		}
		if err == nil {
			ways = append(ways, way...)
		}
	}
	for _, point := range ways {
		if err := ns.addWaypoint(point); err != nil {
			return fmt.Errorf("cannot show %q on the way to a grant: %w", point.path, err)
		}
	}
	return ns.inherit(ns.root)
}

// add puts one grant in place, and returns what lies on the way to it.
func (ns *Namespace) add(grant Grant) (way []waypoint, err error) {
	if grant.At != "" && !path.IsAbs(grant.At) {
		return nil, fmt.Errorf("%q is not absolute", grant.At)
	}
	switch grant.Access {
	case Link:
		ns.grants = append(ns.grants, grant)
		return []waypoint{{grant.At, grant.Path}}, nil
	case OwnProc:
		dir, err := ns.openOutside("/proc", 0)
		ns.pids = &node{path: "/proc", mount: &mount{dir: dir, name: ".", at: "/proc", source: "/proc"}}
		ns.grants = append(ns.grants, grant)
		return []waypoint{{procSelf, "self"}, {procThreadSelf, "thread-self"}}, err
	}
	source, isDir, way, err := traceOutside(grant.Path, grant.Access == Create)
	if err != nil {
		return nil, err
	}
	m := &mount{name: ".", at: source, source: source, access: grant.Access}
	grant.Path = shown(source)
	if grant.At != "" {
		m.at, way = strings.TrimSuffix(path.Clean(grant.At), "/"), nil
	}
	cover := ns.cover(m.at)
	switch {
	case grant.Access == Empty && !isDir:
		return nil, unix.ENOTDIR
	case grant.Access == Empty:
		if cover == nil && !slices.Contains(ns.grants, grant) {
			ns.grants = append(ns.grants, grant)
		}
		return append(way, waypoint{path: source}), nil
	case grant.Access == Hide && cover == nil:
		return nil, nil
	case grant.Access == Hide:
		n, err := ns.insert(m.at)
		if err == nil {
			n.hidden = true
		}
		return nil, err
	case grant.Optional && cover != nil && (cover.writable() || !m.writable()):
		return way, nil
	case !isDir && m.at == "":
		return nil, errors.New("only a directory can be attached at /")
	case !isDir:
		source, m.name = splitLast(source)
	}
	if m.dir, err = ns.openOutside(shown(source), unix.RESOLVE_NO_SYMLINKS); err != nil {
		return nil, err
	}
	return way, ns.attach(m, grant)
}

func (ns *Namespace) attach(m *mount, grant Grant) error {
	n, err := ns.insert(m.at)
	switch {
	case err != nil:
		return err
	case m.name != "." && len(n.children) > 0:
		return errors.New("another grant lies beneath it, and it is not a granted directory")
	case n.mount != nil && n.mount.source != m.source:
		return fmt.Errorf("%q is attached at %q already", shown(n.mount.source), shown(m.at))
	case n.mount == nil || n.mount.writable() && (!m.writable() || m.access == Create):
		n.mount = m // of two grants for one path, a read-only one wins
	}
	ns.grants = append(ns.grants, grant)
	return nil
}

// addWaypoint makes a directory or link appear, unless a grant shows it anyway.
func (ns *Namespace) addWaypoint(point waypoint) error {
	if m := ns.cover(point.path); m != nil && m.at == m.source && point.path != procSelf && point.path != procThreadSelf {
		// A link that clients could replace is fixed, so that the grant stays where it was named.
		if point.link == "" || !m.writable() || m.access == Create {
			return nil
		}
	}
	n, err := ns.insert(point.path)
	if err != nil || point.link == "" {
		return err
	}
	if n.mount != nil || len(n.children) > 0 {
		return errors.New("a grant is attached there")
	}
	n.link = point.link
	return nil
}

// inherit passes each grant down to the nodes within it. One that the grant does not hold stays scaffolding.
func (ns *Namespace) inherit(n *node) error {
	for name, child := range n.children {
		if m := n.mount; m != nil {
			inside := m.name + child.path[len(m.at):]
			if m.writable() && foldsCase(m.dir, path.Dir(inside), name) {
				return fmt.Errorf("cannot protect %q: its directory ignores the case of names", child.path)
			}
			if child.mount == nil && child.link == "" && !child.hidden {
				if fd, err := openBeneath(m.dir, inside+"/"); err == nil {
					unix.Close(fd)
					child.mount = m
				}
			}
		}
		if err := ns.inherit(child); err != nil {
			return err
		}
	}
	return nil
}

// insert returns the node at a canonical path, making it and those above it.
func (ns *Namespace) insert(at string) (*node, error) {
	n := ns.root
	for name, rest := splitFirst(at); name != ""; name, rest = splitFirst(rest) {
		if !n.isDir() {
			return nil, fmt.Errorf("%q is not a granted directory", n.path)
		}
		if n.children[name] == nil {
			if n.children == nil {
				n.children = map[string]*node{}
			}
			ns.nodes++
			n.children[name] = &node{path: n.path + "/" + name, parent: n, ino: ns.nodes}
		}
		n = n.children[name]
	}
	return n, nil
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
	if ns.pids != nil && n.mount == nil && n.path == "/proc" && isNumber(name) {
		return ns.pids
	}
	return n
}

// cover returns the deepest grant at or above a path, while the namespace is being built.
func (ns *Namespace) cover(at string) *mount {
	n := ns.find(at)
	for n.mount == nil && n != ns.root {
		n = n.parent
	}
	return n.mount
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
