package supervisor

import (
	"encoding/binary"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/brokered"
	"nailgun/fsbroker/sandbox/internal/notify"
)

// Only the kernel can make chdir and execve, and it knows a private directory by another path than
// the program does. Seccomp cannot change a call's arguments, so for such a path the supervisor attaches
// with ptrace, has the caller make the call with the path that the kernel knows, and detaches.

const (
	pointerSize = 8
	// maskSize is the size of the kernel's set of signals.
	maskSize = 8
	// syscallStop is the signal of a stop at a system call's entry or exit, under PTRACE_O_TRACESYSGOOD.
	syscallStop = unix.SIGTRAP | 0x80
	// maxErrno is the highest error number that a system call returns, negated.
	maxErrno = 4095
	// restartNoInterrupt is the kernel's ERESTARTNOINTR.
	restartNoInterrupt = unix.Errno(513)
)

// A tracer redirects one call at a time.
type tracer struct {
	mu      sync.Mutex
	current atomic.Pointer[tracee]
	ended   chan struct{} // closed when nothing waits for children any more
}

// A tracee is a thread whose call is being redirected.
type tracee struct {
	tid, process int
	stops        chan unix.WaitStatus
	ended        <-chan struct{}
	saved        registers
	replaced     bool // its execve has succeeded
}

// traces tells whether a thread's call is being redirected.
func (r *tracer) traces(tid int) bool {
	t := r.current.Load()
	return t != nil && t.tid == tid
}

// claim passes a status from wait to the redirection in progress, if it concerns the tracee.
// It reports true for a stop of the tracee, which must not be taken for a stop of the program.
func (r *tracer) claim(pid int, status unix.WaitStatus) bool {
	t := r.current.Load()
	// A thread's execve gives it the number of its process, whose ordinary stops are not the tracer's.
	ordinary := status.Stopped() && status>>16 == 0 && status.StopSignal() != syscallStop
	if t == nil || pid != t.tid && (pid != t.process || ordinary) {
		return false
	}
	select {
	case t.stops <- status:
	default: // the tracee has died after its last stop
	}
	return status.Stopped()
}

// redirect has the caller make another call in place of its own. The arguments come from
// layOut, which gets the address where its data will lie in the caller's memory.
func (r *tracer) redirect(c *brokered.Call, number uintptr, layOut func(base uint64) (data []byte, args []uint64)) error {
	c.Relieve() // the new call is brokered too
	done := make(chan error)
	r.mu.Lock()
	defer r.mu.Unlock()
	t := &tracee{tid: c.TID, process: c.Process(), stops: make(chan unix.WaitStatus, 4), ended: r.ended}
	r.current.Store(t)
	defer r.current.Store(nil)
	go func() {
		runtime.LockOSThread() // never unlocked: the thread's end detaches it on every path
		done <- t.redirect(c, number, layOut)
	}()
	return <-done
}

func (t *tracee) redirect(c *brokered.Call, number uintptr, layOut func(uint64) ([]byte, []uint64)) error {
	if t.ptrace(unix.PTRACE_SEIZE, unix.PTRACE_O_TRACESYSGOOD|unix.PTRACE_O_TRACEEXEC) != nil {
		return unix.EPERM // a debugger inside has it
	}
	if err := errors.Join(c.Pending(), t.ptrace(unix.PTRACE_INTERRUPT, 0)); err != nil {
		return err
	}
	// Only an answer lets the caller run into the stop. Its result is replaced below.
	c.Answer(unix.EPERM)
	var mask, all uint64 = 0, 1<<64 - 1
	if _, err := t.wait(); err != nil || t.saved.load(t.tid) != nil || t.signalMask(unix.PTRACE_GETSIGMASK, &mask) != nil {
		return notify.ErrAnswered
	}
	t.saved.resumeAt(c.ResumeAddress())
	_ = t.signalMask(unix.PTRACE_SETSIGMASK, &all)

	data, _ := layOut(0)
	size := uint64(len(data))
	base := t.syscall(unix.SYS_MMAP, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS, 1<<64-1, 0)
	result := base
	if mapped := -base > maxErrno; mapped {
		data, args := layOut(base)
		_ = c.WriteAnswered(base, data) // if this fails, the new call gets an empty path and fails too
		result = t.syscall(number, args...)
		if !t.replaced {
			t.syscall(unix.SYS_MUNMAP, base, size)
		}
	}
	if !t.replaced {
		t.saved.setResult(result)
		_ = t.saved.store(t.tid)
	}
	_ = t.signalMask(unix.PTRACE_SETSIGMASK, &mask)
	_ = t.ptrace(unix.PTRACE_DETACH, 0)
	return notify.ErrAnswered
}

