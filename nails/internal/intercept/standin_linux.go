package intercept

import (
	"context"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// A standIn is a traced process whose program an interceptor runs elsewhere. To its parent it is that
// program: it sleeps, passes its signals on to the job that does the work, and exits with the job's code.
type standIn struct {
	pid    int
	entry  uintptr // where a system call instruction was put
	cancel context.CancelFunc
	done   chan struct{}
	code   int // valid once done is closed

	mu  sync.Mutex
	job *process.Job
}

// startStandIn offers a process that is stopped at its exec to the interceptor, and returns nil if that declines.
func startStandIn(ctx context.Context, pid int, exec Exec, interceptor Interceptor) *standIn {
	s, begun := &standIn{pid: pid, done: make(chan struct{})}, make(chan struct{})
	ctx, s.cancel = context.WithCancel(ctx)
	exec.Attend = func(ctx context.Context, job process.Job) func() {
		s.attend(&job)
		close(begun)
		over := process.Attend(ctx, &ngp.Call{}, job)
		return func() {
			s.attend(nil)
			over()
		}
	}
	go func() {
		code, ran := interceptor.Run(ctx, exec)
		for _, file := range exec.Files {
			_ = file.Close()
		}
		s.code = code
		close(s.done)
		if ran && ctx.Err() == nil {
			// No process can block or ignore this one, so it wakes the tracer for sure.
			_ = syscall.Kill(pid, syscall.SIGSTOP)
		}
	}()
	select {
	case <-begun:
	case <-s.done:
	}
	if !isClosed(begun) {
		s.cancel()
		return nil
	}
	_ = unix.PtraceSetOptions(pid, traceOptions|unix.PTRACE_O_EXITKILL)
	var err error
	if s.entry, err = takeOver(pid); err == nil {
		err = prepareSystemCall(pid, s.entry, unix.SYS_PPOLL, 0, 0, 0)
	}
	s.resume(err)
	return s
}

func isClosed(c chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (s *standIn) attend(job *process.Job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.job = job
}

// signalled handles a signal that has stopped the process. The process never gets it, and its sleep starts again.
func (s *standIn) signalled(sig syscall.Signal) {
	if isClosed(s.done) {
		s.resume(prepareSystemCall(s.pid, s.entry, unix.SYS_EXIT_GROUP, uintptr(s.code), 0, 0))
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.job != nil {
		s.job.Signal(&ngp.Call{}, sig)
	}
	s.resume(nil)
}

// resume lets the process go on, unless it could not be steered: it must never run its own program as well.
func (s *standIn) resume(err error) {
	if err != nil {
		_ = syscall.Kill(s.pid, syscall.SIGKILL)
	}
	_ = unix.PtraceCont(s.pid, 0)
}

// takeOver brings a process from its exec stop to the end of that system call, where its registers are its
// own, and puts a system call instruction in the place of its first. It returns that place.
func takeOver(pid int) (entry uintptr, err error) {
	if err := unix.PtraceSyscall(pid, 0); err != nil {
		return 0, err
	}
	// The tracer's loop must still get the status of a process that was killed meanwhile.
	for err = syscall.EINTR; err == syscall.EINTR; { //nolint:errorlint // a bare errno
		err = unix.Waitid(unix.P_PID, pid, new(unix.Siginfo), unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT|unix.WALL, nil)
	}
	if entry, _, err = entryAndStack(pid); err == nil {
		_, err = unix.PtracePokeText(pid, entry, []byte(systemCallInstruction))
	}
	return entry, err
}
