package client

import (
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A sigaction is the kernel's struct of that name. Its zero value is the default action.
type sigaction struct{ handler, flags, restorer, mask uint64 }

func swapAction(sig syscall.Signal, action *sigaction) (old sigaction) {
	_, _, _ = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(sig), uintptr(unsafe.Pointer(action)), uintptr(unsafe.Pointer(&old)), 8, 0, 0)
	return old
}

// ignored asks the kernel, since os/signal knows of SIGINT and SIGHUP only.
func ignored(sig syscall.Signal) bool { return swapAction(sig, nil).handler == 1 }

// Raise gives this process a signal with its default action, so that the shell sees
// it die or stop of that signal. Go's own handlers would print a trace for some.
func Raise(sig syscall.Signal) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	// A core of the client would only overwrite the nail's.
	_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0)
	old := swapAction(sig, &sigaction{})
	_ = unix.Tgkill(unix.Getpid(), unix.Gettid(), sig)
	swapAction(sig, &old)
	_ = unix.Prctl(unix.PR_SET_DUMPABLE, 1, 0, 0, 0)
}