// thread returns the tracee's present number.
func (t *tracee) thread() int {
	if t.replaced {
		return t.process
	}
	return t.tid
}

// syscall has the stopped tracee make a system call, and returns the register that holds its result.
func (t *tracee) syscall(number uintptr, args ...uint64) uint64 {
	const gone = ^uint64(unix.ESRCH - 1) // negated
	regs := t.saved
	var all [6]uint64
	copy(all[:], args)
	regs.setCall(number, all)
	if regs.store(t.tid) != nil {
		return gone
	}
	for stops, signal := 0, uintptr(0); stops < 2; {
		if t.ptrace(unix.PTRACE_SYSCALL, signal) != nil {
			return gone
		}
		status, err := t.wait()
		signal = 0
		switch {
		case err != nil:
			return gone
		case status.StopSignal() == syscallStop:
			stops++
		case status>>16 == unix.PTRACE_EVENT_EXEC:
			t.replaced = true
		case status>>16 == 0: // SIGSTOP cannot be blocked; the stop takes effect at the detach
			signal = uintptr(status.StopSignal())
		}
	}
	if regs.load(t.thread()) != nil {
		return gone
	}
	if errno := unix.Errno(-regs.result()); errno == notify.Restart || errno == restartNoInterrupt {
		return t.syscall(number, args...)
	}
	return regs.result()
}

func (t *tracee) wait() (unix.WaitStatus, error) {
	select {
	case status := <-t.stops:
		if status.Stopped() {
			return status, nil
		}
	case <-t.ended:
	}
	return 0, unix.ESRCH
}

func (t *tracee) ptrace(request int, data uintptr) error {
	_, _, errno := unix.Syscall6(unix.SYS_PTRACE, uintptr(request), uintptr(t.thread()), 0, data, 0, 0)
	return asError(errno)
}

func (t *tracee) signalMask(request int, mask *uint64) error {
	_, _, errno := unix.Syscall6(unix.SYS_PTRACE, uintptr(request), uintptr(t.thread()), maskSize, uintptr(unsafe.Pointer(mask)), 0, 0)
	return asError(errno)
}

// registers are a stopped thread's. Each architecture has methods for those that a system call uses.
type registers struct{ unix.PtraceRegs }

func (r *registers) load(tid int) error  { return unix.PtraceGetRegs(tid, &r.PtraceRegs) }
func (r *registers) store(tid int) error { return unix.PtraceSetRegs(tid, &r.PtraceRegs) }

// chdir has the caller change to the directory that the kernel knows by a path.
func (r *tracer) chdir(c *brokered.Call, path string) error {
	return r.redirect(c, unix.SYS_CHDIR, func(base uint64) ([]byte, []uint64) { return []byte(path + "\x00"), []uint64{base} })
}

// exec has the caller execute the binary that the kernel knows by a path. If
// the caller named a script, words take the place of its first argument.
func (r *tracer) exec(c *brokered.Call, path string, words []string, argv, env uint64) error {
	var rest []byte // the pointers to the caller's arguments, and the null pointer that ends them
	for more := len(words) > 0 && argv != 0; more; {
		var pointer uint64
		if len(rest) > maxArguments*pointerSize {
			return unix.E2BIG
		}
		if err := c.Read(argv+uint64(len(rest)), notify.BytesOf(&pointer)); err != nil {
			return err
		}
		rest = binary.NativeEndian.AppendUint64(rest, pointer)
		more = pointer != 0
	}
	// The first argument is dropped. A null pointer is added for a caller that gave no arguments at all.
	rest = append(rest[min(len(rest), pointerSize):], make([]byte, pointerSize)...)
	return r.redirect(c, unix.SYS_EXECVE, func(base uint64) ([]byte, []uint64) {
		var pointers []byte
		textAt, text := base+uint64(len(words)*pointerSize+len(rest)), []byte(path+"\x00")
		for _, word := range words {
			pointers = binary.NativeEndian.AppendUint64(pointers, textAt+uint64(len(text)))
			text = append(text, word+"\x00"...)
		}
		args := []uint64{textAt, base, env}
		if len(words) == 0 {
			args[1] = argv
		}
		return slices.Concat(pointers, rest, text), args
	})
}

// maxArguments is more than fit in the 6 MiB that Linux allows a command line at most.
const maxArguments = 1 << 20

func asError(errno unix.Errno) error {
	if errno != 0 {
		return errno
	}
	return nil
}
