package supervisor

import (
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/landlock"
	"nailgun/internal/pathname"
)

// Under the supervisor only the kernel can make an execve, so Landlock decides what may run. Its rules are fixed at the
// start, and each holds for a whole tree. A directory on the way to a hidden or private path therefore gets none, and each of its other
// entries gets its own. A binary that is put there later, or under a name that Create grants, runs from a private copy.

const executeRights = landlock.Execute | landlock.Read

// executables are the files that Landlock lets the program run.
type executables struct {
	private *privateDir
	ruleset int
	covered map[string]bool // true for a hidden or private path, and false for a directory above one
	ruled   map[fileID]bool // the files with a rule; Landlock keeps them alive, so no other file takes over their inode numbers
	partial bool            // some granted files lie beneath no rule

	mu     sync.Mutex
	copies map[string]binaryCopy // by the original's path
	made   int                   // counts the copies, each of which gets a directory of its own
}

type fileID struct{ dev, ino uint64 }

type binaryCopy struct {
	name    string // in the private directory
	of      fileID
	changed unix.Timespec
}

func idOf(stat *unix.Stat_t) fileID { return fileID{stat.Dev, stat.Ino} }

// makeRuleset returns a ruleset that lets the program itself do nothing but
// execute what is granted. The supervisor does the rest, sockets included.
func (e *executables) makeRuleset(support landlock.Support, ns *broker.Namespace, private *privateDir) (_ int, err error) {
	e.private = private
	if e.ruleset, err = support.NewRuleset(landlock.FirstRights); err != nil {
		return -1, err
	}
	e.covered, e.ruled, e.copies = map[string]bool{}, map[fileID]bool{}, map[string]binaryCopy{}
	for _, grant := range ns.Grants() {
		if grant.Access == broker.Hide && grant.At != "" { // a pattern
			e.leadToCovered(grant.Path)
		} else if grant.Access == broker.Private || grant.Access == broker.Hide && grant.Path != private.path {
			e.covered[grant.Path] = true
			e.leadToCovered(path.Dir(grant.Path))
		}
		e.partial = e.partial || grant.Access == broker.Create
	}
	view := &broker.View{Namespace: ns}
	for _, grant := range ns.Grants() {
		switch grant.Access {
		case broker.ReadOnly, broker.ReadWrite, broker.Create:
			err = e.allowAround(view, grant.Path)
		case broker.Private:
			err = e.allow(view, grant.Path, executeRights)
		case broker.OwnTerminals: // TIOCGPTPEER opens the other end of a terminal that the program holds
			err = e.allow(view, grant.Path, landlock.Read|landlock.Write)
		}
		if err != nil {
			unix.Close(e.ruleset)
			return -1, fmt.Errorf("cannot make the Landlock rule for %q: %w", grant.Path, err)
		}
	}
	if err := e.allowLoaders(view); err != nil {
		unix.Close(e.ruleset)
		return -1, fmt.Errorf("cannot make the Landlock rule for the system's loader: %w", err)
	}
	if err := e.allowCopies(); err != nil {
		unix.Close(e.ruleset)
		return -1, fmt.Errorf("cannot make a private directory: %w", err)
	}
	return e.ruleset, nil
}

// leadToCovered records a directory with real files beneath it that are not granted, and those above it.
func (e *executables) leadToCovered(dir string) {
	for _, known := e.covered[dir]; !known; _, known = e.covered[dir] {
		e.covered[dir] = false
		dir = path.Dir(dir)
	}
}

// allowAround lets all of a tree be executed but the real files at its hidden and private paths.
func (e *executables) allowAround(view *broker.View, tree string) error {
	covered, leadsToCovered := e.covered[tree]
	if !leadsToCovered && view.MayMatchBeneath(tree) && unix.Access(tree+"/", unix.F_OK) == nil {
		e.partial = true // to give a rule to each file beneath a ** would take too long
		return nil
	}
	if !leadsToCovered {
		return e.allow(view, tree, executeRights)
	}
	if covered { // each grant beneath it gets a rule of its own
		return nil
	}
	e.partial = true
	dir, err := view.Lookup(nil, tree, false)
	if err != nil {
		return nil //nolint:nilerr // it is hidden itself
	}
	defer dir.Close()
	entries, _ := view.List(dir) // what gets no rule is copied
	for _, entry := range entries {
		if err := e.allowAround(view, path.Join(tree, entry.Name)); err != nil {
			return err
		}
	}
	return nil
}

