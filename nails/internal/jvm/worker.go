package jvm

import (
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
)

// startLimit bounds the start of a worker, in which none of the tool's code runs.
const startLimit = time.Minute

// A recipe is all that a worker fixes when it starts.
type recipe struct {
	key     warm.Key
	jdk     jdk
	program process.Program
	command command
	path    resolvedPath
	// terminals holds the digits of the streams that are on a terminal.
	terminals string
}

func newRecipe(j jdk, program process.Program, c command, files [3]*os.File) (r recipe, err error) {
	r = recipe{jdk: j, program: program, command: c, terminals: process.Terminals(files[:])}
	if r.path, err = resolve(program, c.classPath); err != nil {
		return r, err
	}
	var class string
	if c.mode == modeClass {
		class = c.target
	}
	r.key = warm.KeyOf(
		[]string{"java", j.home, j.state, c.mode, class, r.terminals, strconv.FormatBool(program.Fresh)},
		c.options, configurationStates(program, c.options), r.path.real, fixedEnvironment(program.Env),
		program.Sandbox, program.GrantedFiles(),
	)
	return r, nil
}

// launch returns the command that starts the worker.
func (r recipe) launch(host string) process.Program {
	classPath, tool := r.path.entries, r.command.target
	switch r.command.mode {
	case modeJar:
		tool = classPath[0]
	case modeNails:
		classPath = slices.Concat([]string{host + "/stock.jar"}, classPath)
	}
	launch := r.program
	launch.Path, launch.Sandbox = r.jdk.java(), granted(r.program, "--ro", host)
	launch.Args = slices.Concat(
		// A worker that is killed would leave its file of performance counters behind.
		[]string{"java", "-Xbootclasspath/a:" + host + "/host.jar", "-XX:+PerfDisableSharedMem"}, r.command.options,
		[]string{"-cp", strings.Join(classPath, ":"), "nailgun.host.Host", host, r.terminals, r.command.mode, tool},
		sandboxVariables(r.program),
	)
	return launch
}

// sandboxVariables names the variables that the worker gets from its sandbox, and keeps in place of each caller's.
func sandboxVariables(program process.Program) []string {
	if program.Sandbox == nil {
		return nil
	}
	return []string{"TMPDIR", "COMM_FD"}
}

// without returns an environment that lacks some variables.
func without(env []string, names ...string) []string {
	return slices.DeleteFunc(slices.Clone(env), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return slices.Contains(names, name)
	})
}

func (r recipe) label() string {
	switch {
	case r.command.mode == modeNails:
		return "classes"
	case r.command.classPath[0] == noClassPath:
		return "javac"
	default:
		return r.command.target
	}
}

// start returns a new worker, ready for a call. Its State is what the JVM says on stderr whenever it starts.
func (r *Runtime) start(ctx context.Context, recipe recipe) (*warm.Worker, error) {
	if err := r.recall(recipe.key); err != nil {
		return nil, err
	}
	host, err := r.host(ctx, recipe.jdk, recipe.program)
	if err != nil {
		return nil, err
	}
	output, err := os.CreateTemp(host+"/..", "java-output-")
	if err != nil {
		return nil, err
	}
	defer output.Close()
	_ = os.Remove(output.Name())
	worker, err := r.pool.Start(warm.Spec{
		Key: recipe.key, Runtime: "java", Label: recipe.label(), Program: recipe.launch(host), Output: output, Urgent: true,
	})
	if err != nil {
		return nil, err
	}
	if err = r.awaitReady(ctx, worker, recipe.key, output); err != nil {
		worker.Retire(err.Error())
		worker.Release()
		return nil, err
	}
	return worker, nil
}

func (r *Runtime) awaitReady(ctx context.Context, worker *warm.Worker, key warm.Key, output *os.File) error {
	ctx, cancel := context.WithTimeout(ctx, startLimit)
	defer cancel()
	stop := context.AfterFunc(ctx, func() { _ = worker.Conn.Close() })
	first, err := receive(worker.Conn)
	switch {
	case !stop():
		return errors.New("the worker did not start in time")
	case err != nil:
		// The cold run will say which. It may be mended at once, so the next call tries again.
		return errors.New("the JVM refused its options, or found no main method")
	case first.kind != ready:
		return r.remember(key, errors.New(first.reason))
	}
	worker.SetPID(first.code)
	said, _ := io.ReadAll(io.NewSectionReader(output, 0, maxReason))
	for line := range strings.Lines(string(said)) {
		// Stdout and stderr are one file here, so only what is known to go to stderr can be said again.
		if !strings.Contains(line, "Picked up ") && !strings.HasPrefix(line, "WARNING: ") && !strings.Contains(line, " VM warning: ") {
			return r.remember(key, errors.New("the JVM prints messages as it starts"))
		}
	}
	worker.State = string(said)
	return nil
}

// prestart starts a worker for a later call, if the pool wants one.
func (r *Runtime) prestart(recipe recipe) {
	if !r.pool.Wants(recipe.key) {
		return
	}
	r.pool.Prepare(recipe.key, func(ctx context.Context) {
		if worker, err := r.start(ctx, recipe); err == nil {
			worker.Release()
		} else if r.recall(recipe.key) == nil {
			r.noteLoss(recipe.key, err.Error())
		}
	})
}
