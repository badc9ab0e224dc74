package broker

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/internal/pathname"
)

// build resolves the grants into nodes. All rules for nesting and for optional grants are here.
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
	var hidden []string
	var protections, patterns []Grant
	for _, grant := range grants {
		var way []waypoint
		if grant.Access == Protect {
			protections = append(protections, grant)
			continue
		}
		if grant.Access == Hide && grant.At != "" {
			patterns = append(patterns, grant)
			continue
		}
		if grant.Access == Hide {
			var at string
			if at, way, err = traceHidden(grant.Path); err == nil {
				hidden = append(hidden, at)
			}
		} else {
			way, err = ns.add(grant)
		}
		// A lack of resources says nothing about whether an optional path is there.
		exhausted := errors.Is(err, unix.EMFILE) || errors.Is(err, unix.ENFILE) || errors.Is(err, unix.ENOMEM)
		if err != nil && (!grant.Optional || exhausted) {
			return fmt.Errorf("cannot %s %q: %w", grant.Access.verb(), grant.Path, err)
		}
		if err == nil {
			ways = append(ways, way...)
		}
	}
	slices.SortFunc(hidden, func(a, b string) int { return cmp.Compare(len(a), len(b)) })
	for _, at := range hidden {
		if err := ns.hide(at); err != nil {
			return fmt.Errorf("cannot hide %q: %w", shown(at), err)
		}
	}
	for _, grant := range protections { // these come last, since one beneath a hidden path must not bring it back
		way, err := ns.add(grant)
		if err != nil {
			return fmt.Errorf("cannot protect %q: %w", grant.Path, err)
		}
		ways = append(ways, way...)
	}
	for _, grant := range patterns {
		way, err := ns.addPattern(grant)
		if err != nil {
			return fmt.Errorf("cannot hide %q: %w", grant.Path+"/"+grant.At, err)
		}
		ways = append(ways, way...)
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
	if grant.Access == Link {
		ns.grants = append(ns.grants, grant)
		return []waypoint{{path: grant.At, link: grant.Path}}, nil
	}
	source, isDir, way, err := traceOutside(grant.Path, grant.Access == Create)
	if grant.Access == Private && errors.Is(err, unix.ENOENT) {
		source, way, err = traceMissing(grant.Path)
		isDir = true
	}
	if grant.Access == Protect {
		if errors.Is(err, unix.ENOENT) {
			source, way, err = traceHidden(grant.Path)
		}
		if cover := ns.cover(source); err == nil && (!cover.writable() || cover.access == Private) {
			// The file is safe, but a link that leads to it may not be.
			return markToHidden(way), ns.checkNotAttached(source)
		}
		grant.Access = ReadOnly
	}
	if err != nil {
		return nil, err
	}
	m := &mount{dir: -1, name: ".", at: source, source: source, access: grant.Access, optional: grant.Optional}
	grant.Path = shown(source)
	if grant.At != "" {
		m.at, way = strings.TrimSuffix(path.Clean(grant.At), "/"), nil
	}
	cover := ns.cover(m.at)
	if grant.Access == OwnProc {
		way = []waypoint{{path: procSelf, link: "self"}, {path: procThreadSelf, link: "thread-self"}}
	}
	switch {
	case !isDir && (grant.Access == Empty || grant.Access == Private):
		return nil, unix.ENOTDIR
	case grant.Access == Empty:
		if (cover == nil || cover.access == Private) && !slices.Contains(ns.grants, grant) {
			ns.grants = append(ns.grants, grant)
		}
		return append(way, waypoint{path: source}), nil
	case grant.Optional && cover.makesNeedless(m):
		return way, nil
	case m.at == "" && (!isDir || grant.Access == Private):
		return nil, errors.New("only a directory that is not private can be attached at /")
	case grant.Access == Private:
		m.source = unbacked
		return way, ns.attach(m, grant)
	case !isDir:
		source, m.name = splitLast(source)
	}
	if m.dir, err = ns.openOutside(shown(source), unix.RESOLVE_NO_SYMLINKS); err != nil {
		return nil, err
	}
	if grant.Access == OwnProc {
		ns.pids = &node{path: m.at, mount: &mount{dir: m.dir, name: ".", at: m.at, source: m.source}}
	}
	return way, ns.attach(m, grant)
}

// makesNeedless tells whether m makes an optional grant at or beneath it needless. M may be nil.
func (m *mount) makesNeedless(optional *mount) bool {
	switch {
	case m == nil:
		return false
	case m.access == Private:
		return m.at == optional.at
	case optional.access == Private && optional.at != sharedMemory:
		return true // whoever grants the real directory wants that one
	}
	return m.writable() || !optional.writable()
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
	if grant.At != "" {
		ns.attached = append(ns.attached, grant)
	}
	return nil
}

// hide takes a path out of the grant that covers it. Grants beneath it stay.
func (ns *Namespace) hide(at string) error {
	cover := ns.cover(at)
	if cover == nil || cover.access == Private || cover.at != cover.source {
		return ns.checkNotAttached(at)
	}
	if at == "" {
		return errors.New("the root directory must exist")
	}
	n, err := ns.insert(at)
	if err != nil {
		return err
	}
	n.mount = nil
	if cover.at == at {
		ns.grants = slices.DeleteFunc(ns.grants, func(g Grant) bool { return g.Path == at && g.At == "" })
	}
	n.hidden, n.absent = true, len(n.children) == 0
	ns.grants = append(ns.grants, Grant{Path: at, Access: Hide})
	return ns.checkNotAttached(at)
}

// addWaypoint makes a directory or link appear, unless a grant shows it anyway.
func (ns *Namespace) addWaypoint(point waypoint) error {
	m := ns.cover(point.path)
	shownByGrant := m != nil && m.at == m.source
	if shownByGrant && point.path != procSelf && point.path != procThreadSelf {
		// A link that clients could replace is fixed, so that the grant stays where it was named.
		if point.link == "" || !m.writable() || m.access == Create {
			return nil
		}
	} else if point.toHidden {
		return nil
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

// inherit passes each grant down to the nodes within it. A node for which the grant has no real directory stays scaffolding.
func (ns *Namespace) inherit(n *node) error {
	for name, child := range n.children {
		if m := n.mount; m != nil && m.access != Private {
			inside := m.name + child.path[len(m.at):]
			if (m.writable() || child.hidden) && foldsCase(m.dir, path.Dir(inside), name) {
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
		n.absent = false
	}
	return n, nil
}

// cover returns the deepest grant at or above a path, while the namespace is being built.
func (ns *Namespace) cover(at string) *mount {
	n := ns.find(at)
	for n.mount == nil && !n.hidden && n != ns.root {
		n = n.parent
	}
	return n.mount
}

// checkNotAttached refuses to hide a file that a grant shows at another path, where it would stay in sight.
func (ns *Namespace) checkNotAttached(at string) error {
	for _, grant := range ns.attached {
		if pathname.Within(at, grant.Path) || pathname.Within(at, path.Clean(grant.At)) {
			return fmt.Errorf("it lies in %q, which is attached at another path", grant.Path)
		}
	}
	return nil
}
