// Package confine holds what the flags of "fsbroker run" and the keys of a nail's definition
// must mean alike: a program's variables, the caller's project, and when a path
// is missing. It also carries a warm worker's hints to the server.
package confine

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"nailgun/internal/pathname"
)

// Project returns the nearest directory at or above dir that holds .git or .hg, or else dir.
// The search ends below the home directory and below a shared one such as /tmp,
// since a repository there would give away far more than a project.
func Project(dir, home string) string {
	home = pathname.Real(home)
	for above := pathname.Real(dir); above != "/" && !pathname.Within(home, above); above = filepath.Dir(above) {
		if info, err := os.Stat(above); err != nil || info.Mode()&fs.ModeSticky != 0 {
			break
		}
		for _, marker := range []string{"/.git", "/.hg"} {
			if _, err := os.Lstat(above + marker); err == nil {
				return above
			}
		}
	}
	return dir
}

// Missing tells whether a path leads to nothing, so that a grant which only tries it is skipped.
func Missing(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

// Environment returns the variables that a program gets. With clean, only those remain that hold no secret
// and that programs need to behave as usual. Each of settings is NAME, to keep, or NAME=VALUE, to set.
func Environment(env []string, clean bool, settings []string) []string {
	if clean {
		env = slices.DeleteFunc(append([]string{}, env...), func(entry string) bool {
			name, _, _ := strings.Cut(entry, "=")
			return !isHarmless(name) && !slices.Contains(settings, name)
		})
	}
	for _, setting := range settings {
		if strings.Contains(setting, "=") {
			env = Set(env, setting)
		}
	}
	return env
}

func isHarmless(name string) bool {
	switch name {
	case "PATH", "HOME", "USER", "LOGNAME", "TERM", "TZ", "LANG", "LANGUAGE":
		return true
	}
	return strings.HasPrefix(name, "LC_")
}

// CheckSettings returns an error for a setting of Environment that names no variable.
func CheckSettings(settings []string) error {
	for _, setting := range settings {
		if setting == "" || setting[0] == '=' {
			return fmt.Errorf("%q names no variable: write NAME or NAME=VALUE", setting)
		}
	}
	return nil
}

// Set returns a copy of an environment in which NAME=VALUE holds.
func Set(env []string, entry string) []string {
	name, _, _ := strings.Cut(entry, "=")
	return append(slices.DeleteFunc(slices.Clone(env), func(old string) bool { return strings.HasPrefix(old, name+"=") }), entry)
}

// Lookup returns a variable of an environment, and whether it is set.
func Lookup(env []string, name string) (string, bool) {
	for _, entry := range env {
		if value, ok := strings.CutPrefix(entry, name+"="); ok {
			return value, true
		}
	}
	return "", false
}
