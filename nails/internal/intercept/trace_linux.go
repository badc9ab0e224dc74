package intercept

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

const traceOptions = unix.PTRACE_O_TRACEEXEC | unix.PTRACE_O_TRACEFORK | unix.PTRACE_O_TRACEVFORK | unix.PTRACE_O_TRACESYSGOOD

// Trace runs a shell script as [process.Run] does, but lets an interceptor stand in for programs that it executes.
// The script's environment is untouched, and it may find a program in any way: its shells are followed with
// ptrace from one exec to the next, and every other program is let go before its first instruction.
// The call must have Files. After an error nothing has run.
func Trace(ctx context.Context, call *ngp.Call, script process.Program, interceptor Interceptor) (int, error) {
	if script.Sandbox != nil {
		return 0, errors.New("a confined script cannot be followed")
	}
	t := &tracer{
		ctx: ctx, interceptor: interceptor, files: [3]*os.File(call.Files),
		started: make(chan error), released: make(chan *syscall.WaitStatus, 1), tracees: map[int]*standIn{},
	}
	go t.run(script)
	if err := <-t.started; err != nil {
		return 0, fmt.Errorf("cannot follow the script: %w", err)
	}
	defer t.finish()
	defer process.Attend(ctx, call, process.Job{Group: t.script, Child: process.ReportsStops(), Deliver: func(sig syscall.Signal) bool {
		// A stand-in passes SIGSTOP on, but does not stop, so nobody else would tell the client.
		stop := sig == syscall.SIGTSTP && t.hasStandIn()
		if stop {
			_ = syscall.Kill(-t.script, syscall.SIGSTOP)
			call.Stopped(sig)
		}
		return stop
	}})()
	if status := <-t.released; status != nil {
		return process.ExitCode(call, *status), nil
	}
	return process.Await(call, t.script), nil
}

// A tracer follows one script, from one thread, as ptrace demands.
type tracer struct {
	ctx         context.Context
	interceptor Interceptor
	files       [3]*os.File
	script      int // its process and group
	started     chan error
	// released gets the script's status when it ends, or nil when it is no longer followed.
	released chan *syscall.WaitStatus
	// tracees holds the processes that have had their first stop. The value is nil for a shell.
	tracees  map[int]*standIn
	standing atomic.Int32

	mu       sync.Mutex // held while a program is intercepted
	finished bool
	work     []*standIn
}

// run ends when no process is followed any more, which for a shell left in the background is after the call.
func (t *tracer) run(script process.Program) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var err error
	t.script, err = script.StartTraced(t.files)
	if t.started <- err; err != nil {
		return
	}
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
	standIn, known := t.tracees[pid]
	switch sig, event := status.StopSignal(), int(status>>16); {
	case !known && pid == t.script && sig == syscall.SIGTRAP, !known && sig == syscall.SIGSTOP:
		t.tracees[pid] = nil
		_ = unix.PtraceSetOptions(pid, traceOptions)
		_ = unix.PtraceCont(pid, 0)
	case standIn != nil:
		standIn.signalled(sig)
	case event == unix.PTRACE_EVENT_EXEC:
		t.executed(pid)
	case event != 0:
		_ = unix.PtraceCont(pid, 0)
	case sig == syscall.SIGCHLD || sig == syscall.SIGWINCH || !known:
		_ = unix.PtraceCont(pid, int(sig))
	default:
		// Stops and fatal signals work as usual only without a tracer.
		t.detach(pid, sig)
	}
}

func (t *tracer) executed(pid int) {
	exe := procPath(pid, "exe")
	path, _ := os.Readlink(exe)
	switch {
	case raisesPrivileges(exe):
		executeAgain(pid)
	case IsShell(path) || filepath.Base(path) == "env":
		_ = unix.PtraceCont(pid, 0)
		return
	case t.interceptor.Wants(path) && t.intercept(pid, path):
		return
	}
	t.detach(pid, 0)
}

// intercept reports whether the interceptor has begun the work of a process, which then stands in for it.
func (t *tracer) intercept(pid int, path string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.finished {
		return false
	}
	s := startStandIn(t.ctx, pid, inspect(pid, path, t.files), t.interceptor)
	if s == nil {
		return false
	}
	t.tracees[pid], t.work = s, append(t.work, s)
	t.standing.Add(1)
	return true
}

// hasStandIn waits for one that is being set up, whose work may have begun already.
func (t *tracer) hasStandIn() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.standing.Load() > 0
}

// finish waits for the interceptor's work. Any that has outlived the script is cancelled.
func (t *tracer) finish() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.finished = true
	for _, s := range t.work {
		s.cancel()
		<-s.done
	}
}

func (t *tracer) detach(pid int, sig syscall.Signal) {
	// If this fails the process has been killed, and its status is yet to come.
	if _, _, errno := unix.Syscall6(unix.SYS_PTRACE, unix.PTRACE_DETACH, uintptr(pid), 0, uintptr(sig), 0, 0); errno == 0 {
		t.forget(pid, nil)
	}
}

func (t *tracer) forget(pid int, status *syscall.WaitStatus) {
	if s := t.tracees[pid]; s != nil {
		s.cancel()
		t.standing.Add(-1)
	}
	delete(t.tracees, pid)
	if pid == t.script {
		t.released <- status
	}
}

func procPath(pid int, name string) string { return "/proc/" + strconv.Itoa(pid) + "/" + name }

// raisesPrivileges reports whether a program is one that the kernel withholds something from under a tracer.
func raisesPrivileges(path string) bool {
	info, err := os.Stat(path)
	if err != nil {
		return false
	}
	_, err = unix.Getxattr(path, "security.capability", nil)
	return err == nil || info.Mode()&(os.ModeSetuid|os.ModeSetgid) != 0
}
