package intercept

import (
	"os"
	"os/signal"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// catchContinue keeps the timers below running. The kernel suspends one whose signal the process ignores.
var catchContinue sync.Once

// stayAwake has the kernel send this process SIGCONT every second, until the result is called. If somebody stopped
// the server, each traced process would otherwise hang at its next fork or signal, where only SIGKILL ends it.
func stayAwake() (end func()) {
	catchContinue.Do(func() { signal.Notify(make(chan os.Signal, 1), unix.SIGCONT) })
	// This is the kernel's struct sigevent. A notify of 0 asks for a signal.
	event := struct {
		value          uint64
		signal, notify int32
		_              [48]byte
	}{signal: int32(unix.SIGCONT)}
	var timer int32
	if _, _, errno := unix.Syscall(unix.SYS_TIMER_CREATE, unix.CLOCK_MONOTONIC, uintptr(unsafe.Pointer(&event)), uintptr(unsafe.Pointer(&timer))); errno != 0 {
		return func() {}
	}
	second := unix.NsecToTimespec(int64(time.Second))
	_, _, _ = unix.Syscall6(unix.SYS_TIMER_SETTIME, uintptr(timer), 0, uintptr(unsafe.Pointer(&unix.ItimerSpec{Interval: second, Value: second})), 0, 0, 0)
	return func() { _, _, _ = unix.Syscall(unix.SYS_TIMER_DELETE, uintptr(timer), 0, 0) }
}
