package warm

import (
	"cmp"
	"context"
	"errors"
	"os"
	"strings"
	"sync"
	"syscall"
	"time"

	"nailgun/internal/caller"
	"nailgun/nails/internal/intercept"
	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// queueTime is how often a call that must have a worker looks for room in a full pool.
const queueTime = 20 * time.Millisecond

// Serve runs a program for a call: in a worker if one can take it, and else cold.
func (p *Pool) Serve(ctx context.Context, call *ngp.Call, program process.Program) int {
	runtime, plan, reason := p.recognize(program)
	if runtime == "" {
		if launchers := p.launchersIn(program); launchers != nil {
			return p.serveScript(ctx, call, program, launchers)
		}
	}
	return p.ServePlan(ctx, call, program, runtime, plan, reason)
}

// recognize asks each runtime for a plan. It returns the name of the one whose program this is, or "".
func (p *Pool) recognize(program process.Program) (string, *Plan, error) {
	var names []string
	for _, runtime := range p.runtimes {
		if plan, err := runtime.Plan(program); plan != nil || err != nil {
			return runtime.Name, plan, err
		}
		names = append(names, runtime.Name)
	}
	return "", nil, errors.New("it is neither a " + strings.Join(names, " nor a ") + " program")
}

// ServePlan is like Serve, given what a runtime's Plan has returned.
func (p *Pool) ServePlan(ctx context.Context, call *ngp.Call, program process.Program, runtime string, plan *Plan, reason error) int {
	return p.servePlan(ctx, call, program, runtime, plan, reason, p.counter(call.Command))
}

func (p *Pool) servePlan(ctx context.Context, call *ngp.Call, program process.Program, runtime string, plan *Plan, reason error, counter *counter) int {
	if program.Caller != nil {
		call.MarkSignals()
	}
	call, over := holdInput(call, plan)
	defer over()
	return process.OnFiles(call, func(call *ngp.Call) int {
		a := p.newAttempt(call, program, runtime, plan, reason)
		a.attend = func(ctx context.Context, job process.Job) func() {
			counter.count(a.cold)
			return process.Attend(ctx, call, job)
		}
		code, ran := a.run(ctx)
		if !ran {
			counter.count(a.cold)
			releaseInput(call)
			if program.Caller != nil && a.plan != nil {
				prepare := sync.OnceFunc(a.prepareNext)
				if a.plan.Impatient {
					prepare()
				}
				p.afterCaller(a.key, program.Caller.Process.PID, counter.ended, prepare)
				return runCold(ctx, call, program)
			}
			code = runCold(ctx, call, program)
		}
		if a.plan != nil {
			counter.ended()
		}
		a.prepareNext()
		return code
	})
}

// runCold runs a program without a worker: in ng's own place if that can be, and else as a child of the server.
func runCold(ctx context.Context, call *ngp.Call, program process.Program) int {
	if program.Caller != nil {
		return process.HandBack(ctx, program, caller.Execute)
	}
	return process.Run(ctx, call, program)
}

// An attempt is one try to run a program in a worker.
type attempt struct {
	Launcher
	plan   *Plan
	call   *ngp.Call
	files  []*os.File
	attend intercept.Attender

	// cold is why the call did not find a warm worker, or nil if it did.
	cold    error
	outcome Outcome
	// missed says that the call found no worker, and did not try to start one.
	missed bool
}

// newAttempt is for a call that has Files, and leaves attend to be set. With a reason, the attempt does nothing.
func (p *Pool) newAttempt(call *ngp.Call, program process.Program, runtime string, plan *Plan, reason error) *attempt {
	a := &attempt{Launcher: Launcher{pool: p, runtime: runtime, program: program}, call: call, files: call.Files, cold: reason}
	if reason == nil {
		a.cold = inexact(plan, program)
	}
	if a.cold == nil {
		a.plan, a.needs = plan, needsOf(plan, program)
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
			if a.missed = a.plan.Miss == RunCold; a.missed || IsUnfit(a.cold) {
				return 0, false
			}
			var err error
			start := a.startNow
			if a.plan.Miss == Share {
				start = a.startShared
			}
			if worker, err = start(ctx); errors.Is(err, errFull) && a.plan.Miss != StartNow {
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
		switch {
		case err == nil && answer.Has("began"):
			if a.outcome.Worker = worker; !started {
				a.cold = nil
			}
			code = x.follow(ctx, answer)
			a.program.GiveHint(a.files[2], int(worker.group.Load()), code)
			return code, true
		case err == nil && !answer.Has("stale"):
			a.outcome.Worker, a.cold = worker, errors.New(cmp.Or(answer.Text("declined"), "the worker declined"))
			if worker.giveBack(); a.plan.Refuse != nil {
				return a.plan.Refuse(a.call, answer)
			}
			return 0, false
		}
		a.cold = errors.New(cmp.Or(answer.Text("declined"), "the worker died while it was idle"))
		worker.Discard(a.cold.Error())
	}
	a.cold = cmp.Or(a.cold, ctx.Err())
	return 0, false
}

// take returns a worker that is not stale, or else nil, and then sets cold.
func (a *attempt) take(ctx context.Context) *Worker {
	for {
		worker, err := a.pool.take(ctx, a.key, a.plan)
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

// awaitRoom waits a moment, and returns a signal that ends the call meanwhile, or 0.
func (a *attempt) awaitRoom() syscall.Signal {
	select {
	case sig := <-a.call.Signals():
		if endsHost(sig) {
			return sig
		}
	case <-time.After(queueTime):
	}
	return 0
}

// prepareNext starts a worker for later calls, now that this one no longer needs the processors.
func (a *attempt) prepareNext() {
	if a.plan == nil || IsUnfit(a.cold) {
		return
	}
	var start Starter
	if a.plan.Next != nil {
		start = a.plan.Next(a.outcome)
	} else if a.missed || a.program.Fresh && a.outcome.Worker != nil {
		start = a.plan.Start
	}
	if start == nil {
		return
	}
	if a.outcome.Worker == nil {
		if _, _, err := a.pool.pick(a.key, a.plan); err == nil {
			return // One has come, or come free, meanwhile.
		}
	}
	launcher := a.Launcher
	a.pool.prepare(a.key, func(ctx context.Context) *Worker {
		worker, err := launcher.run(ctx, start)
		if err == nil {
			worker.refill()
		}
		return worker
	})
}
