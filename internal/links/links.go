// Package links makes and removes the links that give this binary other names.
// It keeps a record of those made for nails, and never touches a file that is not ours.
// Start at [Make] and [Record]; own.go has the directory that "nailgun activate" puts on PATH.
package links

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"nailgun/internal/xdg"
	"nailgun/nails"
)

// Ours reports whether path is a link to this binary, or to another copy of it.
func Ours(path string) bool {
	_, err := os.Readlink(path)
	return err == nil && nails.LeadsToSelf(path)
}

func sameFile(a, b string) bool {
	first, err := os.Stat(a)
	second, otherErr := os.Stat(b)
	return err == nil && otherErr == nil && os.SameFile(first, second)
}

// Check returns an error if something that is not ours has the path.
func Check(path string) error {
	if _, err := os.Lstat(path); err == nil && !Ours(path) {
		return fmt.Errorf("%s exists and is no link to nailgun, so it is left alone", path)
	}
	return nil
}

// Make points a link at the binary, atomically. One beside the binary is relative.
func Make(path, binary string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	if sameFile(filepath.Dir(path), filepath.Dir(binary)) {
		binary = filepath.Base(binary)
	}
	if target, _ := os.Readlink(path); target == binary {
		return nil
	}
	unnamed := filepath.Join(filepath.Dir(path), fmt.Sprintf(".nailgun-link-%d", os.Getpid()))
	if err := os.Symlink(binary, unnamed); err != nil {
		return fmt.Errorf("cannot make the link %s: %w", path, errors.Unwrap(err))
	}
	defer os.Remove(unnamed)
	return os.Rename(unnamed, path)
}

// Warning says why a shell would not find the link by its name, or is empty if it would.
func Warning(path string) string {
	dir, name := filepath.Split(path)
	first := ""
	for _, entry := range filepath.SplitList(os.Getenv("PATH")) {
		candidate := filepath.Join(entry, name)
		switch info, err := os.Stat(candidate); {
		case sameFile(filepath.Dir(candidate), dir) && first == "":
			return ""
		case sameFile(filepath.Dir(candidate), dir):
			return fmt.Sprintf("%s comes before %s on PATH", first, path)
		case err == nil && first == "" && info.Mode().IsRegular() && info.Mode()&0o111 != 0 && !sameFile(candidate, path):
			first = candidate
		}
	}
	return filepath.Clean(dir) + " is not on PATH"
}

// The record has a directory for each nail, and in it a symbolic link to each of the nail's links.
func recordDir(name string) (string, error) {
	state, err := xdg.State()
	return filepath.Join(state, "links", name), err
}

// Record notes the link of a nail, so that it can be removed with the nail or with the binary.
func Record(path string) error {
	dir, err := recordDir(filepath.Base(path))
	if err == nil {
		err = os.MkdirAll(dir, 0o700)
	}
	for i := 0; err == nil; i++ {
		entry := filepath.Join(dir, fmt.Sprint(i))
		if err = os.Symlink(path, entry); !errors.Is(err, fs.ErrExist) {
			break
		}
		if known, _ := os.Readlink(entry); known == path {
			return nil
		}
		err = nil
	}
	return err
}

// Recorded returns a link that was made for a nail and is still ours, or "".
func Recorded(name string) string {
	dir, err := recordDir(name)
	if err != nil {
		return ""
	}
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if path, _ := os.Readlink(filepath.Join(dir, entry.Name())); Ours(path) {
			return path
		}
	}
	return ""
}

// RemoveAll removes the recorded links that lead to a binary.
func RemoveAll(binary string) error {
	dir, err := recordDir("")
	if err != nil {
		return nil // Then none can have been recorded.
	}
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if _, err := remove(entry.Name(), func(path string) bool { return sameFile(path, binary) }); err != nil {
			return err
		}
	}
	return nil
}

// Remove removes the recorded links of a nail that are still ours.
func Remove(name string) (removed []string, err error) {
	return remove(name, func(string) bool { return true })
}

func remove(name string, choose func(path string) bool) (removed []string, err error) {
	dir, err := recordDir(name)
	if err != nil {
		return nil, err
	}
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		path, _ := os.Readlink(filepath.Join(dir, entry.Name()))
		if Ours(path) {
			if !choose(path) {
				continue
			}
			if err := os.Remove(path); err != nil {
				return removed, err
			}
			removed = append(removed, path)
		}
		_ = os.Remove(filepath.Join(dir, entry.Name()))
	}
	// Each goes only if it is empty.
	for range 3 {
		_ = os.Remove(dir)
		dir = filepath.Dir(dir)
	}
	return removed, nil
}
