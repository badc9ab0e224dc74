package supervisor

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
)

const mirrorName = "mirror"

// A privateDir holds the program's private directories and the mirror.
//
// The kernel lists an open directory without asking the supervisor, so a directory that only leads to grants,
// or that has the processes or terminals of others, is never opened itself. The program gets a stand-in: a
// directory with an empty entry for each name that should show. The mirror is the tree of these stand-ins.
type privateDir struct {
	path string
	root *os.Root // a program that was granted the directory above could plant links here

	mu     sync.Mutex
	filled map[string]map[string]int // for each mirrored directory, the types of its entries
}

func newPrivateDir() (*privateDir, error) {
	parent, err := filepath.Abs(os.TempDir())
	if err == nil {
		parent, err = filepath.EvalSymlinks(parent)
	}
	if err != nil {
		return nil, err
	}
	p := &privateDir{filled: map[string]map[string]int{}}
	if p.path, err = os.MkdirTemp(parent, "fsbroker"); err != nil {
		return nil, err
	}
	if p.root, err = os.OpenRoot(p.path); err != nil {
		_ = os.Remove(p.path)
		return nil, err
	}
	return p, nil
}

// remove removes the directory, which may be nil.
func (p *privateDir) remove() {
	if p == nil {
		return
	}
	defer p.root.Close()
	if os.RemoveAll(p.path) != nil {
		p.unlock(".")
		_ = os.RemoveAll(p.path)
	}
}

// unlock gives back the rights that a program took from its directories.
func (p *privateDir) unlock(name string) {
	_ = p.root.Chmod(name, 0o700)
	dir, err := p.root.OpenFile(name, unix.O_DIRECTORY, 0)
	if err != nil {
		return
	}
	entries, _ := dir.ReadDir(0)
	dir.Close()
	for _, entry := range entries {
		if entry.Type() == fs.ModeDir {
			p.unlock(name + "/" + entry.Name())
		}
	}
}

// mirrored returns the path in the namespace that a path in the mirror stands in for, if any.
func (p *privateDir) mirrored(outside string) (string, bool) {
	rest, inPrivate := strings.CutPrefix(outside, p.path)
	rest, inMirror := strings.CutPrefix(rest, "/"+mirrorName)
	if !inPrivate || !inMirror {
		return "", false
	}
	return path.Clean("/" + rest), true
}

// makeWay makes a directory of the mirror, and those above it. It returns its path outside.
func (p *privateDir) makeWay(dir string) (string, error) {
	return path.Join(p.path, mirrorName, dir), p.root.MkdirAll(path.Join(mirrorName, dir), 0o755)
}

// open opens the stand-in for a piece of scaffolding, brought up to date.
func (p *privateDir) open(view *broker.View, file *broker.File, flags int) (int, error) {
	dir := file
	if !file.IsDir() {
		var err error
		if dir, err = view.Lookup(nil, path.Dir(file.Path()), false); err != nil {
			return -1, err
		}
		defer dir.Close()
	}
	if err := p.fill(view, dir); err != nil {
		return -1, err
	}
	opened, err := p.root.OpenFile(path.Join(mirrorName, file.Path()), flags, 0)
	if err != nil {
		return -1, err
	}
	defer opened.Close()
	return unix.FcntlInt(opened.Fd(), unix.F_DUPFD_CLOEXEC, 0)
}

// fill makes the entries of a directory's stand-in match those that the program should see.
func (p *privateDir) fill(view *broker.View, dir *broker.File) error {
	entries, err := view.List(dir)
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	before, now := p.filled[dir.Path()], map[string]int{}
	if before == nil {
		if _, err := p.makeWay(dir.Path()); err != nil {
			return err
		}
	}
	for _, entry := range entries {
		now[entry.Name] = entry.Type
	}
	for name, kind := range before {
		if now[name] != kind {
			_ = p.root.RemoveAll(path.Join(mirrorName, dir.Path(), name)) // a name that Create granted has changed
		}
	}
	for name, kind := range now {
		if before[name] == kind {
			continue
		}
		if err := p.makeEntry(view, path.Join(dir.Path(), name), kind); err != nil && !os.IsExist(err) {
			return err
		}
	}
	p.filled[dir.Path()] = now
	return nil
}

func (p *privateDir) makeEntry(view *broker.View, at string, kind int) error {
	switch kind {
	case unix.DT_DIR:
		return p.root.Mkdir(mirrorName+at, 0o755)
	case unix.DT_LNK:
		link, err := view.Lookup(nil, at, false)
		if err != nil {
			return err
		}
		defer link.Close()
		text, err := view.Readlink(link)
		if err != nil {
			return err
		}
		return p.root.Symlink(text, mirrorName+at)
	}
	file, err := p.root.OpenFile(mirrorName+at, os.O_CREATE|os.O_EXCL, 0)
	if err != nil {
		return err
	}
	return file.Close()
}
