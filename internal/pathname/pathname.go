// Package pathname compares, resolves and quotes paths. It exists so that grants, hints and lists
// agree on what lies within what, and on how a path is shown. It assumes that paths are absolute. Start at [Within].
package pathname

import (
	"path/filepath"
	"strings"
)

// Within tells whether path is dir or lies beneath it, going by their text alone.
// The root may be written as "/" or as "".
func Within(path, dir string) bool {
	rest, found := strings.CutPrefix(path, strings.TrimSuffix(dir, "/"))
	return found && (rest == "" || rest[0] == '/')
}

// Real follows the links in as much of a path as exists.
func Real(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil || filepath.Dir(path) == path {
		return resolved
	}
	return filepath.Join(Real(filepath.Dir(path)), filepath.Base(path))
}
