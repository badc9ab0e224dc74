package install

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// recordPath holds one line for each thing installed: its fingerprint, a space, and its path.
const recordPath = "share/nailgun/installed"

// Besides these, a fingerprint is a file's SHA-256, "link:" and a link's text, or empty for nothing.
const (
	madeDir  = "directory"
	notAFile = "other"
)

func (item Item) fingerprint() string {
	if item.Target != "" {
		return "link:" + item.Target
	}
	return fmt.Sprintf("%x", sha256.Sum256(item.Data))
}

func fingerprint(path string) string {
	var item Item
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return ""
	case err == nil && info.Mode().Type() == fs.ModeSymlink:
		item.Target, err = os.Readlink(path)
	case err == nil && info.Mode().IsRegular():
		item.Data, err = os.ReadFile(path)
	default:
		return notAFile
	}
	if err != nil {
		return notAFile
	}
	return item.fingerprint()
}

type entry struct{ fingerprint, path string }

// holds reports whether the thing is still as it was installed.
func (e entry) holds(prefix string) bool {
	return e.fingerprint == madeDir || e.fingerprint == fingerprint(filepath.Join(prefix, e.path))
}

// A record is the list of what is ours under a prefix. While it is open, no other install runs there.
type record struct {
	prefix  string
	lock    *os.File
	entries []entry
}

func openRecord(prefix string) (*record, error) {
	lock, err := os.Open(prefix)
	if err != nil {
		return nil, err
	}
	// Some network file systems have no such locks, which is no reason to install nothing.
	_ = syscall.Flock(int(lock.Fd()), syscall.LOCK_EX)
	r := &record{prefix: prefix, lock: lock}
	text, err := os.ReadFile(filepath.Join(prefix, recordPath))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		r.close()
		return nil, err
	}
	for line := range strings.Lines(string(text)) {
		mark, path, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " ")
		if mark == "" || mark != madeDir && !filepath.IsLocal(path) {
			r.close()
			return nil, fmt.Errorf("%s is damaged at %q\nhint: remove it, and install again with --force", filepath.Join(prefix, recordPath), line)
		}
		r.add(entry{mark, path})
	}
	return r, nil
}

func (r *record) add(e entry) {
	if !slices.Contains(r.entries, e) {
		r.entries = append(r.entries, e)
	}
}

// save writes the record, unless it would stay the same.
func (r *record) save() error {
	item := Item{Path: recordPath, Mode: 0o644}
	for _, e := range r.entries {
		item.Data = fmt.Appendf(item.Data, "%s %s\n", e.fingerprint, e.path)
	}
	if fingerprint(filepath.Join(r.prefix, recordPath)) == item.fingerprint() {
		return nil
	}
	return item.write(r.prefix)
}

func (r *record) close() { _ = r.lock.Close() }
