package bridge

import "golang.org/x/sys/unix"

// olderCalls are the harmless system calls that only this architecture has.
func olderCalls() []uint32 {
	return []uint32{unix.SYS_STAT, unix.SYS_LSTAT, unix.SYS_READLINK, unix.SYS_ACCESS, unix.SYS_DUP2, unix.SYS_PIPE}
}
