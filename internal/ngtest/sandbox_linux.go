package ngtest

import (
	"testing"

	"golang.org/x/sys/unix"
)

// NeedSandbox asks for a kernel that can run the sandbox.
func NeedSandbox(t testing.TB) {
	t.Helper()
	_, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION)
	if errno != 0 {
		Missing(t, "Landlock")
	}
}

// NewSandboxWorld makes a world for an ordinary user, on a kernel that can run the sandbox.
func NewSandboxWorld(t testing.TB) *World {
	t.Helper()
	NeedSandbox(t)
	return NewUserWorld(t)
}
