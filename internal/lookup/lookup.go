// Package lookup finds the file that a command's name stands for, as a shell does, and tells
// the links that would only lead back to this binary. The server and ng must find the same file. Start at [Find].
package lookup

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/internal/self"
)

// ErrNotFound means that no program has the name.
var ErrNotFound = errors.New("no such program")

// defaultPath is searched for a caller that has no PATH.
const defaultPath = "/usr/local/bin:/usr/bin:/bin"

// Abs resolves a path against a directory, without cleaning away ".." after a link.
func Abs(dir, path string) string {
	if strings.HasPrefix(path, "/") {
		return path
	}
	return dir + "/" + path
}

// Find finds a command as a shell with this PATH and working directory would. On PATH it passes
// over the excepted files, and over links to this binary, which would only call back.
// A file that is not executable is the last resort, so that running it tells why.
func Find(name, path, workDir string, except ...string) (string, error) {
	if strings.Contains(name, "/") {
		if _, err := os.Stat(Abs(workDir, name)); errors.Is(err, os.ErrNotExist) {
			return "", ErrNotFound
		}
		return name, nil
	}
	fallback := ""
	if path == "" {
		path = defaultPath
	}
	for dir := range strings.SplitSeq(path, ":") {
		if dir == "" {
			dir = "."
		}
		candidate := strings.TrimSuffix(dir, "/") + "/" + name
		full := Abs(workDir, candidate)
		if info, err := os.Stat(full); err != nil || !info.Mode().IsRegular() || slices.Contains(except, candidate) {
			continue
		}
		if name != "nailgun" && name != "fsbroker" && LeadsToSelf(full) {
			continue
		}
		if unix.Access(full, unix.X_OK) == nil {
			return candidate, nil
		}
		if fallback == "" {
			fallback = candidate
		}
	}
	if fallback == "" {
		return "", ErrNotFound
	}
	return fallback, nil
}

// IsLinkedFirst reports whether a program that searches PATH for a command would find a link to this binary.
func IsLinkedFirst(name, path, workDir string) bool {
	for dir := range strings.SplitSeq(path, ":") {
		candidate := Abs(workDir, cmp.Or(dir, ".")+"/"+name)
		if !strings.Contains(name, "/") && unix.Access(candidate, unix.X_OK) == nil {
			return LeadsToSelf(candidate)
		}
	}
	return false
}

// LeadsToSelf reports whether path leads to this binary, or is a link to another copy of it.
func LeadsToSelf(path string) bool {
	binary, _ := self.Path()
	own, err := os.Stat(binary)
	if info, pathErr := os.Stat(path); err == nil && pathErr == nil && os.SameFile(own, info) {
		return true
	}
	for range 40 {
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if !filepath.IsAbs(target) {
			target = filepath.Dir(path) + "/" + target
		}
		path = target
		if IsOwnName(filepath.Base(path)) && !IsText(path) {
			return true
		}
	}
	return false
}

// IsOwnName reports whether a file name is one that a build or a release gives this binary.
func IsOwnName(name string) bool {
	return name == "nailgun" || strings.HasPrefix(name, "nailgun-") || strings.HasPrefix(name, "nailgun_")
}

// IsText tells a script from a binary as shells do: its start holds no NUL byte.
func IsText(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	var start [80]byte
	n, _ := file.Read(start[:])
	return !slices.Contains(start[:n], 0)
}
