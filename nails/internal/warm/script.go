package warm

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"

	"nailgun/internal/caller"
	"nailgun/internal/self"
	"nailgun/internal/shebang"
	"nailgun/nails/internal/intercept"
	"nailgun/nails/internal/process"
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

// A followedScript is what the calls from within a script need to know of the script's own call.
type followedScript struct {
	settings         process.Settings
	ignoresInterrupt bool
	counter          *counter
}

// serveScript runs a script as it is. Each of the runtimes' programs that the script executes becomes
// an ng, whose call comes to [Pool.ServeIntercepted] with the context that the script has given it.
func (p *Pool) serveScript(ctx context.Context, call *ngp.Call, script process.Program, launchers *launchers) int {
	c, counter := script.Caller, p.counter(call.Command)
	cold := func(call *ngp.Call, reason error) int {
		counter.count(reason)
		return runCold(ctx, call, script)
	}
	socket, err := socketFor(ctx, c)
	if err = cmp.Or(launchers.obstacle, err); err != nil {
		return cold(call, err)
	}
	counter.count(launchers.unused())
	process.LineageOf(ctx).Script = &followedScript{script.Settings, c != nil && c.Attributes.Ignores(syscall.SIGINT), counter}
	ng := intercept.Substitute{Replaces: launchers.include, Path: self.PathForOthers(), Words: []string{"nailgun", caller.InterceptedFlag, socket}}
	if c != nil {
		if err := intercept.Follow(c.Process.PID, ng); err != nil {
			return cold(call, err)
		}
		return process.HandBack(ctx, script, caller.ExecuteFollowed)
	}
	return process.OnFiles(call, func(call *ngp.Call) int {
		code, err := intercept.Run(ctx, call, script, ng)
		if err != nil {
			return cold(call, err)
		}
		return code
	})
}

// socketFor returns where a caller's script can reach this server, or why that script cannot be followed.
func socketFor(ctx context.Context, c *caller.Caller) (string, error) {
	if c == nil {
		return caller.ScriptSocket(ctx)
	}
	return c.Socket, c.Inexact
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
	program.Settings = script.settings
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
