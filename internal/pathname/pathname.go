// Package pathname compares paths as text. It assumes that they are absolute and hold no links or dots.
package pathname

import "strings"

// Within tells whether path is dir or lies beneath it. The root may be written as "/" or as "".
func Within(path, dir string) bool {
	rest, found := strings.CutPrefix(path, strings.TrimSuffix(dir, "/"))
	return found && (rest == "" || rest[0] == '/')
}
