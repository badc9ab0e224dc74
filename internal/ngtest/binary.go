package ngtest

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"

	"nailgun/internal/ngtest/slow"
)

// Raced is true under the race detector, which then watches the built binary too.
var Raced = slow.Raced()

// ownNetworkVariable passes BinDir to a test that is run again, as in a network namespace.
const ownNetworkVariable = "NAILGUN_TEST_OWN_NETWORK"

// startDir is the tested package's directory, wherever a test may go later.
var startDir, _ = os.Getwd()

// Source returns the absolute path of a file that is named from the top of the checkout.
func Source(name string) string {
	for dir := startDir; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return filepath.Join(dir, name)
		}
	}
	panic("no go.mod above " + startDir)
}

// builtDir is what Main has to remove.
var builtDir string

// BinDir returns a directory that holds the built binary with its links ng and fsbroker.
// Every user may read it. It lasts until the package's tests end, so they may keep
// what they build once in it. The first call builds, and panics if that fails.
func BinDir() string { return binDir() }

var binDir = sync.OnceValue(func() string {
	if dir := os.Getenv(ownNetworkVariable); dir != "" {
		return dir
	}
	dependOnSources()
	flag, cgo := "-race=false", "CGO_ENABLED=0"
	if Raced {
		flag, cgo = "-race", "CGO_ENABLED=1"
	}
	var err error
	if builtDir, err = os.MkdirTemp("", "ng-bin"); err == nil {
		err = build(Source("."), builtDir, flag, cgo)
	}
	if err != nil {
		_ = os.RemoveAll(builtDir)
		panic(err)
	}
	return builtDir
})

// dependOnSources keeps go test from reusing a result after the binary's sources have changed.
// It watches only the files that the test process itself has looked at.
func dependOnSources() {
	_ = filepath.WalkDir(Source("."), func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (entry.Name() == ".git" || entry.Name() == "testdata"):
			return filepath.SkipDir
		case !strings.HasSuffix(path, "_test.go"):
			_, _ = os.Stat(path)
		}
		return nil
	})
}

// build puts the binary of the checkout at source, and its links, in dir.
// The go command gets one more flag, and cgo as a variable.
func build(source, dir, flag, cgo string) error {
	// Unlike go build, go run keeps what it links in the build cache, so all packages share one link.
	cmd := exec.Command("go", "run", flag, "-exec", `sh -c 'cp "$0" "$BINARY" && chmod 755 "$BINARY"'`, ".")
	cmd.Dir = source
	cmd.Env = append(cmd.Environ(), cgo, "BINARY="+filepath.Join(dir, "nailgun"))
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building nailgun: %w\n%s", err, out)
	}
	for _, link := range []string{"ng", "fsbroker"} {
		if err := os.Symlink("nailgun", filepath.Join(dir, link)); err != nil {
			return err
		}
	}
	return os.Chmod(dir, 0o755)
}
