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

// ReleasedCommit is the release with which today's binary has to stay compatible.
const ReleasedCommit = "d942821"

// ReleasedBinDir is like BinDir, for the binary of ReleasedCommit. It skips
// the test where git does not have that commit, as in a source archive.
func ReleasedBinDir(t testing.TB) string {
	t.Helper()
	if output, err := exec.Command("git", "-C", Source("."), "cat-file", "-e", ReleasedCommit+"^{commit}").CombinedOutput(); err != nil {
		t.Skipf("this test needs a git checkout with the commit %s: %v: %s", ReleasedCommit, err, output)
	}
	dir, err := buildReleased()
	Check(t, err)
	return dir
}

var buildReleased = sync.OnceValues(func() (string, error) {
	dir := filepath.Join(BinDir(), "released")
	source, err := os.MkdirTemp("", "ng-source")
	if err = errors.Join(err, os.MkdirAll(dir, 0o755)); err != nil {
		return "", err
	}
	defer os.RemoveAll(source)
	extract := exec.Command("sh", "-c", `git archive "$0" | tar -xf - -C "$1"`, ReleasedCommit, source)
	extract.Dir = Source(".")
	if output, err := extract.CombinedOutput(); err != nil {
		return "", fmt.Errorf("extracting %s: %w\n%s", ReleasedCommit, err, output)
	}
	// With -trimpath, Go's build cache serves the same sources in any directory.
	return dir, build(source, dir, "-trimpath", "CGO_ENABLED=0")
})
