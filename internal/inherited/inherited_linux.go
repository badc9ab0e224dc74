// Package inherited remembers what this process got from its parent and Go's runtime then changed: ignored
// and blocked signals, closed standard descriptors, and the limit on open files. With that, a program
// that takes this process's place starts as it would have in the first place.
//
// Some of it belongs to the first thread, so the package locks the main goroutine to that thread, and
// assumes that its functions are called there. A role that needs none of them may unlock it. Start at [Restore].
package inherited

import (
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"

	"nailgun/internal/sigaction"
)

const lastSignal = 64

// atStart is filled in before Go's runtime starts; see start_linux.go. In a build with cgo it stays empty,
// and then only SIGHUP, SIGINT and the stop signals are known to be ignored, since the runtime leaves those.
var atStart record

type record struct {
	seen    uint64
	blocked uint64
	flags   [3]int64                     // the result of F_GETFD for each standard descriptor
	actions [lastSignal]sigaction.Action // of signal 1 and up
}

func init() { runtime.LockOSThread() }

// Signals returns those that were ignored and blocked. Signal n is bit n-1.
func Signals() (ignored, blocked uint64) {
	if atStart.seen == 0 {
		var mask unix.Sigset_t
		_ = unix.PthreadSigmask(unix.SIG_BLOCK, nil, &mask)
		for sig := range lastSignal {
			atStart.actions[sig] = sigaction.Swap(syscall.Signal(sig+1), nil)
		}
		atStart.seen, atStart.blocked = 1, mask.Val[0]
	}
	for sig := range lastSignal {
		if atStart.actions[sig].Handler == sigaction.Ignore {
			ignored |= 1 << sig
		}
	}
	return ignored, atStart.blocked
}

// Ignored reports whether a signal was ignored.
func Ignored(sig syscall.Signal) bool {
	ignored, _ := Signals()
	return ignored&(1<<(sig-1)) != 0
}

// ClosedStream reports whether stdin, stdout or stderr was closed. The runtime has opened /dev/null in its place.
func ClosedStream() bool { return min(atStart.flags[0], atStart.flags[1], atStart.flags[2]) < 0 }

// faults are the signals that Go needs while it runs.
const faults = 1<<(unix.SIGSEGV-1) | 1<<(unix.SIGBUS-1) | 1<<(unix.SIGFPE-1)

// RestoreSignals ignores and blocks again what was, apart from faults and the excepted signals.
func RestoreSignals(except ...syscall.Signal) {
	ignored, blocked := Signals()
	kept := uint64(faults)
	for _, sig := range except {
		kept |= 1 << (sig - 1)
	}
	ignore(ignored &^ kept)
	if blocked != 0 {
		block(blocked &^ faults)
	}
}

// RestoreFileLimit lowers the soft limit on open files again, which Go raises.
func RestoreFileLimit() {
	_ = syscall.Exec("", nil, nil) // It does that first, and then fails.
}

// Restore puts everything back. Only an exec may follow.
func Restore() {
	for fd, flags := range atStart.flags {
		if flags < 0 {
			syscall.CloseOnExec(fd)
		}
	}
	SetSignals(Signals())
}

// SetSignals makes these the ignored and the blocked signals of a program that is executed next.
func SetSignals(ignored, blocked uint64) {
	for sig := syscall.Signal(1); sig <= lastSignal; sig++ {
		// A handler would drop a signal that comes before the exec.
		if ignored&(1<<(sig-1)) == 0 {
			sigaction.Swap(sig, &sigaction.Action{})
		}
	}
	ignore(ignored)
	block(blocked)
}

func ignore(signals uint64) {
	for sig := syscall.Signal(1); sig <= lastSignal; sig++ {
		if signals&(1<<(sig-1)) != 0 {
			sigaction.Swap(sig, &sigaction.Action{Handler: sigaction.Ignore})
		}
	}
}

func block(signals uint64) {
	var mask unix.Sigset_t
	mask.Val[0] = signals
	_ = unix.PthreadSigmask(unix.SIG_SETMASK, &mask, nil) // It fails only for a bad address.
}
