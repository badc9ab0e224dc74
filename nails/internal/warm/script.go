package warm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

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
	// setID says that the script may run a set-id program that some systems make unreadable, which fails under a tracer.
	setID bool
}

// launchersIn returns nil unless the program is such a script.
func (p *Pool) launchersIn(program process.Program) *launchers {
	path := program.Abs(program.Path)
	words, _ := Shebang(Head(path, ShebangLimit))
	if len(words) == 0 || !intercept.IsShell(words[0]) {
		return nil
	}
	found, text := &launchers{}, Head(path, maxScript)
	for _, runtime := range p.runtimes {
		if runtime.InScript != nil && runtime.InScript(text) {
			found.runtimes = append(found.runtimes, runtime)
		}
	}
	if found.runtimes == nil {
		return nil
	}
	for word := range bytes.FieldsFuncSeq(text, func(r rune) bool { return r < 'a' || r > 'z' }) {
		found.setID = found.setID || Matches("sudo su doas pkexec", string(word))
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
	var mu sync.Mutex
	var attempts []*attempt
	code, err := 0, errors.New("the script may run a program as another user")
	if !launchers.setID {
		code, err = intercept.Trace(ctx, call, script, intercept.Interceptor{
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
	}
	if err != nil {
		p.count(call.Command, err)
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
	p.count(call.Command, reason)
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
