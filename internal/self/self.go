// Package self knows the running binary: its version, its file, and what it inherited.
// The binary starts itself in other roles, and may be replaced or deleted while it runs. Start at [Path].
package self

import (
	"cmp"
	"errors"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"syscall"

	"nailgun/internal/procfs"
)

// released is set by a release build, with -ldflags -X.
var released string

// Version returns the version and the commit, as far as the build recorded them.
func Version() (version, commit string) {
	version, commit = "devel", "unknown"
	if info, ok := debug.ReadBuildInfo(); ok {
		if number, ok := strings.CutPrefix(info.Main.Version, "v"); ok {
			version = number
		}
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				commit = setting.Value
			}
		}
	}
	return cmp.Or(released, version), commit
}

// Path returns a name by which the binary can be read or run. On Linux it is
// good even after the file is gone, as that of "go run" soon is.
func Path() (string, error) {
	if runtime.GOOS == "linux" {
		if _, err := os.Stat(procfs.Self.Path("exe")); err == nil {
			return procfs.Self.Path("exe"), nil
		}
	}
	return os.Executable()
}

// PathForOthers returns a name by which another process can run this very binary while this one lives.
func PathForOthers() string {
	path, _ := os.Executable()
	named, namedErr := os.Stat(path)
	running, runningErr := os.Stat(procfs.Self.Path("exe"))
	if namedErr == nil && runningErr == nil && os.SameFile(named, running) {
		return path
	}
	return procfs.Of(os.Getpid()).Path("exe")
}

// Watch returns a function that reports whether another file has taken the binary's place.
func Watch() (replaced func() bool) {
	path, _ := os.Executable()
	running, _ := Path()
	was, err := os.Stat(running)
	if err != nil {
		return func() bool { return false }
	}
	return func() bool {
		now, err := os.Stat(path)
		return err == nil && !os.SameFile(was, now)
	}
}

// CloseInheritedOnExec marks every descriptor above 2 as close-on-exec. Otherwise this process's
// children would hold a pipe or lock of whoever started it for as long as they run.
func CloseInheritedOnExec() {
	entries, err := os.ReadDir("/dev/fd")
	for _, entry := range entries {
		if fd, _ := strconv.Atoi(entry.Name()); fd > 2 {
			syscall.CloseOnExec(fd)
		}
	}
	for fd := 3; err != nil && fd < 1<<16; fd++ {
		syscall.CloseOnExec(fd)
	}
}

// PollerDescriptors is how many descriptors Go's poller takes. It starts with the first
// file, socket or timer, and crashes the process if they have run out by then.
const PollerDescriptors = 2

// CheckSpare fails unless that many more descriptors can be opened.
func CheckSpare(descriptors int) error {
	for range descriptors {
		fd, err := syscall.Dup(0)
		if errors.Is(err, syscall.EMFILE) {
			return err
		}
		defer syscall.Close(fd)
	}
	return nil
}
