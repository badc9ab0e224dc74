package process

import (
	"slices"
	"syscall"
	"time"

	"nailgun/internal/procfs"
)

func dieWithServer(attr *syscall.SysProcAttr, confined bool) {
	attr.Pdeathsig = syscall.SIGKILL
	if confined {
		// On this signal "fsbroker run" kills its program and removes its temporary directory.
		attr.Pdeathsig = syscall.SIGUSR2
	}
}

// awaitStop waits a moment for every thread of a process to stop, and reports whether they have.
func awaitStop(pid int) bool {
	for deadline := time.Now().Add(2 * time.Second); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		running := slices.ContainsFunc(procfs.Of(pid).Threads(), func(dir procfs.Dir) bool {
			thread, _ := dir.Process()
			return thread.State == procfs.Running || thread.State == procfs.Sleeping
		})
		if !running {
			return true
		}
	}
	return false
}
