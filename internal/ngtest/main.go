// Package ngtest supports the tests that drive the built nailgun binary.
//
// A package with such tests calls [Main] from its TestMain. Each test then makes a
// [World], starts a server in it, and runs commands there:
//
//	w := ngtest.NewWorld(t)
//	w.Serve()
//	ngtest.Equal(t, w.Run("ng", "echo", "hi"), ngtest.Result{Stdout: "hi\n"})
//
// Packages are tested in parallel, so a test may assume nothing about processes,
// ports or files outside its world. Only tests may import this package.
package ngtest

import (
	"os"
	"os/signal"
	"syscall"
	"testing"

	"nailgun/internal/ngtest/slow"
)

// Main runs a package's tests, so that the commands they start inherit nothing from the test runner.
func Main(m *testing.M) {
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
	m.Run()
	if builtDir != "" {
		_ = os.RemoveAll(builtDir)
	}
}

// Slow skips a test of more than about a second under -short. The race detector
// still gets such tests with -race -short, which leaves out only the longest.
func Slow(t testing.TB) {
	t.Helper()
	slow.SkipIfShort(t)
}
