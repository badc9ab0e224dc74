package jvm

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"

	"nailgun/internal/fdpass"
	"nailgun/nails/internal/jvm/rewrite"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
)

const (
	// optionVariables add to the JVM's options.
	optionVariables = "JAVA_TOOL_OPTIONS JDK_JAVA_OPTIONS _JAVA_OPTIONS"
	// startVariables are those that the JVM reads only as it starts.
	startVariables = "DISPLAY WAYLAND_DISPLAY _JAVA_* " + optionVariables
)

// A recipe is all that a worker fixes when it starts.
type recipe struct {
	jdk     jdk
	program process.Program
	command command
	path    resolvedPath
	// modules and boot are the module path and what is added to the boot class path.
	modules, boot fixedPath
}

func newRecipe(j jdk, program process.Program, c command) (r recipe, err error) {
	r = recipe{jdk: j, program: program, command: c}
	if r.path, err = resolve(program, c.classPath); err != nil {
		return r, err
	}
	if r.modules, err = fix(program, c.modulePath); err != nil {
		return r, err
	}
	r.boot, err = fix(program, c.bootPath)
	return r, err
}

// keepsState reports whether static fields live on between the worker's calls.
func (r recipe) keepsState() bool {
	return (r.program.KeepState || r.command.mode == modeNails) && (!r.program.Fresh || r.command.mode == modeNails)
}

func (r recipe) key() warm.Key {
	target, path := r.command.target, r.path.real
	if r.command.mode == modeJar || r.command.mode == modeNails {
		target = ""
	}
	if r.command.shared {
		target = "shared"
	}
	if !r.keepsState() {
		// The host can move to other directories, so a tool stays warm from one project to the next.
		path = r.path.archives
	}
	options, _ := r.splitOptions()
	return warm.KeyFor(r.program, startVariables,
		[]string{runtimeName, r.jdk.home, r.jdk.state, r.command.mode, target, r.program.Terminals},
		options, configurationStates(r.program, r.command.options), path, r.modules.states, r.boot.states)
}

// splitOptions takes the values out of the options that define the tool's own system properties, such as its project's
// directory, so that calls which differ only in those share a worker. It returns what is left, and each as name=value.
// The names stay, since the order in which the JVM gets them shows when the properties are listed.
func (r recipe) splitOptions() (fixed, definitions []string) {
	fixed = slices.Clone(r.command.options)
	// _JAVA_OPTIONS overrides the command line, and options in the other variables cannot be told from those on it.
	if r.keepsState() || slices.ContainsFunc(strings.Fields(optionVariables), func(name string) bool {
		return strings.Contains(r.program.Getenv(name), "-D")
	}) {
		return fixed, nil
	}
	for i, option := range r.command.options {
		name, _, hasValue := strings.Cut(option, "=")
		repeated := slices.ContainsFunc(slices.Concat(r.command.options[:i], r.command.options[i+1:]), func(other string) bool {
			return other == name || strings.HasPrefix(other, name+"=")
		})
		if hasValue && !repeated && isToolsProperty(name) {
			fixed[i], definitions = name+"=", append(definitions, option[len("-D"):])
		}
	}
	return fixed, definitions
}

// entries returns the worker's class path.
func (r recipe) entries(host string) []string {
	if r.command.mode == modeNails {
		return slices.Concat([]string{host + "/stock.jar"}, r.path.entries)
	}
	return r.path.entries
}

// hostOptions returns the JVM's options that are there for the host's sake.
func (r recipe) hostOptions(host string) []string {
	return []string{
		"-Xbootclasspath/a:" + strings.Join(slices.Concat([]string{host + "/host.jar"}, r.boot.entries), ":"),
		"-XX:+PerfDisableSharedMem",   // A worker that is killed would leave its file of performance counters behind.
		"-XX:-DontCompileHugeMethods", // Guards may take a method over the size that the JVM would compile.
	}
}

