package warm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"time"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm/account"
	"nailgun/nails/internal/warm/reason"
	"nailgun/protocol/ngp"
)

// queueTime is how often a call that must have a worker looks for room in a full pool.
const queueTime = 20 * time.Millisecond

// An attempt is one try to run a program in a worker.
type attempt struct {
	Launcher
	// plan is nil if the program is to run cold whatever workers there are.
	plan    *Plan
	call    *ngp.Call
	counter *counter
	inner   bool // see request
	// command identifies the command line in the tool's account. The account is nil for a program that no worker could run.
	command Key
	timer   timer
	outcome account.Run
	arrived time.Time

	// cold is why the call did not find a warm worker, or nil if it did.
	cold error
	// answered is the worker that ran or declined the call, or nil.
	answered *Worker
	// missed says that the call found no worker and did not try to start one.
	missed bool
	// foundStale says that the account knows of a stale worker that this call has found.
	foundStale bool
}

// newAttempt is for a call that has Files. With a reason for cold, the attempt does nothing.
func (p *Pool) newAttempt(call *ngp.Call, program process.Program, r request) *attempt {
	a := &attempt{Launcher: Launcher{pool: p, runtime: r.runtime, program: program, nail: r.counter.nail}, call: call, counter: r.counter, inner: r.inner, cold: r.reason}
	a.arrived = time.Now()
	if r.reason == nil {
		a.cold = reason.Context.Wrap(inexact(r.plan, program))
	}
	if a.cold == nil {
		a.use(r.plan)
		a.account, a.command = p.accounts.Tool(a.key), KeyOf(program.Args, []string{program.Dir})
		a.account.Called(time.Now())
		a.heedAccount()
	}
	return a
}

func (a *attempt) use(plan *Plan) {
	a.tool = a.nail + " " + plan.Name
	a.plan, a.way, a.needs = plan, plan.Way, needsOf(plan, a.program)
	a.key, a.stateful = a.needs.key(plan, a.program.Caller), a.program.KeepState || plan.Miss == MustStart
}

// heedAccount takes a cheaper way for a command that does not gain from its plan.
func (a *attempt) heedAccount() {
	if a.stateful {
		return // Its worker is there for more than speed.
	}
	if a.inner && !a.account.EndsInTime() {
		// It may be run only once, or be a daemon.
		a.plan, a.cold = nil, errFirstInner
		return
	}
	if file := a.account.Restless(StateOf); file != "" {
		a.plan, a.cold = nil, reason.Changed.Errorf("%q has changed before each of its last calls, so a worker would not last", file)
		for _, worker := range a.pool.withKey(a.key) {
			worker.Retire(a.cold.Error())
		}
		return
	}
	switch tier, verdict := a.account.Choose(a.command, a.plan.Cheaper != nil); tier {
	case account.Cheaper:
		a.outcome.Tier = tier
		a.use(a.plan.Cheaper())
		a.pool.calls.note(a.nail, verdict+", so it gets a simpler worker for each call")
	case account.Bare:
		a.plan, a.cold = nil, reason.Loses.Errorf("%s", verdict)
		a.pool.calls.note(a.nail, "")
	}
}

// run runs the program in a worker. This is where a call's one run is decided: if over is
// false, no host has been told to begin, so none of the program's code has run and it still should.
func (a *attempt) run(ctx context.Context) (code int, over bool) {
	for a.plan != nil && !a.outcome.Started && ctx.Err() == nil {
		worker, err := a.find(ctx)
		if worker == nil {
			return a.giveUp(err)
		}
		if a.program.Fresh {
			worker.Retire("its nail is fresh")
		} else if a.way == Once {
			worker.Retire("it serves one call")
		}
		x, answer, err := a.offer(ctx, worker)
		_, interrupted := errors.AsType[interruption](err)
		switch {
		case err == nil && !answer.Has("stale"):
			return a.conclude(ctx, x, answer)
		case err == nil:
			a.discardStale(worker, errors.New(answer.Text("declined")), answer.Text("file"))
		case interrupted || ctx.Err() != nil || IsUnfit(err) || errors.Is(err, errSilent):
			a.abandon(worker, err)
			if a.plan.Miss != MustStart || !errors.Is(err, errSilent) {
				return a.giveUp(err)
			}
		default:
			a.cold = reason.Fault.Errorf("the worker died while it was idle")
			worker.Discard(a.cold.Error())
		}
	}
	a.cold = cmp.Or(a.cold, ctx.Err())
	return 0, false
}

