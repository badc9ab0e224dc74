// Package jvm runs Java tools warm: java, javac, the scripts that launch them, and nails written for
// the stock Nailgun. A worker is the tool's own JVM with the program in host/ in place of its main class.
// This side decides which worker suits a call, and the host whether the worker is still as good as new.
// It assumes that a worker serves one call at a time.
package jvm

import (
	"bytes"
	"context"
	"strings"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
)

const (
	runtimeName = "Java"
	// smallTool is the size of jars below which loading a tool takes less time than setting up the host.
	// The first call of such a tool runs cold. That of a larger one runs in the worker that it starts.
	smallTool = 1 << 20
)

// New returns the runtime for Java programs, which keeps its workers in pool.
func New(pool *warm.Pool) warm.Runtime {
	return warm.Runtime{
		Name: runtimeName,
		Plan: func(program process.Program) (*warm.Plan, error) { return planLauncher(pool, program) },
		InScript: func(text []byte) bool {
			return bytes.Contains(text, []byte("java")) || bytes.Contains(text, []byte("JAVA"))
		},
		IsLauncher: func(path string) bool { return strings.HasSuffix(path, "/java") || strings.HasSuffix(path, "/javac") },
	}
}

// planLauncher makes the plan for a command of the tool java or javac.
func planLauncher(pool *warm.Pool, program process.Program) (*warm.Plan, error) {
	j, tool, ok := launcherOf(program.Abs(program.Path))
	if !ok {
		return nil, nil
	}
	var c command
	var err error
	if tool == "java" {
		c, err = parseJava(program)
	} else {
		c, err = parseJavac(program, j)
	}
	if err != nil {
		return nil, err
	}
	return plan(pool, j, program, c, nil)
}

// plan makes the plan for a parsed command. The client is described only for a stock nail.
func plan(pool *warm.Pool, j jdk, program process.Program, c command, client []string) (*warm.Plan, error) {
	env := without(program.Env, sandboxVariables(program)...)
	if c.classPath[0] == noClassPath {
		// This is javac. Its worker is started by java, which would obey the variable.
		program.Env = without(program.Env, "JDK_JAVA_OPTIONS")
	}
	r, err := newRecipe(j, program, c)
	if err != nil {
		return nil, err
	}
	p := &warm.Plan{
		Key: r.key(), Miss: warm.StartNow,
		Start: func(ctx context.Context, launcher *warm.Launcher) (*warm.Worker, error) {
			return r.start(ctx, pool, launcher)
		},
		// Call.java describes these.
		Request: func(worker *warm.Worker) warm.Message {
			return warm.Message{
				"env": env, "target": {c.target}, "arg": c.args, "property": c.properties,
				"preamble": {worker.State.(string)}, "client": client,
			}
		},
	}
	if c.mode == modeNails {
		p.Miss = warm.MustStart
	} else if c.classPath[0] != noClassPath && r.path.jarBytes < smallTool {
		p.Miss = warm.RunCold
	}
	return p, nil
}
