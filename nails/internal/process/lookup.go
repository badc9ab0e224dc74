package process

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// ErrNotFound means that no program has the name.
var ErrNotFound = errors.New("no such program")

// defaultPath is searched for a caller that has no PATH.
const defaultPath = "/usr/local/bin:/usr/bin:/bin"

// LookPath finds a command as a shell in the program's directory and environment
// would. On PATH it passes over links to this binary, which would only call back.
// A file that is not executable is the last resort, so that running it tells why.
func (p Program) LookPath(name string) (string, error) { return p.lookPath(name, nil) }

func (p Program) lookPath(name string, except []string) (string, error) {
	if strings.Contains(name, "/") {
		if _, err := os.Stat(p.Abs(name)); errors.Is(err, os.ErrNotExist) {
			return "", ErrNotFound
		}
		return name, nil
	}
	path, fallback := p.Getenv("PATH"), ""
	if path == "" {
		path = defaultPath
	}
	for dir := range strings.SplitSeq(path, ":") {
		if dir == "" {
			dir = "."
		}
		candidate := strings.TrimSuffix(dir, "/") + "/" + name
		full := p.Abs(candidate)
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

// LeadsToSelf reports whether path leads to this binary, or is a link to another copy of it.
func LeadsToSelf(path string) bool {
	self, err := os.Stat(selfPath())
	if info, pathErr := os.Stat(path); err == nil && pathErr == nil && os.SameFile(self, info) {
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
		if path = target; IsOwnName(filepath.Base(path)) && !isText(path) {
			return true
		}
	}
	return false
}

// IsOwnName reports whether a file name is one that a build or a release gives this binary.
func IsOwnName(name string) bool {
	return name == "nailgun" || strings.HasPrefix(name, "nailgun-") || strings.HasPrefix(name, "nailgun_")
}
