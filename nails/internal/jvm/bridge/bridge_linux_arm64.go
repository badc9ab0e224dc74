package bridge

import "golang.org/x/sys/unix"

const elfMachine = unix.EM_AARCH64

// olderCalls are the harmless system calls that only this architecture has.
func olderCalls() []uint32 { return nil }
