package relay

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/internal/sigaction"
)

// This file is for a process whose Go runtime has not started yet. Nothing in it allocates.

// early holds the pipe and the witness that [Catch] and [NewWitness] then take over. Its zero value has neither.
var early struct {
	pipe    [2]int32
	witness int
}

// The runtime sets a signal's action through the C function that this points to, which cgo would provide. If that answers
// EINVAL, the runtime asks the kernel itself. Here it is one that does nothing for the signals in keptFromRuntime.
//
//go:linkname runtimeSigaction _cgo_sigaction
var runtimeSigaction uintptr

var keptFromRuntime [len(seen)]bool

// sigactionFilter returns the address of that function, which is written in assembly.
func sigactionFilter() uintptr

// restorer returns the address to which a handler returns, or 0 where the kernel provides that.
func restorer() uintptr

// CatchEarly is [Catch] and [NewWitness] before the runtime's start, and keeps the runtime from taking the signals over.
// Otherwise one that came during that start would end the process. If it reports false, it has changed nothing.
func CatchEarly(signals []syscall.Signal) bool {
	if _, _, errno := syscall.RawSyscall(unix.SYS_PIPE2, uintptr(unsafe.Pointer(&early.pipe)), unix.O_CLOEXEC|unix.O_NONBLOCK, 0); errno != 0 {
		return false
	}
	caughtFD, early.witness = int64(early.pipe[1]), cloneWitness()
	const onStack, restart, hasRestorer = 0x8000000, 0x10000000, 0x4000000
	action := sigaction.Action{Handler: uint64(handler()), Flags: onStack | restart, Restorer: uint64(restorer()), Mask: ^uint64(0)}
	if action.Restorer != 0 {
		action.Flags |= hasRestorer
	}
	for _, sig := range signals {
		sigaction.Swap(sig, &action)
		keptFromRuntime[sig] = true
	}
	runtimeSigaction = sigactionFilter()
	return true
}

// EarlySignals returns a descriptor that is readable once [CatchEarly] has caught a signal.
func EarlySignals() int { return int(early.pipe[0]) }

// EndEarly ends the witness of a process that exits without starting the runtime.
func EndEarly() {
	if early.witness == 0 {
		return
	}
	_, _, errno := syscall.RawSyscall(unix.SYS_KILL, uintptr(early.witness), uintptr(unix.SIGKILL), 0)
	for done := errno != 0; !done; done = errno != unix.EINTR {
		_, _, errno = syscall.RawSyscall(unix.SYS_WAIT4, uintptr(early.witness), 0, unix.WCLONE)
	}
}
