package warm

import (
	"context"
	"strings"
	"sync"
	"time"

	"nailgun/internal/caller"
	"nailgun/internal/procfs"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/streams"
	"nailgun/nails/internal/warm/account"
	"nailgun/nails/internal/warm/reason"
	"nailgun/protocol/ngp"
)

// briefRun is the time within which a program that ends is no daemon, even if its parent has ended by the time that is seen.
const briefRun = 10 * time.Second

// A request is what is known of a call's program before a worker is looked for.
type request struct {
	// runtime is the name of the one whose program this is, or "". That gave either the plan or the reason to run cold.
	runtime string
	plan    *Plan
	reason  error
	counter *counter
	// inner says that another program has started this one, and nobody has asked for it to be warm.
	inner bool
}

// name returns what the program is called, if its runtime says.
func (r request) name() string {
	if r.plan == nil {
		return ""
	}
	return r.plan.Name
}

// Serve runs a program for a call: in a worker if one can take it, and else cold.
func (p *Pool) Serve(ctx context.Context, call *ngp.Call, program process.Program) int {
	request := p.recognize(program)
	if request.runtime == "" {
		if follows, isScript := p.follower.Follows(program.Abs(program.Path)); follows {
			return p.serveStarter(ctx, call, program, isScript)
		}
	}
	request.counter = p.counter(call.Command)
	return p.serve(ctx, call, program, request)
}

// recognize asks each runtime for a plan.
func (p *Pool) recognize(program process.Program) request {
	var names []string
	for _, runtime := range p.runtimes {
		if plan, err := runtime.Plan(program); plan != nil || err != nil {
			return request{runtime: runtime.Name, plan: plan, reason: err}
		}
		names = append(names, runtime.Name)
	}
	return request{reason: reason.NoTool.Errorf("it is neither a %s program", strings.Join(names, " nor a "))}
}

// ServePlan is like Serve, given what a runtime's Plan has returned.
func (p *Pool) ServePlan(ctx context.Context, call *ngp.Call, program process.Program, runtime string, plan *Plan, why error) int {
	return p.serve(ctx, call, program, request{runtime: runtime, plan: plan, reason: why, counter: p.counter(call.Command)})
}

func (p *Pool) serve(ctx context.Context, call *ngp.Call, program process.Program, request request) int {
	if program.Caller != nil {
		call.MarkSignals()
	}
	if program.Sandbox != nil && request.plan != nil && call.Files != nil {
		own, finish, err := streams.Apart(call.Files)
		if err != nil {
			return process.Fail(call, err)
		}
		defer finish(ctx)
		changed := *call
		changed.Files = own
		call = &changed
	}
	call, endInput := deferInput(call, request.plan)
	defer endInput()
	return process.OnFiles(call, func(call *ngp.Call) int {
		a := p.newAttempt(call, program, request)
		code, over := a.run(ctx)
		if over {
			a.explainEnd(true)
			a.prepareNext()
			return code
		}
		a.counter.count(a.cold)
		releaseInput(call)
		if program.Caller != nil {
			return a.runInPlace(ctx)
		}
		return a.runAsChild(ctx)
	})
}

// runAsChild runs the program cold, as a child of the server.
func (a *attempt) runAsChild(ctx context.Context) int {
	defer a.explainEnd(false)
	if a.account != nil {
		a.timer = a.pool.calls.startTimer()
		a.restockEarly()
		defer a.prepareNext()
		defer a.record(account.Run{Tier: account.Bare})
	}
	return process.Run(ctx, a.call, a.program)
}

// runInPlace has ng run the program cold. The server goes on watching a runtime's program until it ends.
func (a *attempt) runInPlace(ctx context.Context) int {
	c, explainEnd := a.program.Caller, a.explainInPlace(ctx)
	if a.runtime == "" || c.Process.PID == 0 {
		return process.HandBack(ctx, a.program, caller.Execute)
	}
	// Nothing is followed beneath a daemon.
	stopFollowing := func() {}
	if a.account != nil || !a.inner {
		stopFollowing = a.followTool(ctx, c.Process.PID, nil)
	}
	parent, _ := procfs.Of(c.Process.Parent).Process()
	prepare := sync.OnceFunc(a.prepareNext)
	if a.way == Forked {
		prepare() // The next call would not wait for this worker.
	}
	if a.account != nil {
		a.timer = a.pool.calls.startTimer()
		a.restockEarly()
	}
	a.pool.afterCaller(a.key, c.Process.PID, func() {
		explainEnd()
		stopFollowing()
		if a.account == nil {
			return
		}
		a.record(account.Run{Tier: account.Bare})
		if now, _ := procfs.Of(parent.PID).Process(); now.ID == parent.ID || a.timer.elapsed() < briefRun {
			a.account.NoteEndsInTime()
		}
	}, prepare)
	return process.HandBack(ctx, a.program, caller.ExecuteFollowed)
}

// runCold runs a program without a worker: in ng's own place if that can be, and else as a child of the server.
func runCold(ctx context.Context, call *ngp.Call, program process.Program) int {
	if program.Caller != nil {
		return process.HandBack(ctx, program, caller.Execute)
	}
	return process.Run(ctx, call, program)
}
