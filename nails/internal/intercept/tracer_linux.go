package intercept

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"

	"nailgun/internal/procfs"

	"golang.org/x/sys/unix"
)

const traceOptions = unix.PTRACE_O_TRACEEXEC | unix.PTRACE_O_TRACEFORK | unix.PTRACE_O_TRACEVFORK | unix.PTRACE_O_TRACESYSGOOD

// A tracer follows the shells of one script from one exec to the next, and lets
// every other program go before its first instruction. It runs on one thread, as ptrace demands.
type tracer struct {
	substitute Substitute
	script     int // the script's own process
	// released gets the script's status when it ends, or nil when it is no longer followed.
	released chan *syscall.WaitStatus
	// started holds the ids of the processes that have had the stop with which tracing begins.
	started map[int]bool
	// replaced holds, by process id, the exec that a process meant to make before it was given the substitute.
	replaced map[int]execution
}

func newTracer(substitute Substitute) *tracer {
	return &tracer{substitute: substitute, released: make(chan *syscall.WaitStatus, 1), started: map[int]bool{}, replaced: map[int]execution{}}
}

// run ends when no process is followed any more, which for a shell left in the background is after the call.
func (t *tracer) run() {
	for {
		var status syscall.WaitStatus
		// These flags select this thread's tracees, and no child that another call waits for.
		pid, err := syscall.Wait4(-1, &status, unix.WCLONE|unix.WNOTHREAD, nil)
		switch {
		case errors.Is(err, syscall.EINTR):
		case err != nil:
			return
		case status.Stopped():
			t.stopped(pid, status)
		default:
			t.forget(pid, &status)
		}
	}
}

func (t *tracer) stopped(pid int, status syscall.WaitStatus) {
	known := t.started[pid]
	original, substituted := t.replaced[pid]
	switch sig, event := status.StopSignal(), int(status>>16); {
	case substituted && sig == syscall.SIGTRAP:
		if event == 0 {
			_ = original.prepare(pid) // The substitute could not be executed.
		}
		t.detach(pid, 0)
	case !known && (pid == t.script && sig == syscall.SIGTRAP || sig == syscall.SIGSTOP || event == unix.PTRACE_EVENT_STOP):
		t.started[pid] = true
		_ = unix.PtraceSetOptions(pid, traceOptions)
		_ = unix.PtraceCont(pid, 0)
	case event == unix.PTRACE_EVENT_EXEC:
		t.executed(pid)
	case event == unix.PTRACE_EVENT_STOP && sig != syscall.SIGTRAP:
		t.detach(pid, 0) // Its process has stopped, and stays so.
	case event != 0:
		_ = unix.PtraceCont(pid, 0)
	case sig == syscall.SIGCHLD || sig == syscall.SIGWINCH || sig == syscall.SIGURG || !known:
		_ = unix.PtraceCont(pid, int(sig))
	default:
		// Stops and fatal signals work as usual only without a tracer.
		t.detach(pid, sig)
	}
}

func (t *tracer) executed(pid int) {
	path := procfs.Of(pid).Link("exe")
	switch {
	case raisesPrivileges(procfs.Of(pid).Path("exe")):
		executeAgain(pid)
	case IsShell(path) || filepath.Base(path) == "env":
		_ = unix.PtraceCont(pid, 0)
		return
	case t.substitute.Replaces(path):
		if original, ok := substitute(pid, t.substitute.Path, t.substitute.Words); ok {
			t.replaced[pid] = original
			_ = unix.PtraceCont(pid, 0)
			return
		}
	}
	t.detach(pid, 0)
}

func (t *tracer) detach(pid int, sig syscall.Signal) {
	// If this fails the process has been killed, and its status is yet to come.
	if _, _, errno := unix.Syscall6(unix.SYS_PTRACE, unix.PTRACE_DETACH, uintptr(pid), 0, uintptr(sig), 0, 0); errno == 0 {
		t.forget(pid, nil)
	}
}

func (t *tracer) forget(pid int, status *syscall.WaitStatus) {
	delete(t.started, pid)
	delete(t.replaced, pid)
	if pid == t.script && len(t.released) == 0 { // A later process may have got the script's id.
		t.released <- status
	}
}

// raisesPrivileges reports whether a program is one that the kernel withholds something from under a tracer.
func raisesPrivileges(path string) bool {
	info, err := os.Stat(path)
	if err != nil {
		return false
	}
	_, err = unix.Getxattr(path, "security.capability", nil)
	return err == nil || info.Mode()&(os.ModeSetuid|os.ModeSetgid) != 0
}
