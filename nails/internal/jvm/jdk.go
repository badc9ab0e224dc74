package jvm

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"nailgun/nails/internal/warm"
)

// oldestRelease is the first Java release that the host runs on.
const oldestRelease = 17

// A jdk is an installed Java runtime.
type jdk struct {
	home string
	// state changes when the runtime is replaced or patched.
	state string
}

// launcherOf tells whether a program is java or another launcher of a Java runtime, and which.
func launcherOf(path string) (j jdk, tool string, ok bool) {
	path, err := filepath.EvalSymlinks(path)
	if tool = filepath.Base(path); err != nil || !isLauncher(tool) {
		return j, "", false
	}
	j.home = filepath.Dir(filepath.Dir(path))
	for _, file := range []string{"release", "lib/modules", "lib/libjava.so", "lib/server/libjvm.so"} {
		j.state += warm.StateOf(j.home+"/"+file) + ";"
	}
	// A script may bear the name too.
	return j, tool, strings.Trim(j.state, ";") != ""
}

func (j jdk) java() string { return j.home + "/bin/java" }

// release returns the number of the runtime's release, or 0 if it does not say.
func (j jdk) release() int {
	text, _ := os.ReadFile(j.home + "/release")
	return releaseIn(string(text))
}

// releaseIn reads the text of a runtime's release file.
func releaseIn(text string) int {
	_, version, _ := strings.Cut("\n"+text, "\nJAVA_VERSION=\"")
	release, _ := strconv.Atoi(version[:len(version)-len(strings.TrimLeft(version, "0123456789"))])
	return release
}

// checkRelease refuses a runtime that says it is too old. One that does not say may try.
func (j jdk) checkRelease() error {
	if release := j.release(); release != 0 && release < oldestRelease {
		return fmt.Errorf("the Java in %q is older than release %d", j.home, oldestRelease)
	}
	return nil
}
