// Package jvm runs Java tools warm: java, javac, the scripts that launch them, and nails written for
// the stock Nailgun. A worker is the tool's own JVM with the program in host/ in place of its main class.
// This side decides which worker fits a call, and the host whether the worker is still as good as new.
// It assumes that a worker serves one call at a time.
package jvm

import (
	"context"
	"errors"
	"os"
	"sync"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
	"nailgun/protocol/ngp"
)

// A Runtime is the [warm.Runtime] for Java.
type Runtime struct {
	pool    *warm.Pool
	version func() warm.Key
	notes
}

// New returns a runtime that keeps its workers in pool.
func New(pool *warm.Pool) *Runtime {
	return &Runtime{pool: pool, version: sync.OnceValue(hostVersion)}
}

// Serve runs java, javac or a script that may launch them.
func (r *Runtime) Serve(ctx context.Context, call *ngp.Call, program process.Program) (code int, taken bool) {
	j, tool, ok := launcherOf(program.Abs(program.Path))
	if !ok {
		script := readScript(program.Abs(program.Path))
		if !mentionsJava(script) {
			return 0, false
		}
		return process.OnFiles(call, func(call *ngp.Call) int { return r.serveScript(ctx, call, program, script) }), true
	}
	return process.OnFiles(call, func(call *ngp.Call) int {
		return r.serve(ctx, call, program, func(a *attempt) error { return a.parse(j, tool, program) })
	}), true
}

// serve runs a call in a worker, after prepare has said which, or else the program cold.
func (r *Runtime) serve(ctx context.Context, call *ngp.Call, cold process.Program, prepare func(*attempt) error) int {
	a := &attempt{Runtime: r, call: call, files: [3]*os.File(call.Files), attend: func(ctx context.Context, job process.Job) func() {
		return process.Attend(ctx, call, job)
	}}
	defer a.finish()
	if a.cold = prepare(a); a.cold == nil {
		if code, ran := a.run(ctx); ran {
			r.pool.Count(call.Command, a.reason())
			return code
		}
	}
	if why := noSuchNail(""); errors.As(a.cold, &why) {
		return refuseClass(call, a.request.target, why)
	}
	r.pool.Count(call.Command, a.reason())
	return process.Run(ctx, call, cold)
}

// parse prepares the attempt for a command of the tool java or javac.
func (a *attempt) parse(j jdk, tool string, program process.Program) (err error) {
	var c command
	starter := program
	if tool == "java" {
		c, err = parseJava(program)
	} else {
		c, err = parseJavac(program, j)
		// The worker is started by java, which would obey it.
		starter.Env = without(program.Env, "JDK_JAVA_OPTIONS")
	}
	if err != nil {
		return err
	}
	return a.aim(j, starter, program.Env, c)
}

// aim prepares the attempt for a command. A worker is started as starter says, and the call has env.
func (a *attempt) aim(j jdk, starter process.Program, env []string, c command) (err error) {
	env = without(env, sandboxVariables(starter)...)
	a.request = request{umask: process.OwnUmask(), dir: starter.Dir, target: c.target, args: c.args, env: env, properties: c.properties}
	if starter.Umask != nil {
		a.request.umask = *starter.Umask
	}
	a.recipe, err = newRecipe(j, starter, c, a.files)
	return err
}

// reason says for [warm.Pool.Count] why the call was cold.
func (a *attempt) reason() string {
	if a.cold == nil {
		return ""
	}
	return a.cold.Error()
}

// finish starts a worker for the next call, now that this one no longer needs the processors.
func (a *attempt) finish() {
	if a.later {
		a.prestart(a.recipe)
	}
}
