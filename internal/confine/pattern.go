package confine

import (
	"fmt"
	"os"
	"path"
	"slices"
	"strings"
)

// IsPattern tells whether a path to hide is a pattern: no file has that very name, and the wildcard is not in the name of a directory that exists.
func IsPattern(written string) bool {
	if !hasWildcard(written) {
		return false
	}
	for missing := written; missing != "." && missing != "/"; missing = path.Dir(missing) {
		if _, err := os.Lstat(missing); err == nil {
			return missing != written && strings.Contains(missing+"/", "**/")
		}
		if hasWildcard(path.Base(missing)) {
			return true
		}
	}
	return false
}

// SplitPattern cuts a pattern into the directory that stands for itself, and the rest from its first wildcard on.
func SplitPattern(pattern string) (dir, rest string) {
	names := strings.Split(strings.TrimRight(pattern, "/"), "/")
	first := 0
	for first < len(names)-1 && !IsPattern(strings.Join(names[:first+1], "/")) {
		first++
	}
	return strings.Join(append(names[:first:first], "."), "/"), strings.Join(names[first:], "/")
}

func hasWildcard(text string) bool { return strings.ContainsAny(text, "*?[") }

// Expand returns the paths that match a pattern now. In a name, the wildcards are the shell's, but match a leading dot
// too. The name ** stands for any number of directories, and follows no link. It fails if it cannot list a directory
// that can be entered, since a match there would be missed.
func Expand(pattern string) ([]string, error) {
	start := "."
	if path.IsAbs(pattern) {
		start = ""
	}
	names := slices.DeleteFunc(strings.Split(pattern, "/"), func(name string) bool { return name == "" })
	var found []string
	if err := expand(start, names, &found); err != nil {
		return nil, fmt.Errorf("cannot hide %q: %w", pattern, err)
	}
	slices.Sort(found)
	return slices.Compact(found), nil
}

// expand adds to found the paths that match names, starting in dir, which is "" for the root.
func expand(dir string, names []string, found *[]string) error {
	if len(names) == 0 {
		if _, err := os.Lstat(dir); err == nil {
			*found = append(*found, dir)
		}
		return nil
	}
	name, rest := names[0], names[1:]
	// A directory's own name may look like a pattern, as "notes [old]" does.
	if !hasWildcard(name) || len(rest) > 0 && name != "**" && !IsPattern(dir+"/"+name) {
		return expand(dir+"/"+name, rest, found)
	}
	entries, err := os.ReadDir(dir + "/")
	if err != nil {
		if _, closed := os.Stat(dir + "/."); closed != nil {
			return nil //nolint:nilerr // nothing in it can be reached
		}
		return err
	}
	if name == "**" && len(rest) > 0 {
		if err := expand(dir, rest, found); err != nil {
			return err
		}
	}
	for _, entry := range entries {
		matches, err := path.Match(strings.ReplaceAll(name, "[!", "[^"), entry.Name())
		switch {
		case err != nil:
			return err
		case name != "**" || len(rest) == 0:
			if matches {
				err = expand(dir+"/"+entry.Name(), rest, found)
			}
		case entry.IsDir():
			err = expand(dir+"/"+entry.Name(), names, found)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
