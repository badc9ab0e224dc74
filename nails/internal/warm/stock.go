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
// faster than workers start. A start and its call together take more processor time than the bare command, so workers
// are started on a processor that has nothing else to do. A low priority would not do: an unprivileged process
// that has once lowered its own cannot take its caller's.

const (
	// shortageTime is how soon after another a call must have missed a worker, for the stock to grow.
	shortageTime = 10 * time.Second
	mostInStock  = 3
	// busyInterval is the time between the starts of a tool's workers while no processor is idle.
	busyInterval = 3 * time.Second
	// A processor counts as idle once it was so at idleLooks more looks than it was not. The gap between two calls is shorter.
	idleLooks    = 3
	lookInterval = 4 * time.Millisecond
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
		for left := wanted; left > 0 && inStock() < wanted && awaitIdleProcessor(order, isDue); {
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
func awaitIdleProcessor(ctx context.Context, isOver func() bool) bool {
	// The count of threads is the whole machine's, even if this process may use only some of its processors.
	processors := max(procfs.Processors(), runtime.NumCPU())
	for lead := 0; ctx.Err() == nil; time.Sleep(lookInterval) {
		if procfs.RunnableThreads() <= processors { // This thread is among them.
			lead++
		} else {
			lead = max(lead-1, 0)
		}
		if lead == idleLooks || isOver() {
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
