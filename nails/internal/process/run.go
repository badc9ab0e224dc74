package process

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	"nailgun/protocol/ngp"
)

// killGrace is how long a cancelled process group has between SIGTERM and SIGKILL.
const killGrace = time.Second

// Run runs the program cold, on the call's streams, and returns its exit code.
func Run(ctx context.Context, call *ngp.Call, program Program) int {
	streams, err := OpenStreams(call)
	if err != nil {
		return Fail(call, err)
	}
	defer streams.Close()
	call.Signals() // From here on they wait for the program.
	if ctx.Err() != nil {
		return ngp.ExitBroken
	}
	pid, err := program.Start(streams.Files)
	if err != nil {
		Fail(call, err)
		if errors.Is(err, syscall.ENOENT) {
			return 127
		}
		return ngp.ExitRefused
	}
	defer Attend(ctx, call, Job{Group: pid, Child: !hasTerminal()})()
	return awaitChild(call, pid)
}

// awaitChild reports a child's stops to the call, and returns its exit code.
func awaitChild(call *ngp.Call, pid int) int {
	for {
		var status syscall.WaitStatus
		_, err := syscall.Wait4(pid, &status, syscall.WUNTRACED, nil)
		switch {
		case errors.Is(err, syscall.EINTR):
		case err != nil:
			return Fail(call, fmt.Errorf("lost track of the program: %w", err))
		case !status.Stopped():
			return ExitCode(call, status)
		case !hasTerminal(): // or else Attend has stopped it, and said so
			call.Stopped(status.StopSignal())
		}
	}
}

// ExitCode turns the way a process ended into the call's exit code.
func ExitCode(call *ngp.Call, status syscall.WaitStatus) int {
	if status.Signaled() {
		return call.Killed(status.Signal())
	}
	return status.ExitStatus()
}

// Fail reports a fault of the server's to the caller, and returns the exit code for it.
func Fail(call *ngp.Call, err error) int {
	fmt.Fprintln(call.Stderr, "nailgun:", strings.ReplaceAll(err.Error(), "\n", "\nnailgun: "))
	return ngp.ExitServerException
}

// A Job is the process group that does a call's work.
type Job struct {
	Group int
	// Child says that the leader's parent reports its stops to the call, so that
	// it may decide about SIGTSTP itself. Any other job is stopped with SIGSTOP.
	Child bool
	// Deliver, if set, is offered each signal first, and returns true to keep it from the group.
	Deliver func(syscall.Signal) bool
}

// Attend passes the caller's signals to the job, and ends the job if the call is
// cancelled. Call the result when the job is over; nothing is sent after it returns.
func Attend(ctx context.Context, call *ngp.Call, job Job) (over func()) {
	signals, stop, done := call.Signals(), make(chan struct{}), make(chan struct{})
	leave := enlist(ctx, job.Group)
	go func() {
		defer close(done)
		defer leave()
		for {
			select {
			case <-stop:
				return
			case sig := <-signals:
				job.signal(call, sig)
			case <-ctx.Done():
				job.end()
				return
			}
		}
	}()
	return func() {
		close(stop)
		<-done
	}
}

func (j Job) signal(call *ngp.Call, sig syscall.Signal) {
	switch {
	case j.Deliver != nil && j.Deliver(sig):
	case sig == syscall.SIGTSTP && !j.Child:
		_ = syscall.Kill(-j.Group, syscall.SIGSTOP)
		awaitStop(j.Group)
		call.Stopped(sig)
	default:
		_ = syscall.Kill(-j.Group, sig)
	}
}

// end asks the whole group to end, stopped members too, and kills those that do not.
func (j Job) end() {
	_ = syscall.Kill(-j.Group, syscall.SIGTERM)
	_ = syscall.Kill(-j.Group, syscall.SIGCONT)
	for deadline := time.Now().Add(killGrace); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if syscall.Kill(-j.Group, 0) != nil {
			return
		}
	}
	_ = syscall.Kill(-j.Group, syscall.SIGKILL)
}
