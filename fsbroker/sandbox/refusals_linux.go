package sandbox

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/internal/pathname"
)

// maxRefusals is how many of the latest refusals are remembered.
const maxRefusals = 1024

// An intent is what a refused call wanted to do with a path.
type intent int

const (
	toRead intent = iota
	toExecute
	// toRemove includes renaming. It is recorded as a wish to write the directory.
	toRemove
	toWrite
	toMakeDir
	// toMakeTemporary is to create a file that must not exist, which is how temporary files and locks are made.
	toMakeTemporary
	// toCrossGrants is to link or rename from one grant to another. The path is the directory above both.
	toCrossGrants
)

type refusal struct {
	path string
	intent
}

// refusals are the paths that failed for want of a grant, each once, the latest last.
type refusals struct {
	mu     sync.Mutex
	latest []refusal
}

func (r *refusals) add(path string, wanted intent) {
	if wanted < toWrite && !exists(path) {
		return // no grant would have found it
	}
	if wanted == toRemove {
		path, wanted = filepath.Dir(filepath.Clean(path)), toWrite
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	added := refusal{filepath.Clean(path), wanted}
	r.latest = append(slices.DeleteFunc(r.latest, func(old refusal) bool { return old == added }), added)
	r.latest = r.latest[max(0, len(r.latest)-maxRefusals):]
}

// refused notes a path that the call lacks a grant for. It counts only if the call then fails.
func (c *call) refused(path string, wanted broker.Access) {
	if c.refusal = (refusal{path, c.intent}); wanted != broker.ReadOnly {
		c.refusal.intent = max(c.intent, toWrite)
	}
}

// recordRefusal keeps what a failed call has noted.
func (c *call) recordRefusal() {
	if c.refusal.intent == toMakeTemporary && c.wasToldToMake(filepath.Base(c.refusal.path)) {
		c.refusal.intent = toWrite
	}
	c.sandbox.refusals.add(c.refusal.path, c.refusal.intent)
}

// wasToldToMake tells whether one of the caller's arguments ends in a name, as for cp. Such a file is meant to last.
func (c *call) wasToldToMake(name string) bool {
	words := strings.Split(string(readProc(procFile(c.tid, "cmdline"))), "\x00")
	return slices.ContainsFunc(words, func(word string) bool { return filepath.Base(word) == name })
}

// refusedRename records all that a failed rename lacked. The broker has told only of the first obstacle.
func (c *call) refusedRename(from, to string, flags uint, err error) {
	s := c.sandbox
	if c.refusal.path == "" && !errors.Is(err, unix.EBUSY) && !errors.Is(err, unix.EXDEV) {
		return
	}
	c.refusal = refusal{}
	changeable := func(path string) bool { // the name can be removed or replaced
		grant := s.grantAt(pathname.Real(filepath.Dir(path)) + "/" + filepath.Base(path))
		return grant.Access == broker.Create || s.ns.Writable(filepath.Dir(path)) && grant.Access.Writable() && grant.Path != path
	}
	if changeable(from) && changeable(to) {
		c.refusedAcross(from, to, err)
		return
	}
	switch {
	case flags&unix.RENAME_NOREPLACE != 0 && isDir(to): // mv tries this before it moves a file into a directory
		if !s.ns.Writable(to) {
			s.refusals.add(to, toWrite)
		}
	case changeable(to):
	case exists(to):
		s.refusals.add(to, toRemove)
	default:
		s.refusals.add(to, toWrite)
	}
	if !changeable(from) {
		s.refusals.add(from, toRemove)
	}
}

// refusedAcross records a link or a rename that has failed since its two paths lie in different grants of the user's.
func (c *call) refusedAcross(from, to string, err error) {
	if s := c.sandbox; errors.Is(err, unix.EXDEV) && !s.grantAt(from).Optional && !s.grantAt(to).Optional {
		above := filepath.Dir(from)
		for !pathname.Within(to, above) && above != "/" {
			above = filepath.Dir(above)
		}
		if s.grantAt(from) != s.grantAt(to) { // otherwise they lie on different filesystems
			s.refusals.add(above, toCrossGrants)
		}
	}
}

// absolute joins a path to the directory that it starts at, which is nil for the root.
func absolute(dir *broker.File, path string) string {
	if dir == nil {
		return filepath.Join("/", path)
	}
	return filepath.Join(dir.Path(), path)
}
