package sandbox

import (
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/internal/pathname"
)

// Under the supervisor only the kernel can make an execve, so Landlock decides what may run. Its rules are fixed at the
// start, and each holds for a whole tree. A directory on the way to a hidden path therefore gets none, and each of its other
// entries gets its own. A binary that is put there later, or under a name that Create grants, runs from a private copy.

const executeRights = unix.LANDLOCK_ACCESS_FS_EXECUTE | unix.LANDLOCK_ACCESS_FS_READ_FILE

// executables are the files that Landlock lets the program run.
type executables struct {
	ruleset int
	hidden  []string
	ruled   map[fileID]bool // Landlock holds these files, so no other takes over their numbers
	partial bool            // some granted files lie beneath no rule

	mu     sync.Mutex
	copies map[string]binaryCopy // by the original's path
	made   int
}

type fileID struct{ dev, ino uint64 }

type binaryCopy struct {
	name    string // in the private directory
	of      fileID
	changed unix.Timespec
}

func idOf(stat *unix.Stat_t) fileID { return fileID{stat.Dev, stat.Ino} }

// executeOnlyRules returns a ruleset that lets the program itself do nothing but
// execute what is granted. The supervisor does the rest, sockets included.
func (s *Sandbox) executeOnlyRules() (_ int, err error) {
	e := &s.executables
	if e.ruleset, err = s.landlock.newRuleset(firstRights); err != nil {
		return -1, err
	}
	e.ruled, e.copies = map[fileID]bool{}, map[string]binaryCopy{}
	for _, grant := range s.ns.Grants() {
		if grant.Access == broker.Hide && grant.Path != s.private.path {
			e.hidden = append(e.hidden, grant.Path)
		}
		e.partial = e.partial || e.hidden != nil || grant.Access == broker.Create
	}
	view := &broker.View{Namespace: s.ns}
	for _, grant := range s.ns.Grants() {
		switch grant.Access {
		case broker.ReadOnly, broker.ReadWrite, broker.Create:
			err = e.allowAround(view, grant.Path)
		case broker.Private:
			err = e.allow(view, grant.Path, executeRights)
		case broker.OwnTerminals: // TIOCGPTPEER opens the other end of a terminal that the program holds
			err = e.allow(view, grant.Path, landlockRead|landlockWrite)
		}
		if err != nil {
			unix.Close(e.ruleset)
			return -1, fmt.Errorf("cannot make the Landlock rule for %q: %w", grant.Path, err)
		}
	}
	if err := e.allowCopies(s.private); err != nil {
		unix.Close(e.ruleset)
		return -1, fmt.Errorf("cannot make a private directory: %w", err)
	}
	return e.ruleset, nil
}

// allowAround lets all of a tree be executed but its hidden paths.
func (e *executables) allowAround(view *broker.View, tree string) error {
	if !slices.ContainsFunc(e.hidden, func(hidden string) bool { return pathname.Within(hidden, tree) }) {
		return e.allow(view, tree, executeRights)
	}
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
	return allowBeneath(e.ruleset, file.FD(), rights)
}

func (e *executables) allowCopies(private *privateDir) error {
	if !e.partial {
		return nil
	}
	if err := private.root.Mkdir(broker.CopiesName, 0o700); err != nil {
		return err
	}
	dir, err := private.root.Open(broker.CopiesName)
	if err != nil {
		return err
	}
	defer dir.Close()
	return allowBeneath(e.ruleset, int(dir.Fd()), executeRights)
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
func (c *call) runnablePath(binary *broker.File) (string, error) {
	e, private := &c.sandbox.executables, c.sandbox.private
	if e.covers(binary) {
		return binary.OutsidePath()
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	made, found := e.copies[binary.Path()]
	if !found || made.of != idOf(&binary.Stat) || made.changed != binary.Stat.Ctim {
		if found {
			_ = private.root.Remove(made.name)
		}
		e.made++
		made = binaryCopy{path.Join(broker.CopiesName, strconv.Itoa(e.made), binary.Path()), idOf(&binary.Stat), binary.Stat.Ctim}
		if err := c.copyBinary(binary, made.name); err != nil {
			return "", err
		}
		e.copies[binary.Path()] = made
	}
	return path.Join(private.path, made.name), nil
}

func (c *call) copyBinary(binary *broker.File, name string) error {
	fd, err := c.Reopen(binary, unix.O_RDONLY)
	if err != nil {
		return err
	}
	original, root := os.NewFile(uintptr(fd), binary.Path()), c.sandbox.private.root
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
