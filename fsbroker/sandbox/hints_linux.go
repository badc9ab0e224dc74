package sandbox

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/internal/pathname"
)

const (
	// maxHints is how many grants are worth a person's reading.
	maxHints = 8
	// several is how many files of one directory are wanted before a hint names the directory.
	several = 3
)

// Missing returns, latest first, a few grants that would have let refused calls succeed.
func (s *Sandbox) Missing() (grants []broker.Grant) {
	s.refusals.mu.Lock()
	defer s.refusals.mu.Unlock()
	for i, refused := range slices.Backward(s.refusals.latest) {
		if refused.intent == toCrossGrants && i < len(s.refusals.latest)-1 {
			continue // the program has gone on, probably by copying
		}
		if grant, ok := s.remedy(refused); ok && s.advisable(grant.Path) && !slices.Contains(grants, grant) {
			grants = append(grants, grant)
		}
	}
	// A program looks at the directories above a file on its way there, and a grant of the file shows those.
	grants = slices.DeleteFunc(slices.Clone(grants), func(dir broker.Grant) bool {
		return dir.Access == broker.ReadOnly && !isRepository(dir.Path) && !isInstallation(dir.Path) &&
			slices.ContainsFunc(grants, func(other broker.Grant) bool { return other.Path != dir.Path && pathname.Within(other.Path, dir.Path) })
	})
	for merged := true; merged; {
		grants, merged = s.merge(withoutCovered(grants))
	}
	return grants[:min(len(grants), maxHints)]
}

// Withheld returns the latest grant that would have let a refused call succeed, but that Missing does not advise.
func (s *Sandbox) Withheld() (grant broker.Grant, ok bool) {
	s.refusals.mu.Lock()
	defer s.refusals.mu.Unlock()
	for _, refused := range slices.Backward(s.refusals.latest) {
		if grant, ok = s.remedy(refused); ok && !s.advisable(grant.Path) {
			return grant, true
		}
	}
	return grant, false
}

// Discarded returns the grants that would keep what the program has left in its private cache. It must be called before Close.
func (s *Sandbox) Discarded() (grants []broker.Grant) {
	view := broker.View{Namespace: s.ns}
	cache, err := view.Lookup(nil, s.cacheDir(), true)
	if err != nil {
		return nil
	}
	defer cache.Close()
	entries, _ := view.List(cache)
	for _, entry := range entries {
		grant := broker.Grant{Path: filepath.Join(cache.Path(), entry.Name), Access: broker.ReadWrite}
		if !exists(grant.Path) {
			grant.Access = broker.Create
		}
		leadsToGrant := slices.ContainsFunc(s.ns.Grants(), func(given broker.Grant) bool { return pathname.Within(given.Path, grant.Path) })
		if s.grantAt(grant.Path).Access == broker.Private && !leadsToGrant && isDir(cache.Path()) && s.advisable(grant.Path) && !looksRandom(entry.Name) {
			grants = append(grants, grant)
		}
	}
	return grants[:min(len(grants), maxHints)]
}

// ForgetRefusals has Missing and MissingNetwork tell only of what is refused from now on.
func (s *Sandbox) ForgetRefusals() {
	s.refusals.mu.Lock()
	defer s.refusals.mu.Unlock()
	s.refusals.latest = nil
	s.network.forget()
}

// withoutCovered drops each grant that another gives as much as.
func withoutCovered(grants []broker.Grant) (needed []broker.Grant) {
	for _, grant := range grants {
		if !slices.Contains(needed, grant) && !slices.ContainsFunc(grants, func(wider broker.Grant) bool {
			return wider != grant && pathname.Within(grant.Path, wider.Path) && (wider.Access.Writable() || !grant.Access.Writable())
		}) {
			needed = append(needed, grant)
		}
	}
	return needed
}

