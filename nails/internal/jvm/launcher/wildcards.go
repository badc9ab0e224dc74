package launcher

import (
	"errors"
	"os"
	"strings"

	"nailgun/nails/internal/process"
)

// expandWildcards replaces each entry "DIR/*" by the jars in DIR, in the directory's own order, as the launcher does.
func expandWildcards(program process.Program, classPath string) (string, error) {
	entries := strings.Split(classPath, ":")
	for i, entry := range entries {
		if entry != "*" && !strings.HasSuffix(entry, "/*") {
			continue
		}
		if program.Sandbox != nil {
			// The server would list a directory that may lie outside the grants.
			return "", errors.New("the class path of a confined nail has a wildcard")
		}
		if _, err := os.Stat(program.Abs(entry)); err == nil {
			continue
		}
		prefix := strings.TrimSuffix(entry, "*")
		if jars := jarsIn(program.Abs(prefix+"."), prefix); len(jars) > 0 {
			entries[i] = strings.Join(jars, ":")
		}
	}
	return strings.Join(entries, ":"), nil
}

func jarsIn(path, prefix string) (jars []string) {
	dir, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer dir.Close()
	names, _ := dir.Readdirnames(0)
	for _, name := range names {
		if (strings.HasSuffix(name, ".jar") || strings.HasSuffix(name, ".JAR")) && !strings.Contains(name, ":") {
			jars = append(jars, prefix+name)
		}
	}
	return jars
}
