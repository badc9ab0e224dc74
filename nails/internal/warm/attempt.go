package warm

import (
	"cmp"
	"context"
	"errors"
	"syscall"
	"time"

	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// queueTime is how often a call that must have a worker looks for room in a full pool.
const queueTime = 20 * time.Millisecond

// An attempt is one try to run a program in a worker.
type attempt struct {
	Launcher
	plan    *Plan
	call    *ngp.Call
	counter *counter

	// cold is why the call did not find a warm worker, or nil if it did.
	cold error
	// answered is the worker that ran or declined the call, or nil.
	answered *Worker
	// missed says that the call found no worker and did not try to start one, and spoiled that it used its worker up.
	missed, spoiled bool
}

// newAttempt is for a call that has Files. With a reason for cold, the attempt does nothing.
func (p *Pool) newAttempt(call *ngp.Call, program process.Program, runtime string, plan *Plan, reason error, counter *counter) *attempt {
	a := &attempt{Launcher: Launcher{pool: p, runtime: runtime, program: program}, call: call, counter: counter, cold: reason}
	if reason == nil {
		a.cold = inexact(plan, program)
	}
	if a.cold == nil {
		a.plan, a.way, a.needs = plan, plan.Way, needsOf(plan, program)
		a.key = a.needs.key(plan, program.Caller)
	}
	return a
}

// run runs the program in a worker. This is where a call's one run is decided: if ran is
// false, no host has said that it began, so none of the program's code has run and it still should.
func (a *attempt) run(ctx context.Context) (code int, ran bool) {
	for started := false; a.plan != nil && !started && ctx.Err() == nil; {
		worker := a.take(ctx)
		if worker == nil {
			a.missed = a.plan.Miss == RunCold
			if a.missed || IsUnfit(a.cold) {
				return 0, false
			}
			var err error
			start := a.startNow
			if a.way == Shared {
				start = a.startShared
			}
			if worker, err = start(ctx); errors.Is(err, errFull) && a.plan.Miss == MustStart {
				if sig := a.awaitRoom(); sig != 0 {
					return a.call.Killed(sig), true
				}
				continue
			} else if err != nil {
				a.cold = err
				return 0, false
			}
			started = true
		}
		if a.program.Fresh {
			worker.Retire("its nail is fresh")
		}
		x, answer, err := a.offer(ctx, worker)
		if err == nil && !answer.Has("stale") {
			if !started && answer.Has("began") {
				a.cold = nil
			}
			return a.conclude(ctx, x, answer)
		}
		a.cold = errors.New(cmp.Or(answer.Text("declined"), "the worker died while it was idle"))
		worker.Discard(a.cold.Error())
	}
	a.cold = cmp.Or(a.cold, ctx.Err())
	return 0, false
}

// conclude follows a call that a host has begun, or gives back the worker whose host has declined it.
func (a *attempt) conclude(ctx context.Context, x *Exchange, answer Message) (code int, ran bool) {
	a.answered = x.worker
	began := answer.Has("began")
	if !began {
		a.cold = errors.New(cmp.Or(answer.Text("declined"), "the worker declined"))
		x.worker.giveBack()
	}
	if a.plan.TakeOver != nil {
		code, ran = a.plan.TakeOver(ctx, x, answer)
	}
	if !began {
		return code, ran
	}
	if !ran {
		code = x.follow(ctx)
	}
	a.spoiled = x.spoiled.Load()
	a.program.GiveHint(a.call.Files[2], int(x.worker.group.Load()), code)
	return code, true
}

// take returns a worker that is not stale, or else nil, and then sets cold.
func (a *attempt) take(ctx context.Context) *Worker {
	for {
		worker, err := a.pool.take(ctx, a.key, a.program, a.way != Forked)
		if err != nil {
			if noted := a.pool.notes.tell(a.key); IsUnfit(noted) {
				a.cold = noted
			} else {
				a.cold = cmp.Or(a.cold, noted, err)
			}
			return nil
		}
		if err = worker.staleness(a.program); err == nil {
			return worker
		}
		a.cold = err
		worker.Discard(err.Error())
	}
}

func (a *attempt) startNow(ctx context.Context) (*Worker, error) {
	launcher := a.Launcher
	launcher.ForCall = true
	return launcher.run(ctx, a.plan.Start)
}

// startShared returns the one worker that all calls of the key share, and starts it unless another call has.
func (a *attempt) startShared(ctx context.Context) (*Worker, error) {
	var failure error
	select {
	case <-a.pool.prepare(a.key, func(ctx context.Context) (worker *Worker) {
		if _, _, err := a.pool.pick(a.key, a.program); err != nil {
			worker, failure = a.startNow(ctx)
		}
		return worker
	}):
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	if failure != nil {
		return nil, failure
	}
	worker, err := a.pool.take(ctx, a.key, a.program, true)
	if errors.Is(err, errNoWorker) {
		err = errFull // Another call's start has failed, so this one tries for itself.
	}
	return worker, err
}

// awaitRoom waits a moment, and returns a signal that ends the call meanwhile, or 0.
func (a *attempt) awaitRoom() syscall.Signal {
	select {
	case sig := <-a.call.Signals():
		if EndsHost(sig) {
			return sig
		}
	case <-time.After(queueTime):
	}
	return 0
}

// prepareNext starts a worker for later calls if this one missed a worker or used one up,
// now that the call no longer needs the processors.
func (a *attempt) prepareNext() {
	usedUp := a.spoiled || a.program.Fresh && a.answered != nil
	if a.plan == nil || IsUnfit(a.cold) || !a.missed && !usedUp {
		return
	}
	if a.answered == nil {
		if _, _, err := a.pool.pick(a.key, a.program); err == nil {
			return // One has come, or come free, meanwhile.
		}
	}
	launcher, start := a.Launcher, a.plan.Start
	a.pool.prepare(a.key, func(ctx context.Context) *Worker {
		worker, err := launcher.run(ctx, start)
		if err == nil {
			worker.refill()
		}
		return worker
	})
}