// merge puts a directory in place of several of its entries.
func (s *Sandbox) merge(grants []broker.Grant) (_ []broker.Grant, merged bool) {
	above := func(grant broker.Grant) broker.Grant {
		if grant.Path = filepath.Dir(grant.Path); grant.Access == broker.Create {
			grant.Access = broker.ReadWrite
		}
		return grant
	}
	entries := map[broker.Grant]int{}
	for _, grant := range grants {
		entries[above(grant)]++
	}
	for i, grant := range grants {
		if dir := above(grant); entries[dir] >= several && s.advisable(dir.Path) {
			grants[i], merged = dir, true
		}
	}
	return grants, merged
}

// remedy looks outside, and returns the narrowest grant with which the program is likely to get on. It need not be advisable.
func (s *Sandbox) remedy(refused refusal) (grant broker.Grant, ok bool) {
	// Of a path that does not exist, only the first missing name can be granted.
	path, existing := refused.path, refused.path
	for !exists(existing) && existing != "/" {
		path, existing = existing, filepath.Dir(existing)
	}
	writes := refused.intent >= toWrite
	if s.isNoise(refused, existing) || writes && unix.Access(existing, unix.W_OK) != nil {
		return grant, false
	}
	grant = broker.Grant{Path: path}
	switch {
	case !writes:
	case path == existing:
		grant.Access = broker.ReadWrite
	case slices.ContainsFunc(s.config.Args, func(arg string) bool { return arg == path || filepath.Join(s.cwd, arg) == path }):
		grant.Access = broker.Create
	case path == refused.path && refused.intent == toMakeTemporary || looksRandom(filepath.Base(path)):
		grant = broker.Grant{Path: existing, Access: broker.ReadWrite}
	default:
		grant.Access = broker.Create
	}
	wider := s.widen(grant, refused.intent)
	if cover := s.grantAt(path); writes && cover.Access == broker.ReadOnly && !cover.Optional && pathname.Within(cover.Path, wider.Path) {
		wider = broker.Grant{Path: cover.Path, Access: broker.ReadWrite} // the deepest grant wins, so one above it would not help
	}
	if s.advisable(wider.Path) {
		return wider, true
	}
	return grant, true
}

// widen returns the tree that a grant lies in, where a program that needs one of its files will need others.
func (s *Sandbox) widen(grant broker.Grant, wanted intent) broker.Grant {
	for dir := grant.Path; dir != "/"; dir = filepath.Dir(dir) {
		if isRepository(dir) && (dir != grant.Path || grant.Access != broker.Create) {
			// A repository without the rest of its work tree would take those files for deleted.
			if tree := filepath.Dir(dir); filepath.Base(dir)[0] == '.' && pathname.Within(s.cwd, tree) {
				dir = tree
			}
			if grant.Access != broker.ReadOnly || s.grantAt(s.cwd).Access.Writable() {
				return broker.Grant{Path: dir, Access: broker.ReadWrite}
			}
			return broker.Grant{Path: dir}
		}
	}
	if prefix := filepath.Dir(filepath.Dir(grant.Path)); wanted == toExecute && isInstallation(prefix) {
		return broker.Grant{Path: prefix}
	}
	// A tool's own directory is one that a variable names, or a dot directory in the home directory.
	own := []string{toolDir(grant.Path, s.getenv("HOME"))}
	for _, entry := range s.config.Env {
		if name, value, _ := strings.Cut(entry, "="); strings.HasPrefix(value, "/") && name != "PWD" && name != "OLDPWD" && !strings.HasPrefix(name, "XDG_") {
			own = append(own, filepath.Clean(value))
		}
	}
	for _, dir := range own {
		// mkdir -p is refused at the first directory on its way that is not granted.
		onTheWay := wanted == toMakeDir && grant.Access == broker.ReadWrite && pathname.Within(dir, grant.Path)
		if wanted >= toWrite && dir != "" && (onTheWay || pathname.Within(grant.Path, dir)) && isDir(dir) && s.advisable(dir) {
			return broker.Grant{Path: dir, Access: broker.ReadWrite}
		}
	}
	return grant
}

