package jvm

import (
	"context"
	"errors"
	"slices"
	"strings"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
)

// startVariables are those that the JVM reads only as it starts.
const startVariables = "DISPLAY WAYLAND_DISPLAY JAVA_TOOL_OPTIONS JDK_JAVA_OPTIONS _JAVA_*"

// A recipe is all that a worker fixes when it starts.
type recipe struct {
	jdk     jdk
	program process.Program
	command command
	path    resolvedPath
}

func newRecipe(j jdk, program process.Program, c command) (recipe, error) {
	path, err := resolve(program, c.classPath)
	return recipe{j, program, c, path}, err
}

func (r recipe) key() warm.Key {
	var class string
	if r.command.mode == modeClass {
		class = r.command.target
	}
	return warm.KeyFor(r.program, startVariables,
		[]string{runtimeName, r.jdk.home, r.jdk.state, r.command.mode, class, r.program.Terminals},
		r.command.options, configurationStates(r.program, r.command.options), r.path.real)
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
		[]string{"-cp", strings.Join(classPath, ":"), "nailgun.host.Host", host, r.program.Terminals, r.command.mode, tool},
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

// start returns a new worker. Its State is what the JVM says on stderr whenever it starts.
func (r recipe) start(ctx context.Context, pool *warm.Pool, launcher *warm.Launcher) (*warm.Worker, error) {
	host, err := builtHost(ctx, pool, r.jdk, r.program)
	if err != nil {
		return nil, err
	}
	var preamble string
	worker, _, err := launcher.Start(ctx, warm.Spec{Label: r.label(), Program: r.launch(host), Printed: func(text string, ready bool) error {
		preamble = text
		for line := range strings.Lines(text) {
			// Stdout and stderr are one file here, so only what is known to go to stderr can be said again.
			if ready && !strings.Contains(line, "Picked up ") && !strings.HasPrefix(line, "WARNING: ") && !strings.Contains(line, " VM warning: ") {
				return errors.New("the JVM prints messages as it starts")
			}
		}
		return nil
	}})
	if errors.Is(err, warm.ErrNotReady) {
		// The cold run will say which. It may be mended at once, so the next call tries again.
		return nil, errors.New("the JVM refused its options, or found no main method")
	} else if err != nil {
		return nil, err
	}
	worker.State = preamble
	return worker, nil
}
