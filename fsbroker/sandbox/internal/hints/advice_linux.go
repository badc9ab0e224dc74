package hints

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/internal/confine"
	"nailgun/internal/pathname"
)

const (
	// maxHints is how many grants are worth a person's reading.
	maxHints = 8
	// several is how many files of one directory are wanted before a hint names the directory.
	several = 3
)

// Missing returns, latest first, a few grants that would have let refused calls succeed.
func (a *Adviser) Missing() (grants []broker.Grant) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for i, refused := range slices.Backward(a.latest) {
		if refused.intent == toCrossGrants && i < len(a.latest)-1 {
			continue // the program has gone on, probably by copying
		}
		remedies, inToolchain := a.toolchainOf(refused.path)
		if remedies == nil && (!inToolchain || a.isNamed(refused.path) || isInstalling(refused.path)) {
			if grant, ok := a.remedy(refused); ok {
				remedies = append(remedies, grant)
			}
		}
		for _, grant := range remedies {
			if (grant.Access == broker.Private || a.advisable(grant.Path)) && !slices.Contains(grants, grant) {
				grants = append(grants, grant)
			}
		}
	}
	// A program looks at the directories above a file on its way there, and a grant of the file shows those.
	grants = slices.DeleteFunc(slices.Clone(grants), func(dir broker.Grant) bool {
		_, isToolchain := a.toolchainOf(dir.Path)
		return dir.Access == broker.ReadOnly && !isRepository(dir.Path) && !isInstallation(dir.Path) && !isToolchain &&
			slices.ContainsFunc(grants, func(other broker.Grant) bool { return other.Path != dir.Path && pathname.Within(other.Path, dir.Path) })
	})
	for merged := true; merged; {
		grants, merged = a.merge(withoutCovered(grants))
	}
	return grants[:min(len(grants), maxHints)]
}

// Withheld returns the latest grant that would have let a refused call succeed, but that Missing does not advise.
func (a *Adviser) Withheld() (grant broker.Grant, ok bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, refused := range slices.Backward(a.latest) {
		if grant, ok = a.remedy(refused); ok && grant.Access != broker.Private && !a.advisable(grant.Path) {
			return grant, true
		}
	}
	return grant, false
}

// Discarded returns the grants that would keep what the program has left in its private cache. The policy and the engine must still be open.
func (a *Adviser) Discarded() (grants []broker.Grant) {
	view := broker.View{Namespace: a.policy.Namespace}
	cache, err := view.Lookup(nil, a.policy.CacheDir(), true)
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
		leadsToGrant := slices.ContainsFunc(a.policy.Namespace.Grants(), func(given broker.Grant) bool { return pathname.Within(given.Path, grant.Path) })
		if a.grantAt(grant.Path).Access == broker.Private && !leadsToGrant && isDir(cache.Path()) && a.advisable(grant.Path) && !looksRandom(entry.Name) {
			grants = append(grants, grant)
		}
	}
	return grants[:min(len(grants), maxHints)]
}

// withoutCovered drops repeated grants, and each that lies within another with at least its rights.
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
func (a *Adviser) merge(grants []broker.Grant) (_ []broker.Grant, merged bool) {
	above := func(grant broker.Grant) broker.Grant {
		grant.Path = filepath.Dir(grant.Path)
		if grant.Access == broker.Create {
			grant.Access = broker.ReadWrite
		}
		return grant
	}
	entries := map[broker.Grant]int{}
	for _, grant := range grants {
		entries[above(grant)]++
	}
	for i, grant := range grants {
		if dir := above(grant); entries[dir] >= several && a.advisable(dir.Path) {
			grants[i], merged = dir, true
		}
	}
	return grants, merged
}

// remedy looks outside, and returns the narrowest grant with which the program is likely to get on. It need not be advisable.
func (a *Adviser) remedy(refused refusal) (grant broker.Grant, ok bool) {
	// Of a path that does not exist, only the first missing name can be granted.
	path, existing := refused.path, refused.path
	for !exists(existing) && existing != "/" {
		path, existing = existing, filepath.Dir(existing)
	}
	writes := refused.intent >= ToWrite
	if a.isNoise(refused, existing) || writes && unix.Access(existing, unix.W_OK) != nil {
		return grant, false
	}
	// A program that cannot make the directory of all settings needs one, but not the user's.
	if config := cmp.Or(a.policy.Getenv("XDG_CONFIG_HOME"), a.policy.Getenv("HOME")+"/.config"); refused.intent == ToMakeDir && refused.path == filepath.Clean(config) {
		return broker.Grant{Path: refused.path, Access: broker.Private}, true
	}
	grant = broker.Grant{Path: path}
	switch {
	case !writes:
	case path == existing:
		grant.Access = broker.ReadWrite
	case slices.ContainsFunc(a.policy.Args, func(arg string) bool { return arg == path || filepath.Join(a.policy.Dir, arg) == path }):
		grant.Access = broker.Create
	case path == refused.path && refused.intent == ToMakeTemporary || looksRandom(filepath.Base(path)):
		grant = broker.Grant{Path: existing, Access: broker.ReadWrite}
	default:
		grant.Access = broker.Create
	}
	wider := a.widen(grant, refused.intent)
	if cover := a.grantAt(path); writes && cover.Access == broker.ReadOnly && !cover.Optional && pathname.Within(cover.Path, wider.Path) {
		wider = broker.Grant{Path: cover.Path, Access: broker.ReadWrite} // the deepest grant wins, so one above it would not help
	}
	if a.advisable(wider.Path) {
		return wider, true
	}
	return grant, true
}

