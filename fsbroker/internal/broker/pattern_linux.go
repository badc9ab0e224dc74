package broker

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/internal/pathname"
)

// anyDepth is the name in a pattern that stands for any number of directories.
const anyDepth = "**"

// A pattern hides the paths outside that match it, whenever they come to exist. Unlike a
// hidden node it is asked at each lookup. It has a glob for each name, starting at the root.
type pattern []string

// addPattern hides what matches a grant's pattern beneath its directory, unless no grant could show any of that.
func (ns *Namespace) addPattern(grant Grant) (way []waypoint, err error) {
	dir, _, way, err := traceOutside(grant.Path, false)
	if errors.Is(err, unix.ENOENT) {
		dir, way, err = traceMissing(path.Clean(grant.Path))
	}
	if err != nil {
		return nil, err
	}
	var p pattern
	quoter := strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`)
	for glob := range strings.SplitSeq(quoter.Replace(dir)+"/"+strings.ReplaceAll(grant.At, "[!", "[^"), "/") {
		if _, err := path.Match(glob, ""); err != nil {
			return nil, err
		}
		if glob == ".." {
			return nil, errors.New(`".." cannot follow a wildcard`)
		}
		if isName(glob) {
			p = append(p, glob)
		}
	}
	if len(p) == 0 {
		return nil, errors.New("the root directory must exist")
	}
	if p[len(p)-1] == anyDepth { // to hide a directory's entries hides all beneath them
		p[len(p)-1] = "*"
	}
	if above, name := splitLast(dir); foldsCase(unix.AT_FDCWD, above, name) {
		return nil, fmt.Errorf("%q ignores the case of names", dir)
	}
	if slices.ContainsFunc(ns.grants, func(g Grant) bool {
		return g.Access <= Create && (pathname.Within(shown(dir), g.Path) || pathname.Within(g.Path, shown(dir))) ||
			g.Access == Public && pathname.Within(shown(dir), g.Path)
	}) {
		ns.patterns = append(ns.patterns, p)
		ns.grants = append(ns.grants, Grant{Path: shown(dir), At: grant.At, Access: Hide})
	}
	return markToHidden(way), nil
}

// follow matches a canonical path, name by name. It returns the indexes of the globs that the next name may match.
// If the path itself matches, or a directory on it that is longer than from bytes, matched is true.
func (p pattern) follow(at string, from int) (next []int, matched bool) {
	reach := func(list []int, i int) []int {
		for ; i < len(p) && !slices.Contains(list, i); i++ {
			if list = append(list, i); p[i] != anyDepth {
				break
			}
		}
		return list
	}
	next = reach(nil, 0)
	for name, rest := splitFirst(at); name != "" && len(next) > 0; name, rest = splitFirst(rest) {
		var after []int
		for _, i := range next {
			switch fits, _ := path.Match(p[i], name); {
			case p[i] == anyDepth:
				after = reach(after, i)
			case fits && i+1 < len(p):
				after = reach(after, i+1)
			case fits && len(at)-len(rest) > from:
				return nil, true
			}
		}
		next = after
	}
	return next, false
}

// outside returns the path outside of one in a grant.
func (m *mount) outside(at string) string { return m.source + at[len(m.at):] }

// matches tells whether a pattern hides a path in a grant, which may be nil. A grant beneath a match stays.
func (ns *Namespace) matches(m *mount, at string) bool {
	return len(ns.patterns) > 0 && m != nil && m.access != Private && slices.ContainsFunc(ns.patterns, func(p pattern) bool {
		_, matched := p.follow(m.outside(at), len(m.source))
		return matched
	})
}

// mayMatch tells whether a pattern would hide a name in some directory.
func (ns *Namespace) mayMatch(name string) bool {
	return slices.ContainsFunc(ns.patterns, func(p pattern) bool {
		fits, _ := path.Match(p[len(p)-1], name)
		return fits
	})
}

// MayMatchBeneath tells whether a pattern could come to hide a file beneath a directory, given its real path.
func (ns *Namespace) MayMatchBeneath(dir string) bool {
	return slices.ContainsFunc(ns.patterns, func(p pattern) bool {
		next, _ := p.follow(dir, len(dir))
		return len(next) > 0
	})
}

// wouldReveal tells whether an entry is a directory whose files could stop matching a pattern if it got another entry's name.
func (ns *Namespace) wouldReveal(from, to entry) bool {
	var stat unix.Stat_t
	if from.mount.access == Private || unix.Fstatat(from.dir, from.realName, &stat, unix.AT_SYMLINK_NOFOLLOW) != nil || stat.Mode&unix.S_IFMT != unix.S_IFDIR {
		return false
	}
	return slices.ContainsFunc(ns.patterns, func(p pattern) bool {
		before, _ := p.follow(from.mount.outside(from.path()), unix.PathMax)
		after, _ := p.follow(to.mount.outside(to.path()), unix.PathMax)
		return slices.ContainsFunc(before, func(i int) bool { return !slices.Contains(after, i) })
	})
}
