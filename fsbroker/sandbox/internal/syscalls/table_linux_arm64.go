package syscalls

import "golang.org/x/sys/unix"

// Arch is how a seccomp filter names this architecture.
const Arch = unix.AUDIT_ARCH_AARCH64

// olderCalls has no rows here, since this architecture has only the *at calls.
func olderCalls(Options) []Call { return nil }
