package warm

import (
	"context"
	"syscall"
	"time"

	"nailgun/internal/procfs"
	"nailgun/nails/internal/process"
)

// This file is about the workers that serve one call each. A key has a stock of them: one at first, and more if calls come
// faster than workers start. A start and its call together take more processor time than the bare command, so workers
// are started on a processor that has nothing else to do. A low priority would not do: an unprivileged process
// that has once lowered its own cannot take its caller's.

const (
	// shortageTime is how soon after another a call must have missed a worker, for the stock to grow.
	shortageTime = 10 * time.Second
	mostInStock  = 3
	// busyInterval is the time between the starts of a tool's workers while no processor is idle.
	busyInterval = 3 * time.Second
	// A processor counts as idle if the machine's together have been so for half of a span, which is at most idleSpan.
	// The gap between two calls is too short for that.
	idleSpan     = 60 * time.Millisecond
	lookInterval = 5 * time.Millisecond
	// idleMemory is how long it goes on counting as idle, although the workers that are started there keep it busy.
	idleMemory = 500 * time.Millisecond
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
		a.restock(false)
	}
}

// restock starts workers in the background, one at a time, until the key's stock is full. It takes the place of an earlier
// order for the key. Each start waits for an idle processor, except that after a call an empty stock gets one at busyInterval.
func (a *attempt) restock(afterCall bool) {
	p, launcher, start, tool := a.pool, a.Launcher, a.plan.Start, a.account
	wanted := min(1+tool.Shortages(), mostInStock)
	inStock := func() int {
		idle, _, _ := p.available(launcher.key)
		return len(idle)
	}
	isDue := func() bool {
		return afterCall && (p.limits.AlwaysWarm || time.Since(tool.Demand().StartedAt) >= busyInterval) && inStock() == 0
	}
	order, cancel := context.WithTimeout(p.ctx, 2*busyInterval)
	if earlier, found := p.orders.Swap(launcher.key, &cancel); found {
		(*earlier.(*context.CancelFunc))()
	}
	p.spawnTask(func() {
		defer p.orders.CompareAndDelete(launcher.key, &cancel)
		defer cancel()
		for left := wanted; left > 0 && inStock() < wanted && p.awaitIdleProcessor(order, isDue); {
			// If an earlier order's start is under way, this only waits for it.
			<-p.prepare(launcher.key, func(ctx context.Context) *Worker {
				if left--; inStock() >= wanted {
					return nil
				}
				tool.Started(time.Now())
				worker, err := launcher.run(ctx, start)
				if err != nil {
					left = 0
				}
				return worker
			})
		}
	})
}

// awaitIdleProcessor reports whether a processor has become idle, or the wait is over for another reason, before ctx has ended.
func (p *Pool) awaitIdleProcessor(ctx context.Context, isOver func() bool) bool {
	if seen := p.sawIdle.Load(); seen != nil && time.Since(*seen) < idleMemory {
		return ctx.Err() == nil
	}
	// The count of runnable threads would not do: it includes those that Go's runtime wakes for each look.
	for ctx.Err() == nil {
		began := time.Now()
		before, isKnown := procfs.IdleTime()
		for ; ctx.Err() == nil && time.Since(began) < idleSpan; time.Sleep(lookInterval) {
			if now, _ := procfs.IdleTime(); now-before-procfs.IdleTimeStep >= time.Since(began)/2 {
				p.sawIdle.Store(&began)
				return true
			}
			if !isKnown || isOver() {
				return true
			}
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
