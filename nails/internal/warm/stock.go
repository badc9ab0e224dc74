package warm

import (
	"context"
	"runtime"
	"syscall"
	"time"

	"nailgun/internal/procfs"
	"nailgun/nails/internal/process"
)

// This file is about the workers that serve one call each. A key has a stock of them: one at first, and more if calls come
// faster than workers start. They are started when a processor has nothing else to do, since an unprivileged process that
// has once lowered its priority cannot take its caller's.

const (
	// shortageTime is how soon after another a call must have missed a worker, for the stock to grow.
	shortageTime = 10 * time.Second
	mostInStock  = 3
	// A start waits for a processor so long during a call, and is then left for its end. After that it waits so long, and begins anyway.
	patienceInCall, patienceAfterCall = 30 * time.Millisecond, 250 * time.Millisecond
)

// restockEarly begins to replace the call's worker while the call runs, if it had none or the next may follow closely.
func (a *attempt) restockEarly() {
	if a.plan == nil || a.way != Once || IsUnfit(a.cold) {
		return
	}
	if interval := a.account.Demand().Interval; a.missed && interval != 0 && interval < shortageTime {
		a.account.NoteShortage()
	}
	if a.missed || a.account.Shortages() > 0 {
		a.restock(patienceInCall, false)
	}
}

// restock starts workers in the background, one at a time, until the key's stock is full. Each
// waits for an idle processor. If none comes in time, it starts all the same if it must, and else none does.
func (a *attempt) restock(patience time.Duration, must bool) {
	p, launcher, start := a.pool, a.Launcher, a.plan.Start
	wanted := min(1+a.account.Shortages(), mostInStock)
	isFull := func() bool {
		idle, _, _ := p.available(launcher.key)
		return len(idle) >= wanted
	}
	p.spawnTask(func() {
		for range wanted {
			if isFull() || !p.awaitIdleProcessor(patience) && !must {
				return
			}
			started := false
			<-p.prepare(launcher.key, func(ctx context.Context) (worker *Worker) {
				if !isFull() {
					worker, _ = launcher.run(ctx, start)
				}
				started = worker != nil
				return worker
			})
			if !started { // It has failed, or another call is at the same work.
				return
			}
		}
	})
}

// awaitIdleProcessor reports whether a start would slow no call, or has come to that within a time.
func (p *Pool) awaitIdleProcessor(patience time.Duration) bool {
	for deadline := time.Now().Add(patience); p.ctx.Err() == nil && time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		// This thread is among the runnable ones.
		if p.calls.isIdle() || procfs.RunnableThreads() <= runtime.NumCPU() {
			return true
		}
	}
	return false
}

// followOnce is for a program whose process the worker has become. The call ends as that does.
func (x *Exchange) followOnce(ctx context.Context) int {
	defer x.End()
	over := x.Attend(ctx, process.Job{Program: x.pid, OnTerminal: x.worker.terminal != nil, Deliver: func(sig syscall.Signal) bool {
		if EndsHost(sig) {
			_ = syscall.Kill(x.pid, syscall.SIGCONT) // Somebody may have stopped it behind the back of ng, which is running.
		}
		return false
	}})
	defer x.watchStops()()
	x.restockEarly()
	<-x.worker.life.Done()
	over()
	return process.ExitCode(x.call, x.worker.status)
}