// toolDir returns the directory in which one tool keeps a path, such as ~/.npm or ~/.config/git, or "".
func toolDir(path, home string) string {
	for _, shared := range []string{"/.local/share/", "/.local/state/", "/.local/", "/.config/", "/.cache/", "/."} {
		if rest, ok := strings.CutPrefix(path, filepath.Clean(home)+shared); ok {
			name, _, _ := strings.Cut(rest, "/")
			return filepath.Clean(home) + shared + name
		}
	}
	return ""
}

// isNoise tells whether a refusal is one that programs meet all the time and do without.
// Existing is the longest part of the path that exists outside.
func (s *Sandbox) isNoise(refused refusal, existing string) bool {
	for _, probed := range []string{"/proc", "/sys", "/dev/log", "/etc/selinux", "/var/run/nscd", "/run/nscd", "/run/systemd"} {
		if pathname.Within(refused.path, probed) {
			return true
		}
	}
	named := slices.ContainsFunc(s.config.Args, func(arg string) bool { return strings.Contains(arg, refused.path) })
	switch cover := s.grantAt(refused.path); cover.Access {
	case broker.Hide:
		return true
	case broker.Private:
		return existing == cover.Path || !named && (!cover.Optional || cover.Path == filepath.Clean(s.cacheDir()))
	default:
		return cover.Optional && refused.intent >= toWrite && !named // such as Python's compiled files in /usr
	}
}

// grantAt returns the deepest grant that covers a path, or an Empty one.
func (s *Sandbox) grantAt(path string) broker.Grant {
	deepest := broker.Grant{Access: broker.Empty}
	for _, grant := range s.ns.Grants() {
		if grant.At == "" && grant.Access != broker.Empty && pathname.Within(path, grant.Path) && len(grant.Path) > len(deepest.Path) {
			deepest = grant
		}
	}
	return deepest
}

// advisable is false for a grant that would give away the home directory, a
// whole temporary directory, or something that the configuration guards.
func (s *Sandbox) advisable(path string) bool {
	path = pathname.Real(path)
	holds := func(other string) bool { return filepath.IsAbs(other) && pathname.Within(pathname.Real(other), path) }
	return !slices.ContainsFunc(append(s.tempDirs(), os.Getenv("HOME"), s.cacheDir()), holds) &&
		!slices.ContainsFunc(s.config.Guarded, func(own string) bool { return holds(own) || pathname.Within(path, pathname.Real(own)) })
}

func exists(path string) bool { return unix.Access(path, unix.F_OK) == nil }
func isDir(path string) bool  { return exists(path + "/.") }

func isRepository(path string) bool {
	return strings.HasSuffix(path, ".git") && isDir(path+"/objects") || filepath.Base(path) == ".hg"
}

// isInstallation tells whether a directory holds programs along with their libraries, as a virtual environment does.
func isInstallation(dir string) bool { return isDir(dir+"/bin") && isDir(dir+"/lib") }

// looksRandom tells whether a name was probably made up for one run: it holds a number as long
// as a process id, or switches between digits, capitals and small letters as no word does.
func looksRandom(name string) bool {
	const digit, minDigits, minSwitches = 1, 4, 3
	var last, run, switches int
	for _, letter := range name {
		class := slices.IndexFunc([]string{"", "09", "az", "AZ"}, func(span string) bool {
			return span != "" && rune(span[0]) <= letter && letter <= rune(span[1])
		})
		switch run++; {
		case class < 0:
			switches = 0
		case class != last && last > 0 && last-class != 1 || class == digit && last > digit:
			switches++ // a capital before small letters is no switch
		}
		if class != last {
			run = 1
		}
		if last = class; class == digit && run >= minDigits || switches >= minSwitches {
			return true
		}
	}
	return false
}
