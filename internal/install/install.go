// Package install puts files under a prefix and takes them away again. A record
// under the prefix tells what is ours; nothing else is changed unless it is forced.
// Start at [Install]; record.go has the record's format.
package install

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// An Item is a file or a symbolic link to install.
type Item struct {
	// Path is relative to the prefix.
	Path string
	Data []byte
	Mode fs.FileMode
	// Target makes it a link.
	Target string
}

// Install makes the items exist, and returns how many it had to write. It checks
// them all before it writes any, and replaces each atomically.
func Install(prefix string, items []Item, force bool) (written int, err error) {
	missing := missingDirs(prefix)
	if err := os.MkdirAll(prefix, 0o755); err != nil {
		return 0, err
	}
	r, err := openRecord(prefix)
	if err != nil {
		return 0, err
	}
	defer r.close()

	var todo []Item
	var foreign []string
	for _, item := range items {
		path := filepath.Join(prefix, item.Path)
		switch now := fingerprint(path); {
		case now == item.fingerprint():
		case now == notAFile:
			return 0, fmt.Errorf("%s is in the way, and is neither a link nor a file that can be read", path)
		case now == "" || force || slices.Contains(r.entries, entry{now, item.Path}):
			todo = append(todo, item)
		default:
			foreign = append(foreign, path)
		}
	}
	if foreign != nil {
		return 0, fmt.Errorf("nothing was installed, since these are not ours:\n  %s\nhint: --force replaces them", strings.Join(foreign, "\n  "))
	}

	// The record is written first and keeps its old entries, so an interrupted run can be repeated.
	for _, item := range append(items, Item{Path: recordPath}) {
		missing = append(missing, missingDirs(filepath.Dir(filepath.Join(prefix, item.Path)))...)
		if item.Path != recordPath {
			r.add(entry{item.fingerprint(), item.Path})
		}
	}
	for _, dir := range missing {
		relative, _ := filepath.Rel(prefix, dir)
		r.add(entry{madeDir, relative})
	}
	if err := r.save(); err != nil {
		return 0, err
	}
	for _, item := range todo {
		if err := item.write(prefix); err != nil {
			return written, err
		}
		written++
	}
	r.entries = slices.DeleteFunc(r.entries, func(e entry) bool { return !e.holds(prefix) })
	return written, r.save()
}

// missingDirs lists a directory and those above it, as far as they do not exist.
func missingDirs(dir string) (missing []string) {
	for _, err := os.Lstat(dir); errors.Is(err, fs.ErrNotExist); _, err = os.Lstat(dir) {
		missing, dir = append(missing, dir), filepath.Dir(dir)
	}
	return missing
}

func (item Item) write(prefix string) (err error) {
	path := filepath.Join(prefix, item.Path)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	// The lock on the prefix makes one name enough, and the next run clears up after a crash.
	replacement := filepath.Join(filepath.Dir(path), ".nailgun-new")
	_ = os.Remove(replacement)
	defer os.Remove(replacement)
	if item.Target != "" {
		err = os.Symlink(item.Target, replacement)
	} else {
		err = writeSynced(replacement, item.Data, item.Mode)
	}
	if err != nil {
		return fmt.Errorf("cannot install %s: %w", path, err)
	}
	return os.Rename(replacement, path)
}

func writeSynced(path string, data []byte, mode fs.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Sync(), file.Close())
}

// Installed reports whether the prefix has a record.
func Installed(prefix string) bool {
	_, err := os.Stat(filepath.Join(prefix, recordPath))
	return err == nil
}

// Uninstall removes what was installed, and the directories made for it that are
// then empty. It returns the files that it kept because they were changed since.
func Uninstall(prefix string) (kept []string, err error) {
	r, err := openRecord(prefix)
	if err != nil {
		return nil, err
	}
	defer r.close()
	var dirs []string
	for _, e := range r.entries {
		switch path := filepath.Join(prefix, e.path); {
		case e.fingerprint == madeDir:
			dirs = append(dirs, path)
		case e.holds(prefix):
			if err := os.Remove(path); err != nil {
				return nil, err
			}
		default:
			kept = append(kept, path)
		}
	}
	if err := os.Remove(filepath.Join(prefix, recordPath)); err != nil {
		return nil, err
	}
	slices.Sort(dirs)
	for _, dir := range slices.Backward(dirs) {
		_ = syscall.Rmdir(dir)
	}
	return slices.DeleteFunc(kept, func(path string) bool { return fingerprint(path) == "" }), nil
}