// giveUp ends an attempt whose program has not begun. That ends the call too if a signal is the cause.
func (a *attempt) giveUp(cause error) (code int, over bool) {
	if sig, ok := errors.AsType[interruption](cause); ok {
		return a.call.Killed(syscall.Signal(sig)), true
	}
	if errors.Is(cause, errSilent) && strings.Contains(a.program.Terminals, "2") {
		fmt.Fprintf(a.call.Files[2], "nailgun: the %s worker did not answer, so the command runs without it\n", a.runtime)
	}
	a.cold = cmp.Or(cause, a.cold)
	return 0, false
}

// abandon gives back a worker that was sent a request and will not be told to begin. The descriptors that it was sent must be closed.
func (a *attempt) abandon(worker *Worker, cause error) {
	if IsUnfit(cause) {
		a.pool.notes.keep(a.key, cause)
	}
	if !worker.concurrent() || errors.Is(cause, errSilent) {
		worker.KillIfAlone(cause.Error())
		// One that has other calls must go on, to finish those and to find this call's socket closed.
		worker.Retire(cause.Error())
		worker.signalKept(syscall.SIGCONT)
	}
	worker.giveBack()
}

// conclude follows a call that a host has begun, or gives back the worker whose host has declined it.
func (a *attempt) conclude(ctx context.Context, x *Exchange, answer Message) (code int, over bool) {
	a.answered = x.worker
	began := answer.Has("began")
	switch {
	case !began:
		a.cold = errors.New(cmp.Or(answer.Text("declined"), "the worker declined"))
		x.worker.giveBack()
	case !a.outcome.Started:
		a.cold = nil
	}
	if a.plan.TakeOver != nil {
		code, over = a.plan.TakeOver(ctx, x, answer)
	}
	if !began {
		return code, over
	}
	if !over {
		a.timer = a.pool.calls.startTimer()
		code = x.follow(ctx)
		a.outcome.Setup, a.outcome.UsedUp = x.worker.setup, x.spoiled.Load()
		// A process of its own runs a program as fast as a new one does, and whoever asks for a new worker each time accepts the cost.
		a.outcome.Blameless = a.way != InTurn || a.program.Fresh || a.pool.limits.AlwaysWarm || !x.computed && !a.outcome.UsedUp
		a.record(a.outcome)
	}
	a.outcome.UsedUp = x.spoiled.Load()
	a.program.GiveHint(a.call.Files[2], int(x.worker.group.Load()), code)
	return code, true
}

// record stops the timer, and enters the call into its tool's account.
func (a *attempt) record(run account.Run) {
	run.Took, run.Share, run.Crowded = a.timer.stop()
	a.pool.calls.credit(a.nail, a.account.Record(a.command, run))
}

// find returns a worker for the call, which it may start. Without one, it sets cold or returns an error that says more.
func (a *attempt) find(ctx context.Context) (*Worker, error) {
	for {
		worker, err := a.take(ctx)
		if worker != nil || err != nil {
			return worker, err
		}
		a.missed = a.plan.Miss == RunCold || a.plan.Miss == NeverWait
		if a.missed || IsUnfit(a.cold) {
			return nil, nil
		}
		if a.way == Shared {
			worker, err = a.startShared(ctx)
		} else {
			worker, err = a.startNow(ctx)
		}
		if a.plan.Miss != MustStart || !errors.Is(err, errFull) {
			a.outcome.Started = worker != nil
			return worker, err
		}
		pause, cancel := context.WithTimeout(context.Background(), queueTime)
		err = a.await(ctx, pause.Done(), nil)
		cancel()
		if err != nil {
			return nil, err
		}
	}
}

