package process

import (
	"context"
	"syscall"
	"time"

	"nailgun/protocol/ngp"
)

// killGrace is how long a cancelled process group has between SIGTERM and SIGKILL.
const killGrace = time.Second

// A Job is the process group that does a call's work.
type Job struct {
	Group int
	// Program, if set, is the process that gets a signal which was sent to ng alone.
	Program int
	// Child says that the leader's parent reports its stops to the call, so that
	// it may decide about SIGTSTP itself. Any other job is stopped with SIGSTOP.
	Child bool
	// OnTerminal says that the group has a terminal, whose modes its members may want to restore before they stop.
	OnTerminal bool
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
				job.Signal(call, sig)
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

// Signal gives the job one of the call's signals.
func (j Job) Signal(call *ngp.Call, sig syscall.Signal) {
	alone := sig&ngp.SignalAlone != 0 && j.Program != 0
	switch sig &^= ngp.SignalAlone; {
	case j.Deliver != nil && j.Deliver(sig):
	case sig == syscall.SIGTSTP && !j.Child:
		if !j.OnTerminal || syscall.Kill(-j.Group, sig) != nil || !awaitStop(j.Program) {
			_ = syscall.Kill(-j.Group, syscall.SIGSTOP)
			awaitStop(j.Group)
		}
		call.Stopped(sig)
	case alone && sig != syscall.SIGTSTP: // SIGCONT will go to the whole group.
		_ = syscall.Kill(j.Program, sig)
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
