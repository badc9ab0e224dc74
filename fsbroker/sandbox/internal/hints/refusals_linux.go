// Package hints turns what a program was refused into the few grants that would let it get on, since a bare
// "No such file or directory" does not tell a user which flag is missing. It only advises: nothing here decides
// what a program may do. The program chose the paths, so they are not trusted. Refusals come in at
// [Adviser.Add]; start reading at [Adviser.Missing].
//
// A hint names the refused file or new name itself, except that it names:
//   - the directory, for three of its entries, a name that seems temporary, or a file to remove or rename;
//   - the directory above both, for a link or a rename between grants;
//   - the work tree, for a file in .git or .hg; that directory itself if the program is not in the tree;
//   - a directory that a variable names, or a tool's own such as ~/.npm, for a change in it;
//   - the whole installation, for a file of a toolchain on PATH or a program in a bin beside a lib;
//   - a private ~/.config, for a program that would make that directory.
//
// For a refused socket it names --loopback to listen, --connect with the host to connect, and --net for UDP.
package hints

import (
	"errors"
	"path/filepath"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/policy"
	"nailgun/internal/pathname"
)

// maxRefusals is how many of the latest refusals are remembered.
const maxRefusals = 1024

// An Intent is what a refused call wanted to do with a path. Those from ToWrite on need a writable grant.
type Intent int

// The intents.
const (
	ToRead Intent = iota
	ToExecute
	// ToRemove includes renaming. It is recorded as a wish to write the directory.
	ToRemove
	ToWrite
	ToMakeDir
	// ToMakeTemporary is to create a file that must not exist, which is how temporary files and locks are made.
	ToMakeTemporary
	// toCrossGrants is to link or rename from one grant to another. The path is the directory above both.
	toCrossGrants
)

type refusal struct {
	path   string
	intent Intent
}

// An Adviser remembers what one program was refused. It is safe for concurrent use.
type Adviser struct {
	policy      *policy.Policy
	neverAdvise []string

	mu     sync.Mutex
	latest []refusal // each once, the latest last
}

// New returns an adviser that offers no grant which reaches one of the files in neverAdvise.
func New(p *policy.Policy, neverAdvise []string) *Adviser {
	return &Adviser{policy: p, neverAdvise: neverAdvise}
}

// Forget drops the refusals so far.
func (a *Adviser) Forget() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.latest = nil
}

// Add records that a call has failed for want of a grant of a path.
func (a *Adviser) Add(path string, wanted Intent) {
	if wanted < ToWrite && !exists(path) {
		return // no grant would have found it
	}
	if wanted == ToRemove {
		path, wanted = filepath.Dir(filepath.Clean(path)), ToWrite
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	added := refusal{filepath.Clean(path), wanted}
	a.latest = append(slices.DeleteFunc(a.latest, func(old refusal) bool { return old == added }), added)
	a.latest = a.latest[max(0, len(a.latest)-maxRefusals):]
}

// AddRename records all that a failed rename lacked, where the broker tells only of the first obstacle.
func (a *Adviser) AddRename(from, to string, flags uint, err error) {
	changeable := func(path string) bool { // the name can be removed or replaced
		grant := a.grantAt(pathname.Real(filepath.Dir(path)) + "/" + filepath.Base(path))
		return grant.Access == broker.Create || a.policy.Namespace.Writable(filepath.Dir(path)) && grant.Access.Writable() && grant.Path != path
	}
	if changeable(from) && changeable(to) {
		a.AddAcross(from, to, err)
		return
	}
	switch {
	case flags&unix.RENAME_NOREPLACE != 0 && isDir(to): // mv tries this before it moves a file into a directory
		if !a.policy.Namespace.Writable(to) {
			a.Add(to, ToWrite)
		}
	case changeable(to):
	case exists(to):
		a.Add(to, ToRemove)
	default:
		a.Add(to, ToWrite)
	}
	if !changeable(from) {
		a.Add(from, ToRemove)
	}
}

// AddAcross records a link or a rename that has failed since its two paths lie in different grants of the user's.
func (a *Adviser) AddAcross(from, to string, err error) {
	if errors.Is(err, unix.EXDEV) && !a.grantAt(from).Optional && !a.grantAt(to).Optional {
		above := filepath.Dir(from)
		for !pathname.Within(to, above) && above != "/" {
			above = filepath.Dir(above)
		}
		if a.grantAt(from) != a.grantAt(to) { // otherwise they lie on different filesystems
			a.Add(above, toCrossGrants)
		}
	}
}