func (e *executables) allow(view *broker.View, at string, rights uint64) error {
	file, err := view.Lookup(nil, at, false)
	if err != nil {
		return nil //nolint:nilerr // a name that is yet to be created
	}
	defer file.Close()
	if file.Scaffolding() || !file.IsDir() && file.Type() != unix.S_IFREG {
		return nil
	}
	e.ruled[idOf(&file.Stat)] = true
	return landlock.AllowBeneath(e.ruleset, file.FD(), rights)
}

// allowLoaders gives the system's loaders a rule even beneath a **, since the kernel opens them by their own paths and so no copy would do.
func (e *executables) allowLoaders(view *broker.View) error {
	if !e.partial {
		return nil
	}
	for _, dir := range []string{"/lib", "/lib64"} {
		loaders, _ := filepath.Glob(dir + "/ld-*.so*")
		for _, loader := range loaders {
			if err := e.allow(view, pathname.Real(loader), executeRights); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *executables) allowCopies() error {
	if !e.partial {
		return nil
	}
	if err := e.private.root.Mkdir(broker.CopiesName, 0o700); err != nil {
		return err
	}
	dir, err := e.private.root.Open(broker.CopiesName)
	if err != nil {
		return err
	}
	defer dir.Close()
	return landlock.AllowBeneath(e.ruleset, int(dir.Fd()), executeRights)
}

// covers tells whether Landlock would let a file be executed. A wrong answer only makes an execve fail.
func (e *executables) covers(file *broker.File) bool {
	if !e.partial || !file.Granted() {
		return true
	}
	for at, err := file.OutsidePath(); err == nil; at = path.Dir(at) {
		var stat unix.Stat_t
		if unix.Stat(at, &stat) == nil && e.ruled[idOf(&stat)] {
			return true
		}
		if at == "/" {
			break
		}
	}
	return false
}

// runnablePath returns the path by which the kernel can execute a granted binary, or a copy of it.
func (e *executables) runnablePath(view *broker.View, binary *broker.File) (string, error) {
	if e.covers(binary) {
		return binary.OutsidePath()
	}
	return e.copyOf(view, binary)
}

// openRunnable opens that file for reading. It goes by no path that the program could change.
func (e *executables) openRunnable(view *broker.View, binary *broker.File) (int, error) {
	if e.covers(binary) {
		return view.Reopen(binary, unix.O_RDONLY)
	}
	copied, err := e.copyOf(view, binary)
	if err != nil {
		return -1, err
	}
	return unix.Open(copied, unix.O_RDONLY|unix.O_CLOEXEC, 0)
}

// copyOf returns the path outside of an up-to-date copy.
func (e *executables) copyOf(view *broker.View, binary *broker.File) (string, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	made, found := e.copies[binary.Path()]
	if !found || made.of != idOf(&binary.Stat) || made.changed != binary.Stat.Ctim {
		if found {
			_ = e.private.root.Remove(made.name)
		}
		e.made++
		made = binaryCopy{path.Join(broker.CopiesName, strconv.Itoa(e.made), binary.Path()), idOf(&binary.Stat), binary.Stat.Ctim}
		if err := e.copyBinary(view, binary, made.name); err != nil {
			return "", err
		}
		e.copies[binary.Path()] = made
	}
	return path.Join(e.private.path, made.name), nil
}

func (e *executables) copyBinary(view *broker.View, binary *broker.File, name string) error {
	fd, err := view.Reopen(binary, unix.O_RDONLY)
	if err != nil {
		return err
	}
	original, root := os.NewFile(uintptr(fd), binary.Path()), e.private.root
	defer original.Close()
	if err := root.MkdirAll(path.Dir(name), 0o700); err != nil {
		return err
	}
	copied, err := root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o500)
	if err != nil {
		return err
	}
	defer copied.Close()
	_, err = io.Copy(copied, original)
	return err
}
