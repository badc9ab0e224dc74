package intercept

import (
	"cmp"
	"errors"
	"syscall"

	"golang.org/x/sys/unix"

	"nailgun/internal/procfs"
)

const (
	traceOptions = unix.PTRACE_O_TRACEEXEC | unix.PTRACE_O_TRACEFORK | unix.PTRACE_O_TRACEVFORK | unix.PTRACE_O_TRACECLONE | unix.PTRACE_O_TRACESYSGOOD
	// maxSignals is how many signals a tree may get, besides SIGCHLD, before it is let go. Each waits for the
	// tracer, which would slow down a program that works by signals, as a profiler or a JVM may.
	maxSignals = 5000
)

// A tracer follows one tree from exec to exec. If the server dies, the kernel lets the whole tree go on.
type tracer struct {
	follower *Follower
	tree     Tree
	root     int
	// startedRoot says that the root was started for this tracer. The kernel then cannot leave a stopped process with it.
	startedRoot bool
	// At most one of these is called, if it is set: with the root's status, or when the root runs on without a tracer.
	reaped   func(syscall.WaitStatus)
	released func()

	// tracees holds, by thread id, what each traced thread that has been seen last executed.
	tracees map[int]image
	// replaced holds, by process id, the exec that a process meant to make before it was given ng.
	replaced map[int]execution
	signals  int
	// leaving says that each thread is let go at its next stop.
	leaving bool
}

// An image is what a process has executed. It is zero for a fork that has executed nothing itself.
type image struct {
	kind kind
	// script is the last shell script that it has run. viaStarter says that it has run a starter that is no shell.
	script     string
	viaStarter bool
}

func ptrace(request, pid int, data uintptr) error {
	if _, _, errno := unix.Syscall6(unix.SYS_PTRACE, uintptr(request), uintptr(pid), 0, data, 0, 0); errno != 0 {
		return errno
	}
	return nil
}

// resume lets a stopped thread go on. If that fails it has been killed, and its status is yet to come.
func resume(pid int, sig syscall.Signal) { _ = unix.PtraceCont(pid, int(sig)) }

func (t *tracer) seize(thread int) error {
	options := uintptr(traceOptions)
	if t.tree.RootEnds != nil {
		options |= unix.PTRACE_O_TRACEEXIT
	}
	err := ptrace(unix.PTRACE_SEIZE, thread, options)
	if err == nil {
		t.tracees[thread] = image{}
	}
	return err
}

// run ends when no thread is followed any more.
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
			t.stopped(pid, status.StopSignal(), int(status>>16))
		default:
			t.ended(pid, status)
		}
	}
}

// stopped handles a stop, which is for a signal unless it has an event.
func (t *tracer) stopped(pid int, sig syscall.Signal, event int) {
	_, known := t.tracees[pid]
	if !known {
		t.tracees[pid] = image{}
	}
	if !known && t.startedRoot && (sig == syscall.SIGSTOP || pid == t.root && sig == syscall.SIGTRAP) {
		// This signal is the kernel's way to begin tracing, and not for the program.
		_ = unix.PtraceSetOptions(pid, traceOptions)
		event = unix.PTRACE_EVENT_FORK
		if pid == t.root {
			event = unix.PTRACE_EVENT_EXEC
		}
	}
	if event == unix.PTRACE_EVENT_EXIT && pid == t.root {
		t.tree.RootEnds()
	}
	original, replaced := t.replaced[pid]
	isStop := sig == syscall.SIGSTOP || sig == syscall.SIGTSTP || sig == syscall.SIGTTIN || sig == syscall.SIGTTOU
	switch {
	case replaced && sig == syscall.SIGTRAP && event != unix.PTRACE_EVENT_STOP:
		if event == 0 {
			_ = original.prepare(pid) // ng could not be executed.
		}
		t.detach(pid, 0)
	case event == unix.PTRACE_EVENT_EXEC:
		t.executed(pid)
	case event != 0 && t.leaving && !replaced:
		t.detach(pid, 0)
	case event == unix.PTRACE_EVENT_STOP && isStop:
		_ = ptrace(unix.PTRACE_LISTEN, pid, 0) // Its process stays stopped until SIGCONT, as without a tracer.
	case event != 0:
		resume(pid, 0)
	case t.leaving && !replaced || t.startedRoot && isStop:
		t.detach(pid, sig)
	default:
		resume(pid, sig)
		if sig != syscall.SIGCHLD {
			t.signals++
		}
		if t.signals == maxSignals {
			t.leave()
		}
	}
}

// executed handles a process that has loaded a program and has run none of it.
func (t *tracer) executed(pid int) {
	process := procfs.Of(pid)
	kind, err := t.follower.kindOf(process.Path("exe"))
	switch {
	case errors.Is(err, unix.EACCES):
		// The user may not read this program, as with sudo on some systems, so it may well be a privileged one.
		executeUnreadableAgain(pid)
	case kind == privileged:
		executeAgain(pid)
	case kind == debugger:
		t.leave()
	case kind == other || t.leaving || preloadsSanitiser(process.Read("environ")):
	case kind == tool && (pid != t.root || t.tree.RootEnds == nil):
		if original, ok := substitute(pid, t.tree.Path, t.tree.Words); ok {
			t.tree.Found(pid, t.originOf(pid))
			t.replaced[pid] = original
			resume(pid, 0)
			return
		}
	default:
		before := t.tracees[pid]
		now := image{kind: kind, script: before.script, viaStarter: before.viaStarter || kind == starter || before.kind == tool}
		switch kind {
		case shell:
			now.script = cmp.Or(scriptIn(process.Args()), now.script)
		case starter:
			now.script = ""
		}
		t.tracees[pid] = now
		resume(pid, 0)
		return
	}
	t.detach(pid, 0)
}

func (t *tracer) originOf(pid int) Origin {
	origin := Origin{IsRoot: pid == t.root, ViaShells: true}
	process, _ := procfs.Of(pid).Process()
	for ancestor := range process.Ancestry() {
		image := t.tracees[ancestor.PID]
		if origin.ViaShells {
			origin.Script = cmp.Or(origin.Script, image.script)
		}
		origin.ViaShells = origin.ViaShells && !image.viaStarter && image.kind != tool
		if ancestor.PID == t.root {
			return origin
		}
	}
	origin.ViaShells = false // It was left behind by its parent.
	return origin
}

// leave lets the whole tree go: each thread is made to stop, and is then detached.
func (t *tracer) leave() {
	t.leaving = true
	for thread := range t.tracees {
		_ = ptrace(unix.PTRACE_INTERRUPT, thread, 0) // One that cannot be interrupted is let go at its next stop.
	}
}

func (t *tracer) detach(pid int, sig syscall.Signal) {
	if ptrace(unix.PTRACE_DETACH, pid, uintptr(sig)) != nil {
		return // It has been killed, and its status is yet to come.
	}
	delete(t.tracees, pid)
	delete(t.replaced, pid)
	if pid == t.root && t.released != nil {
		t.released()
		t.reaped, t.released = nil, nil // A later process may get the root's id.
	}
}

func (t *tracer) ended(pid int, status syscall.WaitStatus) {
	delete(t.tracees, pid)
	delete(t.replaced, pid)
	if pid != t.root {
		return
	}
	if t.reaped != nil {
		t.reaped(status)
	}
	t.reaped, t.released = nil, nil
	t.leave() // What outlives the root must not depend on the server.
}
