package relay

import (
	"fmt"
	"os"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"nailgun/internal/sigaction"
)

// caughtFD is the pipe to which the handler writes the number of each signal, as one byte.
var caughtFD int64

// seen is marked by the handler at the number of each signal.
var seen [65]bool

// Seen reports whether [Catch] has caught a signal, even if its channel has not passed that on yet.
func Seen(sig syscall.Signal) bool { return seen[sig] }

// handler returns the address of a signal handler that is written in assembly.
func handler() uintptr

// Catch collects signals, except those that this process ignores. A process calls it once.
//
// It stands in for os/signal, which starts two threads and wakes one of them for each signal
// that it is asked for. That takes a sixth of a short call's time.
func Catch(signals ...syscall.Signal) (<-chan os.Signal, error) {
	pipe := [2]int{int(early.pipe[0]), int(early.pipe[1])}
	if caughtFD == 0 {
		if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC|unix.O_NONBLOCK); err != nil {
			return nil, fmt.Errorf("cannot make a pipe for signals: %w", err)
		}
	}
	caughtFD = int64(pipe[1])
	CatchToo(slices.DeleteFunc(slices.Clone(signals), sigaction.Ignored)...)
	caught := make(chan os.Signal)
	go func() {
		numbers := os.NewFile(uintptr(pipe[0]), "signals")
		for waiting := make([]byte, 4096); ; {
			n, err := numbers.Read(waiting)
			if err != nil {
				return
			}
			// Repeats merge, or a storm of one signal would fill the pipe and crowd out the others.
			for _, number := range slices.Compact(waiting[:n]) {
				caught <- syscall.Signal(number)
			}
		}
	}()
	return caught, nil
}

// CatchToo adds signals to those that [Catch] collects, even if they are ignored.
func CatchToo(signals ...syscall.Signal) {
	// Go's own action has the flags that its threads need, such as a stack for signals.
	action := sigaction.Swap(unix.SIGSEGV, nil)
	action.Handler = uint64(handler())
	for _, sig := range signals {
		sigaction.Swap(sig, &action)
	}
}
