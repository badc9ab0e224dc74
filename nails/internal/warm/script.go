package warm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"nailgun/internal/caller"
	"nailgun/internal/self"
	"nailgun/internal/shebang"
	"nailgun/nails/internal/intercept"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/streams"
	"nailgun/protocol/ngp"
)

// maxScript is how much of a script is searched for a mention of a runtime. Some have an archive appended.
const maxScript = 64 << 10

// launchers describes a shell script that seems to execute programs which can run warm.
type launchers struct {
	runtimes []Runtime
	// obstacle, if set, is why the script cannot be followed.
	obstacle error
}

// launchersIn returns nil unless the program is such a script.
func (p *Pool) launchersIn(program process.Program) *launchers {
	path := program.Abs(program.Path)
	words, _ := shebang.Command(shebang.Head(path, shebang.Limit))
	if len(words) == 0 || !intercept.IsShell(words[0]) {
		return nil
	}
	found, text := &launchers{}, shebang.Head(path, maxScript)
	for _, runtime := range p.runtimes {
		if runtime.InScript != nil && runtime.InScript(text) {
			found.runtimes = append(found.runtimes, runtime)
		}
	}
	if found.runtimes == nil {
		return nil
	}
	for word := range bytes.FieldsFuncSeq(text, func(r rune) bool { return r < 'a' || r > 'z' }) {
		// Some systems make these unreadable, and then they fail under a tracer.
		if Matches("sudo su doas pkexec", string(word)) {
			found.obstacle = errors.New("the script may run a program as another user")
		}
	}
	if program.Sandbox != nil {
		found.obstacle = errors.New("a confined script cannot be followed")
	}
	return found
}

func (l *launchers) include(path string) bool {
	return slices.ContainsFunc(l.runtimes, func(runtime Runtime) bool { return runtime.IsLauncher(path) })
}

// unused is the reason for a cold call whose script executed none of them.
func (l *launchers) unused() error {
	var names []string
	for _, runtime := range l.runtimes {
		names = append(names, strings.ToLower(runtime.Name))
	}
	return fmt.Errorf("the script itself did not execute %s", strings.Join(names, " or "))
}

// serveScript runs a script as it is, and in a worker each program of a runtime that it executes.
func (p *Pool) serveScript(ctx context.Context, call *ngp.Call, script process.Program, launchers *launchers) int {
	switch {
	case launchers.obstacle != nil:
		p.Count(call.Command, launchers.obstacle)
		return runCold(ctx, call, script)
	case script.Caller != nil:
		return p.followInPlace(ctx, call, script, launchers)
	}
	return process.OnFiles(call, func(call *ngp.Call) int { return p.traceChild(ctx, call, script, launchers) })
}

// A followedScript is one that runs in ng's place.
type followedScript struct {
	fresh, keepState bool
	ignoresInterrupt bool
	counter          *counter
}

// followInPlace has ng execute the script. Each of the runtimes' programs that the script executes becomes
// another ng, whose call comes to [Pool.ServeIntercepted] with the context that the script has given it.
func (p *Pool) followInPlace(ctx context.Context, call *ngp.Call, script process.Program, launchers *launchers) int {
	c, counter := script.Caller, p.counter(call.Command)
	err := c.Inexact
	if err == nil {
		err = intercept.Follow(c.Process.PID, launchers.include, self.PathForOthers(), []string{"nailgun", caller.InterceptedFlag, c.Socket})
	}
	if err != nil {
		counter.count(err)
		return runCold(ctx, call, script)
	}
	counter.count(launchers.unused())
	process.LineageOf(ctx).Script = &followedScript{script.Fresh, script.KeepState, c.Attributes.Ignores(syscall.SIGINT), counter}
	return process.HandBack(ctx, script, caller.ExecuteFollowed)
}

// ServeIntercepted runs a program that a followed script was about to execute, and counts it as the script's call.
func (p *Pool) ServeIntercepted(ctx context.Context, call *ngp.Call, program process.Program) int {
	var script *followedScript
	if within := process.Within(0, program.Caller); within != nil {
		script, _ = within.Script.(*followedScript)
	}
	if script == nil { // It has ended, and left this in the background.
		return runCold(ctx, call, program)
	}
	program.Fresh, program.KeepState = script.fresh, script.keepState
	runtime, plan, reason := "", (*Plan)(nil), program.Caller.Foreign
	// A shell has its background commands ignore SIGINT. Those are often daemons, which must not depend on the server.
	if reason == nil && program.Caller.Attributes.Ignores(syscall.SIGINT) && !script.ignoresInterrupt {
		reason = errors.New("the script runs it in the background")
	}
	if reason == nil {
		runtime, plan, reason = p.recognize(program)
	}
	return p.servePlan(ctx, call, program, runtime, plan, reason, script.counter)
}

// traceChild runs the script as a child of the server, for a call that has Files.
func (p *Pool) traceChild(ctx context.Context, call *ngp.Call, script process.Program, launchers *launchers) int {
	var mu sync.Mutex
	var attempts []*attempt
	began := time.Now()
	code, err := intercept.Trace(ctx, call, script, intercept.Interceptor{
		Wants: launchers.include,
		Run: func(ctx context.Context, exec intercept.Exec) (int, bool) {
			a := p.attemptExec(script, exec)
			defer func() {
				mu.Lock()
				defer mu.Unlock()
				attempts = append(attempts, a)
			}()
			return a.run(ctx)
		},
	})
	if err != nil {
		p.Count(call.Command, err)
		return process.Run(ctx, call, script)
	}
	mu.Lock()
	defer mu.Unlock()
	// Scripts ask a runtime for its version before they get to the tool, so the last one counts.
	reason := launchers.unused()
	for _, a := range attempts {
		reason = a.cold
		a.prepareNext()
	}
	counter := p.counter(call.Command)
	if counter.count(reason); attempts != nil && attempts[len(attempts)-1].plan != nil {
		counter.began = began
		counter.ended()
	}
	return code
}

// attemptExec returns the attempt for a program that a script is about to execute.
func (p *Pool) attemptExec(script process.Program, exec intercept.Exec) *attempt {
	if exec.Unusual != nil {
		return &attempt{cold: exec.Unusual}
	}
	program := exec.Program
	program.Fresh, program.KeepState, program.Terminals = script.Fresh, script.KeepState, streams.Terminals(exec.Files[:])
	runtime, plan, reason := p.recognize(program)
	a := p.newAttempt(&ngp.Call{Files: exec.Files[:]}, program, runtime, plan, reason)
	a.attend = exec.Attend
	return a
}
