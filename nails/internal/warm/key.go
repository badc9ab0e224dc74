package warm

import (
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"nailgun/nails/internal/process"
)

// A Key is a digest of values that must be equal for two calls to share something.
type Key [sha256.Size]byte

// KeyOf makes a key of lists of strings.
func KeyOf(lists ...[]string) Key {
	var text []byte
	for _, list := range lists {
		for _, item := range list {
			text = append(append(text, item...), 0)
		}
		text = fmt.Appendf(text, "%d\x00", len(list))
	}
	return sha256.Sum256(text)
}

// libraryVariables are those that the C library or the dynamic linker reads once and keeps.
const libraryVariables = "HOME LANG LANGUAGE LC_* LOCPATH GCONV_PATH TZ TZDIR LD_* DYLD_* GLIBC_* MALLOC_*"

// KeyFor makes the key of a program's workers. To the runtime's own lists it adds the nail's settings, and
// the variables that are read only at start: the C library's, and those that the patterns match.
func KeyFor(program process.Program, patterns string, lists ...[]string) Key {
	fixed := fixedVariables(program, patterns)
	var dir []string
	if fixesDir(program, fixed) {
		dir = []string{program.Dir}
	}
	return KeyOf(slices.Concat(lists, [][]string{program.KeyFlags, dir, fixed, program.Sandbox})...)
}

// FixesDir reports whether the key from [KeyFor] includes the program's directory, so that its workers must start there.
func FixesDir(program process.Program, patterns string) bool {
	return fixesDir(program, fixedVariables(program, patterns))
}

func fixedVariables(program process.Program, patterns string) []string {
	return Variables(program.Env, func(name string) bool { return Matches(libraryVariables, name) || Matches(patterns, name) })
}

func fixesDir(program process.Program, fixed []string) bool {
	// A sandbox shows the directory that it was started in.
	return program.Sandbox != nil || slices.ContainsFunc(fixed, holdsRelativePath)
}

func holdsRelativePath(entry string) bool {
	name, value, _ := strings.Cut(entry, "=")
	isPath := name == "LD_PRELOAD" || slices.ContainsFunc([]string{"PATH", "HOME", "BASE", "PREFIX"}, func(suffix string) bool {
		return strings.HasSuffix(name, suffix)
	})
	return isPath && value != "" && slices.ContainsFunc(strings.Split(value, ":"), func(path string) bool { return !filepath.IsAbs(path) })
}

// Variables returns the chosen entries of an environment, sorted by name, since shells order them as they like.
func Variables(env []string, chosen func(name string) bool) (entries []string) {
	nameOf := func(entry string) string {
		name, _, _ := strings.Cut(entry, "=")
		return name
	}
	for _, entry := range env {
		if chosen(nameOf(entry)) {
			entries = append(entries, entry)
		}
	}
	slices.SortStableFunc(entries, func(a, b string) int { return strings.Compare(nameOf(a), nameOf(b)) })
	return entries
}

// Matches reports whether a word is one of the patterns, which spaces separate. A final star stands for any ending.
func Matches(patterns, word string) bool {
	for pattern := range strings.FieldsSeq(patterns) {
		if prefix, open := strings.CutSuffix(pattern, "*"); word == pattern || open && strings.HasPrefix(word, prefix) {
			return true
		}
	}
	return false
}
