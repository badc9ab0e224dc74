package warm

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"syscall"
	"time"

	"nailgun/internal/procfs"
	"nailgun/nails/internal/warm/reason"
	"nailgun/protocol/ngp"
)

const (
	// silenceLimit is how long a call waits for a worker that neither answers nor works. One that
	// works, as on a busy machine, gets startLimit: a bare run would have to wait for a processor too.
	silenceLimit = 2 * time.Second
	// lookTime is how often a waiting call looks at the worker.
	lookTime = 50 * time.Millisecond
)

var errSilent = reason.Fault.Errorf("its worker did not answer")

// An interruption is a signal that ends a call before its program has begun.
type interruption syscall.Signal

func (i interruption) Error() string { return "signal: " + syscall.Signal(i).String() }

// await waits until done is closed, and meanwhile acts on the call's signals as a program without handlers would. Its error
// is an interruption, or the context's. Unless isWorking is nil, it is errSilent if that has been false for too long.
func (a *attempt) await(ctx context.Context, done <-chan struct{}, isWorking func() bool) error {
	look := time.NewTicker(lookTime)
	defer look.Stop()
	began := time.Now()
	for seenWorking := began; ; {
		select {
		case <-done:
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		case sig := <-a.call.Signals():
			sig &^= ngp.SignalAlone
			switch c := a.program.Caller; {
			case sig == syscall.SIGWINCH || sig == syscall.SIGCONT || c != nil && c.Attributes.Ignores(sig):
			case sig == syscall.SIGTSTP:
				a.call.Stopped(sig)
			default:
				return interruption(sig)
			}
		case <-look.C:
			if isWorking == nil {
				continue
			}
			if runtime.GOOS != "linux" || isWorking() { // Only Linux shows what another process does.
				seenWorking = time.Now()
			}
			if time.Since(seenWorking) > silenceLimit || time.Since(began) > startLimit {
				return errSilent
			}
		}
	}
}

// awaitStart is await for a worker of the key that is being started. A silent one is killed, and not tried again for a while.
func (a *attempt) awaitStart(ctx context.Context, done <-chan struct{}) error {
	if a.plan.Miss == MustStart {
		return a.await(ctx, done, nil)
	}
	var silent []*Worker
	err := a.await(ctx, done, func() bool {
		silent = nil
		for _, worker := range a.pool.withKey(a.key) {
			if worker.isStarting() {
				if worker.isWorking() {
					return true
				}
				silent = append(silent, worker)
			}
		}
		return silent == nil // The runtime has not started the process yet.
	})
	if errors.Is(err, errSilent) {
		a.pool.notes.keep(a.key, Unfit(err))
		for _, worker := range silent {
			worker.KillIfAlone(err.Error())
		}
	}
	return err
}

// watchAnswer watches a host that has been sent a request. It breaks the exchange off when await would give
// up. Call the result once the answer has been read, or has failed to; it tells why the exchange was broken off.
func (x *Exchange) watchAnswer(ctx context.Context) (answered func() error) {
	done, verdict := make(chan struct{}), make(chan error, 1)
	// Most answers come before this, and then cost no goroutine.
	late := time.AfterFunc(lookTime, func() {
		err := x.await(ctx, done, x.worker.isWorking)
		if err != nil {
			_ = x.conn.SetDeadline(time.Unix(1, 0))
		}
		verdict <- err
	})
	return func() error {
		if late.Stop() {
			return context.Cause(ctx)
		}
		close(done)
		return <-verdict
	}
}

// watchStops stops the caller's job when the program stops itself, as one does that reads Ctrl-Z as a key. Otherwise the
// caller's shell would never get its terminal back. The worker's parent, which leads its session, does not report stops.
func (x *Exchange) watchStops() (over func()) {
	if x.worker.terminal == nil {
		return func() {}
	}
	ctx, cancel := context.WithCancel(context.Background())
	// A traced process also stops for a moment whenever it forks.
	const stoppedLooks = 4
	watch := time.AfterFunc(lookTime, func() {
		for looks := 0; ctx.Err() == nil; time.Sleep(lookTime) {
			if process, _ := procfs.Of(x.pid).Process(); process.State != procfs.Stopped && (process.State != procfs.Traced || !isGroupStopped(x.pid)) {
				looks = 0
			} else if looks++; looks == stoppedLooks {
				x.call.Stopped(syscall.SIGTSTP)
			}
		}
	})
	return func() {
		watch.Stop()
		cancel()
	}
}

// isGroupStopped reports whether no thread of a process runs or sleeps.
func isGroupStopped(pid int) bool {
	return !slices.ContainsFunc(procfs.Of(pid).Threads(), func(thread procfs.Dir) bool {
		process, _ := thread.Process()
		return process.State != procfs.Traced && process.State != procfs.Stopped
	})
}
