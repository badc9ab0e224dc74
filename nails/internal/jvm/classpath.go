package jvm

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"nailgun/nails/internal/jvm/launcher"
	"nailgun/nails/internal/process"
)

// A resolvedPath is a class path that means the same from any directory.
type resolvedPath struct {
	entries []string
	// real has every link followed, so that a link that is moved leads to another worker.
	real []string
	// archives is like real, with an empty name for each entry that is not a file.
	archives []string
	// jarBytes is a measure of how much there is to load.
	jarBytes int64
}

func resolve(program process.Program, classPath []string) (p resolvedPath, err error) {
	for _, entry := range classPath {
		entry = program.Abs(entry)
		if strings.Contains(entry, ":") {
			return p, fmt.Errorf("the class path cannot hold %q", entry)
		}
		if entry == "*" || strings.HasSuffix(entry, "/*") {
			// It matched nothing, and must not come to match as the worker starts.
			entry += "/."
		}
		archive := ""
		target, err := filepath.EvalSymlinks(entry)
		if err != nil {
			target = entry
		} else if info, err := os.Stat(target); err == nil && !info.IsDir() {
			archive, p.jarBytes = target, p.jarBytes+info.Size()
		}
		p.entries, p.real = append(p.entries, entry), append(p.real, target)
		p.archives = append(p.archives, archive)
	}
	return p, nil
}

// maxFixedFiles bounds the files of a fixedPath, each of which every call looks at.
const maxFixedFiles = 5000

// A fixedPath is a search path that the JVM reads by itself, so that the host cannot tell what was used.
type fixedPath struct {
	entries []string
	// states has the name and state of each of its files. A worker suits a call only while they are the same.
	states []string
}

func fix(program process.Program, path []string) (p fixedPath, err error) {
	if path != nil && program.Sandbox != nil {
		// The server would list directories that may lie outside the grants.
		return p, errors.New("a confined nail has a module path or a boot class path")
	}
	resolved, err := resolve(program, path)
	p.entries = resolved.entries
	for _, root := range resolved.real {
		err = cmp.Or(err, filepath.WalkDir(root, func(name string, entry fs.DirEntry, _ error) error {
			if entry == nil || !entry.IsDir() {
				p.states = append(p.states, name, launcher.StateOf(name))
			}
			if entry != nil && entry.Type() == fs.ModeSymlink {
				if info, err := os.Stat(name); err == nil && info.IsDir() {
					return fmt.Errorf("%q is a link to a directory, in which a change would go unnoticed", name)
				}
			}
			if len(p.states) > 2*maxFixedFiles {
				return fmt.Errorf("the module path or boot class path has over %d files", maxFixedFiles)
			}
			return nil
		}))
	}
	return p, err
}

// jdkSettings are the JDK's files that its classes read once.
const jdkSettings = "conf/security/java.security conf/net.properties conf/jaxp.properties lib/tzdb.dat"

// configurationStates returns the state of each file that the JDK or a library may read only once: the JDK's settings, a file
// that one of the JDK's properties names, and whatever an option such as -Dlog4j.configurationFile names.
func configurationStates(j launcher.JDK, program process.Program, options []string) (states []string) {
	for name := range strings.FieldsSeq(jdkSettings) {
		states = append(states, launcher.StateOf(j.Home+"/"+name))
	}
	for _, option := range options {
		name, value, _ := strings.Cut(option, "=")
		// A second "=" says that a file of security properties replaces the JDK's own.
		path := program.Abs(strings.TrimPrefix(strings.TrimPrefix(value, "="), "file:"))
		if strings.Contains(strings.ToLower(name), "config") || strings.HasPrefix(name, "-D") && !launcher.IsToolsProperty(name) && isRegular(path) {
			states = append(states, launcher.StateOf(path))
		}
	}
	return states
}

func isRegular(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}
