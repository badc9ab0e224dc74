package ngtest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

// Releases lists the commits with which today's binary has to stay compatible, the oldest first.
var Releases = []string{"d942821", "a6496ca"}

// ReleasedBinDir is like BinDir, for the binary of a release. It skips
// the test where git does not have that commit, as in a source archive.
func ReleasedBinDir(t testing.TB, release string) string {
	t.Helper()
	if output, err := exec.Command("git", "-C", Source("."), "cat-file", "-e", release+"^{commit}").CombinedOutput(); err != nil {
		t.Skipf("this test needs a git checkout with the commit %s: %v: %s", release, err, output)
	}
	dir := filepath.Join(BinDir(), release)
	if os.Getenv(ownNetworkVariable) != "" {
		return dir // The test's first run has built it.
	}
	once, _ := releasedBuilds.LoadOrStore(release, sync.OnceValue(func() error { return buildRelease(release, dir) }))
	Check(t, once.(func() error)())
	return dir
}

// releasedBuilds holds, by release, a function that builds it at most once.
var releasedBuilds sync.Map

func buildRelease(release, dir string) error {
	source, err := os.MkdirTemp("", "ng-source")
	if err = errors.Join(err, os.MkdirAll(dir, 0o755)); err != nil {
		return err
	}
	defer os.RemoveAll(source)
	extract := exec.Command("sh", "-c", `git archive "$0" | tar -xf - -C "$1"`, release, source)
	extract.Dir = Source(".")
	if output, err := extract.CombinedOutput(); err != nil {
		return fmt.Errorf("extracting %s: %w\n%s", release, err, output)
	}
	// With -trimpath, Go's build cache serves the same sources in any directory.
	return build(source, dir, "-trimpath", "CGO_ENABLED=0")
}
