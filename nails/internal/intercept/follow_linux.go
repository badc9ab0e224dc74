package intercept

import (
	"fmt"
	"runtime"

	"golang.org/x/sys/unix"
)

// Follow traces a process that is no child and is about to execute a shell script, on its first thread. Where the
// script executes a program that wants picks by its real path, the program at path is executed instead, with
// the given words, the first program's path and its arguments. Follow returns as soon as the process is traced.
func Follow(pid int, wants func(path string) bool, path string, words []string) error {
	t := newTracer(wants)
	t.script, t.tracees[pid] = pid, nil
	t.intercept = func(pid int, _ string) bool {
		original, ok := substitute(pid, path, words)
		if ok {
			t.substituted[pid] = original
			_ = unix.PtraceCont(pid, 0)
		}
		return ok
	}
	seized := make(chan unix.Errno)
	go func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		_, _, errno := unix.Syscall6(unix.SYS_PTRACE, unix.PTRACE_SEIZE, uintptr(pid), 0, traceOptions, 0, 0)
		if seized <- errno; errno == 0 {
			t.run()
		}
	}()
	if errno := <-seized; errno != 0 {
		return fmt.Errorf("cannot follow the script: %w", errno)
	}
	return nil
}
