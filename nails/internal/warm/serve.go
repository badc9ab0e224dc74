package warm

import (
	"context"
	"errors"
	"strings"
	"sync"

	"nailgun/internal/caller"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm/account"
	"nailgun/protocol/ngp"
)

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
	call, endInput := deferInput(call, plan)
	defer endInput()
	return process.OnFiles(call, func(call *ngp.Call) int {
		a := p.newAttempt(call, program, runtime, plan, reason, counter)
		code, over := a.run(ctx)
		if over {
			a.prepareNext()
			return code
		}
		counter.count(a.cold)
		releaseInput(call)
		if a.account == nil {
			return runCold(ctx, call, program)
		}
		a.timer = p.calls.startTimer()
		ended := func() { a.record(account.Run{Tier: account.Bare}) }
		if program.Caller == nil {
			defer a.prepareNext()
			defer ended()
		} else {
			prepare := sync.OnceFunc(a.prepareNext)
			if a.way == Forked {
				prepare() // The next call would not wait for this worker.
			}
			p.afterCaller(a.key, program.Caller.Process.PID, ended, prepare)
		}
		return runCold(ctx, call, program)
	})
}

// runCold runs a program without a worker: in ng's own place if that can be, and else as a child of the server.
func runCold(ctx context.Context, call *ngp.Call, program process.Program) int {
	if program.Caller != nil {
		return process.HandBack(ctx, program, caller.Execute)
	}
	return process.Run(ctx, call, program)
}
