package nails

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"nailgun/internal/caller"
	"nailgun/internal/lookup"
	"nailgun/nails/internal/bundled"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/streams"
	"nailgun/nails/internal/warm"
	"nailgun/protocol/ngp"
)

// This file holds what the runner does for an ng that can execute a command itself.

func newProgram(call *ngp.Call, words []string, c *caller.Caller) process.Program {
	return process.Program{Args: words, Env: call.Env, Dir: call.Dir, Umask: call.Umask, Terminals: streams.Terminals(call.Files), Caller: c, Explain: wantsExplanation(call)}
}

func wantsExplanation(call *ngp.Call) bool { return caller.IsOn(call.Getenv(caller.ExplainVariable)) }

// withProgramVariable returns the program's environment with its own path in "_", where a shell has put that of ng.
func withProgramVariable(program process.Program) []string {
	path := program.Getenv("_")
	if path == "" || !lookup.LeadsToSelf(program.Abs(path)) {
		return program.Env
	}
	env := slices.Clone(program.Env)
	env[slices.Index(env, "_="+path)] = "_=" + program.Path
	return env
}

// describeIn makes each answer to the caller say what ng needs in order to find the nail by itself.
func (r *Runner) describeIn(c *caller.Caller, n nail) {
	send := c.Answer
	c.Answer = func(answer caller.Answer) {
		answer.Confined, answer.Private = n.Confined(), n.private
		answer.Protected = append([]string{string(r.config.Definitions), r.config.CacheDir}, r.config.Sockets...)
		send(answer)
	}
}

// serveIntercepted runs a program that a followed program was about to execute.
func (r *Runner) serveIntercepted(ctx context.Context, call *ngp.Call, c *caller.Caller) int {
	if len(call.Args) == 0 {
		return call.Refuse("an intercepted program has no argv[0]")
	}
	program := newProgram(call, call.Args, c)
	program.Path = call.Command
	return r.pool.ServeIntercepted(ctx, call, program)
}

// serveForeign handles a caller whose context this server cannot give to a program.
func (r *Runner) serveForeign(ctx context.Context, call *ngp.Call, n nail, c *caller.Caller) int {
	program := newProgram(call, n.words(call), c)
	name := program.Args[0]
	changesServer := name == aliasNail || name == classPathNail
	switch ofServer := changesServer || n.private || r.namesClass(program); {
	case !changesServer && r.builtin(ctx, name) != nil:
		return r.run(caller.With(ctx, nil), call, n)
	case c.Wider && !c.Last && !n.private && !r.holdsSettings():
		c.Answer(caller.Answer{Action: caller.Again})
		return 0
	case ofServer && !c.Stranger:
		return r.run(caller.With(ctx, nil), call, n)
	case changesServer && !c.Last:
		c.Answer(caller.Answer{Action: caller.ElsewhereAlways})
		return 0
	case ofServer:
		return call.Refuse(fmt.Sprintf("only the server knows %q, and %v\n"+
			"nailgun: hint: to run it in the server's context, give the server's address in NAILGUN_SERVER", call.Command, c.Foreign))
	case !c.Last:
		c.Answer(caller.Answer{Action: caller.Elsewhere})
		return 0
	}
	defer r.pool.Begin(call.Command)()
	ctx, repeats, err := program.Enter(ctx, call.Group)
	if err != nil {
		return process.Fail(call, err)
	}
	if !isBundled(name) {
		r.pool.Count(call.Command, c.Foreign)
		if program.Explain {
			warm.ExplainCold(call.Stderr, call.Command, c.Foreign)
		}
	}
	process.AnswerFor(ctx, c, caller.Answer{Action: caller.Resolve, Repeats: repeats})
	return 0
}

// holdsSettings reports whether calls have told this server something that the next would not know.
func (r *Runner) holdsSettings() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.aliases)+len(r.classPath.list()) > 0
}

// bundledNeedsCaller reports whether a bundled nail must run in ng's own process, to have its limits or its descriptors.
func bundledNeedsCaller(c *caller.Caller, n nail, words []string) bool {
	if c == nil || c.Here || n.private || !isBundled(words[0]) {
		return false
	}
	return !c.Plain || slices.ContainsFunc(words, func(word string) bool { return strings.HasPrefix(word, "/dev/") || strings.HasPrefix(word, "/proc/") })
}

func isBundled(name string) bool {
	return slices.ContainsFunc(bundled.All, func(b bundled.Nail) bool { return b.Name == name })
}

// namesClass reports whether this server would look for a program's name on its class path.
func (r *Runner) namesClass(program process.Program) bool {
	if len(r.classPath.list()) == 0 || !isClassName(program.Args[0]) {
		return false
	}
	_, err := program.LookPath(program.Args[0])
	return errors.Is(err, lookup.ErrNotFound)
}
