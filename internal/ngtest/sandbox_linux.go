package ngtest

import (
	"testing"

	"golang.org/x/sys/unix"
)

// NeedSandbox asks for a kernel that can run the sandbox.
func NeedSandbox(t testing.TB) {
	t.Helper()
	version, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION)
	if errno != 0 || version < 6 {
		Missing(t, "Landlock version 6, of Linux 6.12")
	}
}

// NewSandboxWorld makes a world for an ordinary user, on a kernel that can run the sandbox.
func NewSandboxWorld(t testing.TB) *World {
	t.Helper()
	NeedSandbox(t)
	return NewUserWorld(t)
}
