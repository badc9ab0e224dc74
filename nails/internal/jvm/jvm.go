// Package jvm runs Java tools warm: java, javac, the scripts that launch them, and nails written for the stock Nailgun.
// A worker is the tool's own JVM with the program in host/ in place of its main class. This side decides which worker
// suits a call, and the host whether the worker is still as good as new. A worker has one call at a time, unless its calls
// are those of stock nails.
//
// Start at planner.plan, and go on to worker.go. Package launcher reads command lines, host compiles the Java program,
// bridge writes its native library, and rewrite adds guards to the classes that it loads.
package jvm

import (
	"context"
	"errors"
	"path/filepath"
	"slices"

	"nailgun/nails/internal/jvm/host"
	"nailgun/nails/internal/jvm/launcher"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
)

const (
	runtimeName = "Java"
	// smallTool is the size of jars below which loading a tool takes less time than setting up the host.
	// The first call of such a tool runs cold. That of a larger one runs in the worker that it starts.
	smallTool = 1 << 20
)

// A planner makes the plans for Java programs.
type planner struct {
	pool      *warm.Pool
	histories histories
}

// New returns the runtime for Java programs, which keeps its workers in pool.
func New(pool *warm.Pool) warm.Runtime {
	r := &planner{pool: pool}
	return warm.Runtime{
		Name: runtimeName, Plan: r.planLauncher,
		IsLauncher: func(path string) bool { return launcher.CanRunWarm(filepath.Base(path)) },
	}
}

// planLauncher makes the plan for a command of java, or of another of the JDK's launchers.
func (r *planner) planLauncher(program process.Program) (*warm.Plan, error) {
	j, tool, ok := launcher.Of(program.Abs(program.Path))
	if !ok {
		return nil, nil
	}
	if tool == "java" {
		c, err := launcher.ParseJava(program, j)
		if err != nil {
			return nil, err
		}
		return r.plan(j, program, program.Env, c, nil)
	}
	c, err := launcher.ParseTool(program, j, tool)
	if err != nil {
		return nil, err
	}
	// The worker is started by java, which would obey the variable.
	forJava := program
	forJava.Env = without(program.Env, "JDK_JAVA_OPTIONS")
	return r.plan(j, forJava, program.Env, c, nil)
}

// plan makes the plan for a parsed command. A worker is started as program says, and the call has env.
// The client is described only for a stock nail.
func (r *planner) plan(j launcher.JDK, program process.Program, env []string, c launcher.Command, client []string) (*warm.Plan, error) {
	recipe, err := newRecipe(j, program, c)
	if err != nil {
		return nil, err
	}
	p := r.planFor(recipe, env, client)
	if reason := r.histories.of(p.Key).cold; reason != "" {
		return nil, errors.New(reason)
	}
	if !recipe.keepsState() && !program.Fresh {
		p.Cheaper = func() *warm.Plan {
			once := recipe
			once.once = true
			return r.planFor(once, env, client)
		}
	}
	return p, nil
}

func (r *planner) planFor(recipe recipe, env, client []string) *warm.Plan {
	c, toolKey := recipe.command, recipe.key()
	_, definitions := recipe.splitOptions()
	p := &warm.Plan{
		Key: toolKey, Name: c.Tool, Miss: r.missFor(recipe),
		Start: func(ctx context.Context, starter *warm.Launcher) (*warm.Worker, error) {
			return recipe.start(ctx, r.pool, starter, r.histories.of(toolKey), func(m warm.Message) {
				for _, note := range m["note"] {
					r.pool.Log.Info("class loader not reused", "reason", note)
				}
				if m.Has("spoiled") {
					r.histories.learn(toolKey, m)
				}
			})
		},
		// Call.java describes these.
		Request: func(worker *warm.Worker) warm.Message {
			state := worker.State.(workerState)
			return warm.Message{
				"env": without(env, recipe.program.SandboxVariables()...), "target": {c.Target}, "arg": c.Args,
				"property": slices.Concat(definitions, c.Properties), "definition": definitions,
				"entry": recipe.entries(state.host), "preamble": {state.preamble}, "client": client,
			}
		},
	}
	if recipe.once {
		// Both kinds of worker share the tool's history.
		p.Key = warm.KeyOf([]string{string(toolKey[:]), "once"})
	}
	if c.Shared {
		p.Way = warm.Shared
	}
	return p
}

// missFor decides whether a call that finds no worker waits for one to start.
func (r *planner) missFor(recipe recipe) warm.Miss {
	c := recipe.command
	small := c.Tool == "" && c.ModulePath == nil && c.BootPath == nil && recipe.path.jarBytes < smallTool
	switch {
	case c.Mode == launcher.ModeNails:
		return warm.MustStart
	case !host.SeemsBuilt(r.pool, recipe.jdk):
		return warm.NeverWait
	case small:
		return warm.RunCold
	default:
		return warm.StartNow
	}
}
