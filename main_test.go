package main

import (
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"slices"
	"syscall"
	"testing"
)

// binDir holds the built binary with its links ng and fsbroker. Every user may read it.
var binDir string

// raced is true under the race detector, which then watches the built binary too.
var raced = func() bool {
	info, _ := debug.ReadBuildInfo()
	return slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}()

// ownNetworkVariable passes binDir to a test that is run again in a network namespace.
const ownNetworkVariable = "NAILGUN_TEST_OWN_NETWORK"

func TestMain(m *testing.M) {
	// A handled signal is reset in children, where one that a test runner ignores would stay ignored.
	for _, sig := range []os.Signal{syscall.SIGINT, syscall.SIGHUP} {
		if signal.Ignored(sig) {
			signal.Notify(make(chan os.Signal, 1), sig)
		}
	}
	signal.Notify(make(chan os.Signal, 1), syscall.SIGTSTP, syscall.SIGTTIN, syscall.SIGTTOU)
	syscall.Umask(0o022)
	// Nor do commands get the descriptors that a runner left open.
	for fd := 3; fd < 1024; fd++ {
		syscall.CloseOnExec(fd)
	}
	if binDir = os.Getenv(ownNetworkVariable); binDir != "" {
		os.Exit(m.Run())
	}
	var err error
	if binDir, err = os.MkdirTemp("", "ng-bin"); err == nil {
		err = build(binDir)
	}
	code := 1
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
	} else {
		code = m.Run()
	}
	_ = os.RemoveAll(binDir)
	os.Exit(code)
}

func build(dir string) error {
	flag, cgo := "-race=false", "CGO_ENABLED=0"
	if raced {
		flag, cgo = "-race", "CGO_ENABLED=1"
	}
	cmd := exec.Command("go", "build", flag, "-o", filepath.Join(dir, "nailgun"), ".")
	cmd.Env = append(os.Environ(), cgo)
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("go build: %w\n%s", err, out)
	}
	for _, link := range []string{"ng", "fsbroker"} {
		if err := os.Symlink("nailgun", filepath.Join(dir, link)); err != nil {
			return err
		}
	}
	return os.Chmod(dir, 0o755)
}