// take returns a worker that is not stale. Without one it sets cold, or returns the error that has ended its wait.
func (a *attempt) take(ctx context.Context) (worker *Worker, waitErr error) {
	wait := func(prepared <-chan struct{}) error {
		waitErr = a.awaitStart(ctx, prepared)
		return waitErr
	}
	if a.way == Forked || a.way == Once || a.plan.Miss == NeverWait {
		wait = nil
	}
	for {
		worker, err := a.pool.take(a.key, a.program, wait)
		if waitErr != nil {
			return nil, waitErr
		}
		if err != nil {
			if noted := a.pool.notes.tell(a.key); IsUnfit(noted) {
				a.cold = noted
			} else {
				a.cold = cmp.Or(a.cold, noted, a.particular(err))
			}
			return nil, nil
		}
		file, err := worker.staleness(a.program)
		if err == nil {
			return worker, nil
		}
		a.discardStale(worker, err, file)
	}
}

// particular says more of why no worker was found, where it can.
func (a *attempt) particular(missed error) error {
	if !errors.Is(missed, errNoWorker) {
		return missed
	}
	p := a.pool
	_, isOrdered := p.orders.Load(a.key)
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.preparing[a.key] == nil && isOrdered:
		return errNoProcessor
	case p.preparing[a.key] != nil || !a.account.Demand().StartedAt.IsZero():
		return errNotReadyYet
	case slices.ContainsFunc(p.workers, func(w *Worker) bool { return w.tool == a.tool && w.key != a.key && !w.retired }):
		return errOtherKey
	}
	return missed
}

// discardStale gives up a worker that is stale for a reason. The file that has changed may be "".
func (a *attempt) discardStale(worker *Worker, why error, file string) {
	if file != "" && !a.foundStale {
		a.foundStale = true
		a.account.FoundStale(file, StateOf(file))
	}
	a.cold = reason.Changed.Wrap(why)
	worker.Discard(why.Error())
}

// startNow starts a worker for this call. If the call stops waiting, the worker is left for the next.
func (a *attempt) startNow(ctx context.Context) (*Worker, error) {
	launcher, start := a.Launcher, a.plan.Start
	launcher.ForCall = true
	var worker *Worker
	var failure error
	done, wanted := make(chan struct{}), make(chan bool, 1)
	if !a.pool.spawnTask(func() {
		worker, failure = launcher.run(a.pool.ctx, start)
		close(done)
		if !<-wanted && failure == nil {
			worker.giveBack()
		}
	}) {
		return nil, errStopping
	}
	err := a.awaitStart(ctx, done)
	wanted <- err == nil
	if err != nil {
		return nil, err
	}
	return worker, failure
}

// startShared returns the one worker that all calls of the key share, and starts it unless another call has.
func (a *attempt) startShared(ctx context.Context) (*Worker, error) {
	launcher, start := a.Launcher, a.plan.Start
	launcher.ForCall = true
	var failure error
	prepared := a.pool.prepare(a.key, func(ctx context.Context) (worker *Worker) {
		if _, _, err := a.pool.pick(launcher.key, launcher.program); err != nil {
			worker, failure = launcher.run(ctx, start)
		}
		return worker
	})
	if err := a.awaitStart(ctx, prepared); err != nil {
		return nil, err
	}
	if failure != nil {
		return nil, failure
	}
	worker, err := a.pool.take(a.key, a.program, nil)
	if errors.Is(err, errNoWorker) {
		err = errFull // Another call's start has failed, so this one tries for itself.
	}
	return worker, err
}

// prepareNext starts a worker for later calls if this one missed a worker or used one up,
// now that the call no longer needs the processors.
func (a *attempt) prepareNext() {
	usedUp := a.outcome.UsedUp || (a.program.Fresh || a.way == Once) && a.answered != nil
	if a.plan == nil || IsUnfit(a.cold) || !a.missed && !usedUp {
		return
	}
	if tier, _ := a.account.Choose(a.command, true); tier > a.outcome.Tier && !a.stateful {
		return // The next call of this command would not use it.
	}
	if a.way == Once {
		a.restock(true)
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
