// Package sigaction reads and sets what a signal does to this process, behind the back of Go's runtime,
// which can neither give a signal its default action back nor tell that one was ignored. Start at [Swap].
package sigaction

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// An Action is the kernel's struct sigaction. Its zero value is the default action.
type Action struct{ Handler, Flags, Restorer, Mask uint64 }

// Ignore is the handler SIG_IGN. Functions lie above it.
const Ignore = 1

// Swap returns a signal's action, and sets another unless that is nil.
func Swap(sig syscall.Signal, action *Action) (before Action) {
	_, _, _ = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(sig),
		uintptr(unsafe.Pointer(action)), uintptr(unsafe.Pointer(&before)), unsafe.Sizeof(before.Mask), 0, 0)
	return before
}

// Ignored tells whether this process ignores a signal.
func Ignored(sig syscall.Signal) bool { return Swap(sig, nil).Handler == Ignore }