// launch returns the command that starts the worker.
func (r recipe) launch(host string) process.Program {
	args := append([]string{"java"}, r.hostOptions(host)...)
	if r.modules.entries != nil {
		args = append(args, "--module-path="+strings.Join(r.modules.entries, ":"))
	}
	launch := r.program
	launch.Path, launch.Sandbox = r.jdk.java(), granted(r.program, "--ro", host)
	launch.Args = slices.Concat(args, r.command.options,
		[]string{"-Djava.class.path=" + strings.Join(r.entries(host), ":"), "nailgun.host.Host", host})
	return launch
}

// setUp returns the first message to the host. Unless the worker keeps state or serves one call,
// a socket on which its classes are rewritten goes with it.
func (r recipe) setUp(host string, past history) warm.Message {
	m := warm.Message{
		"terminals": {r.program.Terminals}, "entry": r.entries(host), "own-variable": sandboxVariables(r.program),
		"class": past.classes, "property": past.properties, "own-option": r.hostOptions(host),
	}
	switch r.command.mode {
	case modeNails:
	case modeJar:
		m["mode"], m["tool"] = []string{modeJar}, r.path.entries[:1]
	default:
		m["mode"], m["tool"] = []string{r.command.mode}, []string{r.command.target}
	}
	switch {
	case r.keepsState():
		m["keep-state"] = []string{""}
	case r.program.Fresh:
		m["once"] = []string{"the nail is fresh"}
	case past.inexact != "":
		m["once"] = []string{past.inexact}
	}
	if r.boot.entries != nil {
		// The first option holds the tool's entries too.
		m["boot-path"], m["own-option"] = []string{""}, m["own-option"][1:]
	}
	return m
}

// boot sends that message, and serves the worker's requests for rewriting for as long as it lives.
func boot(conn *net.UnixConn, setUp warm.Message) error {
	if setUp.Has("keep-state") || setUp.Has("once") {
		return warm.Send(conn, setUp)
	}
	// The socket blocks, so that a request wakes a thread at once. A tool waits for each of its classes.
	ours, theirs, err := fdpass.Pair()
	if err != nil {
		return err
	}
	defer theirs.Close()
	go func() {
		defer ours.Close()
		_ = rewrite.Serve(ours) // The host sees the socket close, and loads the class as it is.
	}()
	return warm.Send(conn, setUp, theirs)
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
	case r.command.tool != "":
		return r.command.tool
	default:
		return r.command.target
	}
}

// workerState is the State of a worker.
type workerState struct {
	// preamble is what the JVM says on stderr whenever it starts.
	preamble string
	host     string
}

// start returns a new worker, whose messages during calls go to note.
func (r recipe) start(ctx context.Context, pool *warm.Pool, launcher *warm.Launcher, past history, note func(warm.Message)) (*warm.Worker, error) {
	host, err := builtHost(ctx, pool, r.jdk, r.program)
	if err != nil {
		return nil, err
	}
	state := workerState{host: host}
	worker, _, err := launcher.Start(ctx, warm.Spec{
		Label: r.label(), Program: r.launch(host), Note: note,
		Boot: func(conn *net.UnixConn) error { return boot(conn, r.setUp(host, past)) },
		Printed: func(text string, ready bool) error {
			state.preamble = text
			for line := range strings.Lines(text) {
				// Stdout and stderr are one file here, so only what is known to go to stderr can be said again.
				if ready && !strings.Contains(line, "Picked up ") && !strings.HasPrefix(line, "WARNING: ") && !strings.Contains(line, " VM warning: ") {
					return errors.New("the JVM prints messages as it starts")
				}
			}
			return nil
		},
	})
	if errors.Is(err, warm.ErrNotReady) {
		// The cold run will say which. It may be mended at once, so the next call tries again.
		return nil, errors.New("the JVM refused its options, or found no main method")
	} else if err != nil {
		return nil, err
	}
	worker.State = state
	return worker, nil
}
