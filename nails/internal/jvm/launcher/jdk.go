package launcher

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// oldestRelease is the first Java release that the host runs on.
const oldestRelease = 17

// A JDK is an installed Java runtime.
type JDK struct {
	Home string
	// State changes when the runtime is replaced or patched.
	State string
}

// Of tells whether a program is java or another launcher of a Java runtime, and which.
func Of(path string) (j JDK, tool string, ok bool) {
	path, err := filepath.EvalSymlinks(path)
	tool = filepath.Base(path)
	if err != nil || !CanRunWarm(tool) {
		return j, "", false
	}
	j.Home = filepath.Dir(filepath.Dir(path))
	for _, file := range []string{"release", "lib/modules", "lib/libjava.so", "lib/server/libjvm.so"} {
		j.State += StateOf(j.Home+"/"+file) + ";"
	}
	// A script may bear the name too.
	return j, tool, strings.Trim(j.State, ";") != ""
}

// Java returns the path of the runtime's java.
func (j JDK) Java() string { return j.Home + "/bin/java" }

// Release returns the number of the runtime's release, or 0 if it does not say.
func (j JDK) Release() int {
	text, _ := os.ReadFile(j.Home + "/release")
	return releaseIn(string(text))
}

// releaseIn reads the text of a runtime's release file.
func releaseIn(text string) int {
	_, version, _ := strings.Cut("\n"+text, "\nJAVA_VERSION=\"")
	release, _ := strconv.Atoi(version[:len(version)-len(strings.TrimLeft(version, "0123456789"))])
	return release
}

// CheckRelease refuses a runtime that says it is too old. One that does not say may try.
func (j JDK) CheckRelease() error {
	if release := j.Release(); release != 0 && release < oldestRelease {
		return fmt.Errorf("the Java in %q is older than release %d", j.Home, oldestRelease)
	}
	return nil
}
