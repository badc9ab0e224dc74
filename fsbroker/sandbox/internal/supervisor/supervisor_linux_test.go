package supervisor

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/landlock"
	"nailgun/internal/ngtest"
	"nailgun/internal/pathname"
	"nailgun/internal/procfs"
)

// inGrants makes files in a new working directory, and opens grants there along with a private directory.
func inGrants(t *testing.T, files []string, grants ...broker.Grant) (dir string, view *broker.View, private *privateDir) {
	dir = pathname.Real(t.TempDir())
	t.Chdir(dir)
	t.Setenv("TMPDIR", t.TempDir())
	for _, file := range files {
		ngtest.Check(t, os.WriteFile(file, []byte(file), 0o755))
	}
	ns, err := broker.New(grants)
	ngtest.Check(t, err)
	t.Cleanup(ns.Close)
	private, err = newPrivateDir()
	ngtest.Check(t, err)
	t.Cleanup(private.remove)
	return dir, &broker.View{Namespace: ns}, private
}

func lookUp(t *testing.T, view *broker.View, path string) *broker.File {
	file, err := view.Lookup(nil, path, false)
	ngtest.Check(t, err)
	t.Cleanup(file.Close)
	return file
}

func TestAStandInListsOnlyGrantsAndStaysUpToDate(t *testing.T) {
	dir, view, private := inGrants(t, []string{"granted", "secret"}, broker.Grant{Path: "granted"}, broker.Grant{Path: "new", Access: broker.Create})
	list := func() string {
		fd, err := private.open(view, lookUp(t, view, dir), unix.O_DIRECTORY)
		ngtest.Check(t, err)
		standIn := os.NewFile(uintptr(fd), "stand-in")
		defer standIn.Close()
		inside, _ := private.mirrored(procfs.Self.Link(fmt.Sprint("fd/", fd)))
		ngtest.Equal(t, inside, dir)
		names, err := standIn.Readdirnames(0)
		ngtest.Check(t, err)
		slices.Sort(names)
		return strings.Join(names, " ")
	}
	ngtest.Check(t, os.WriteFile("new", nil, 0o644))
	ngtest.Equal(t, list(), "granted new")
	ngtest.Check(t, os.Remove("new"))
	ngtest.Equal(t, list(), "granted")
}

func TestABinaryWithoutALandlockRuleRunsFromACopy(t *testing.T) {
	ngtest.NeedSandbox(t)
	dir, view, private := inGrants(t, []string{"early", "secret"}, broker.Grant{Path: "."}, broker.Grant{Path: "secret", Access: broker.Hide})
	var e executables
	ruleset, err := e.makeRuleset(landlock.Probe(), view.Namespace, private)
	ngtest.Check(t, err)
	unix.Close(ruleset)
	ngtest.Check(t, os.WriteFile("late", []byte("late"), 0o755))
	for name, wantsCopy := range map[string]bool{"early": false, "late": true} {
		path, err := e.runnablePath(view, lookUp(t, view, dir+"/"+name))
		ngtest.Check(t, err)
		ngtest.Equal(t, pathname.Within(path, private.path), wantsCopy)
		content, err := os.ReadFile(path)
		ngtest.Check(t, err)
		ngtest.Equal(t, string(content), name)
	}
}