// toolchainOf returns the grants that are missing for the toolchain on PATH in which a path lies. They are for reading
// even if the program wanted to write, as version managers try to at every start.
func (a *Adviser) toolchainOf(path string) (missing []broker.Grant, found bool) {
	isGranted := func(dir string) bool { return a.grantAt(pathname.Real(dir)).Access <= broker.ReadWrite }
	for _, bin := range filepath.SplitList(a.policy.Getenv("PATH")) {
		dirs := confine.Toolchain(bin, a.policy.Env)
		isWhole := len(dirs) > 1 || len(dirs) == 1 && dirs[0] != filepath.Clean(bin)
		if !isWhole || !slices.ContainsFunc(dirs, func(dir string) bool { return pathname.Within(path, dir) || pathname.Within(path, pathname.Real(dir)) }) {
			continue
		}
		found = true
		for _, dir := range slices.DeleteFunc(dirs, isGranted) {
			missing = append(missing, broker.Grant{Path: dir})
		}
	}
	return missing, found
}

// widen returns the tree that a grant lies in, where a program that needs one of its files will need others.
func (a *Adviser) widen(grant broker.Grant, wanted Intent) broker.Grant {
	for dir := grant.Path; dir != "/"; dir = filepath.Dir(dir) {
		if isRepository(dir) && (dir != grant.Path || grant.Access != broker.Create) {
			// A repository without the rest of its work tree would take those files for deleted.
			if tree := filepath.Dir(dir); filepath.Base(dir)[0] == '.' && pathname.Within(a.policy.Dir, tree) {
				dir = tree
			}
			if grant.Access != broker.ReadOnly || a.grantAt(a.policy.Dir).Access.Writable() {
				return broker.Grant{Path: dir, Access: broker.ReadWrite}
			}
			return broker.Grant{Path: dir}
		}
	}
	if prefix := filepath.Dir(filepath.Dir(grant.Path)); wanted == ToExecute && isInstallation(prefix) {
		return broker.Grant{Path: prefix}
	}
	// A tool's own directory is one that a variable names, or a dot directory in the home directory.
	own := []string{toolDir(grant.Path, a.policy.Getenv("HOME"))}
	for _, entry := range a.policy.Env {
		if name, value, _ := strings.Cut(entry, "="); strings.HasPrefix(value, "/") && name != "PWD" && name != "OLDPWD" && !strings.HasPrefix(name, "XDG_") {
			own = append(own, filepath.Clean(value))
		}
	}
	for _, dir := range own {
		// mkdir -p is refused at the first directory on its way that is not granted.
		onTheWay := wanted == ToMakeDir && grant.Access == broker.ReadWrite && pathname.Within(dir, grant.Path)
		if wanted >= ToWrite && dir != "" && (onTheWay || pathname.Within(grant.Path, dir)) && isDir(dir) && a.advisable(dir) {
			return broker.Grant{Path: dir, Access: broker.ReadWrite}
		}
	}
	return grant
}

// isNoise tells whether a refusal is one that programs meet all the time and do without.
// Existing is the longest part of the path that exists outside.
func (a *Adviser) isNoise(refused refusal, existing string) bool {
	for _, probed := range []string{"/proc", "/sys", "/dev/log", "/etc/selinux", "/var/run/nscd", "/run/nscd", "/run/systemd"} {
		if pathname.Within(refused.path, probed) {
			return true
		}
	}
	named := a.isNamed(refused.path)
	switch cover := a.grantAt(refused.path); cover.Access {
	case broker.Hide:
		return true
	case broker.Private:
		return existing == cover.Path || !named && (!cover.Optional || cover.Path == filepath.Clean(a.policy.CacheDir()))
	default:
		return cover.Optional && refused.intent >= ToWrite && !named // such as Python's compiled files in /usr
	}
}

// isNamed tells whether the program's arguments name a path.
func (a *Adviser) isNamed(path string) bool {
	return slices.ContainsFunc(a.policy.Args, func(arg string) bool { return strings.Contains(arg, path) })
}

// grantAt returns the deepest grant that covers a path, or an Empty one.
func (a *Adviser) grantAt(path string) broker.Grant {
	deepest := broker.Grant{Access: broker.Empty}
	for _, grant := range a.policy.Namespace.Grants() {
		if grant.At == "" && grant.Access != broker.Empty && pathname.Within(path, grant.Path) && len(grant.Path) > len(deepest.Path) {
			deepest = grant
		}
	}
	return deepest
}

// advisable is false for a grant that would give away the home directory, a
// whole temporary directory, or one of the files that must never be advised.
func (a *Adviser) advisable(path string) bool {
	path = pathname.Real(path)
	contains := func(other string) bool { return filepath.IsAbs(other) && pathname.Within(pathname.Real(other), path) }
	return !slices.ContainsFunc(append(a.policy.TempDirs(), os.Getenv("HOME"), a.policy.CacheDir()), contains) &&
		!slices.ContainsFunc(a.neverAdvise, func(own string) bool { return contains(own) || pathname.Within(path, pathname.Real(own)) })
}
