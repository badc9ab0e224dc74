package jvm

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"time"

	"nailgun/internal/fdpass"
	"nailgun/nails/internal/jvm/host"
	"nailgun/nails/internal/jvm/launcher"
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
	jdk     launcher.JDK
	program process.Program
	command launcher.Command
	path    resolvedPath
	// modules and boot are the module path and what is added to the boot class path.
	modules, boot fixedPath
	// once says that the worker is only loaded ahead: its classes are not rewritten, and it serves one call.
	once bool
}

func newRecipe(j launcher.JDK, program process.Program, c launcher.Command) (r recipe, err error) {
	r = recipe{jdk: j, program: program, command: c}
	if r.path, err = resolve(program, c.ClassPath); err != nil {
		return r, err
	}
	if r.modules, err = fix(program, c.ModulePath); err != nil {
		return r, err
	}
	r.boot, err = fix(program, c.BootPath)
	return r, err
}

// keepsState reports whether static fields live on between the worker's calls.
func (r recipe) keepsState() bool {
	return (r.program.KeepState || r.command.Mode == launcher.ModeNails) && (!r.program.Fresh || r.command.Mode == launcher.ModeNails)
}

func (r recipe) key() warm.Key {
	target, path := r.command.Target, r.path.real
	if r.command.Mode == launcher.ModeJar || r.command.Mode == launcher.ModeNails {
		target = ""
	}
	if r.command.Shared {
		target = "shared"
	}
	if !r.keepsState() {
		// The host can move to other directories, so a tool stays warm from one project to the next.
		path = r.path.archives
	}
	options, _ := r.splitOptions()
	return warm.KeyFor(r.program, startVariables,
		[]string{runtimeName, r.jdk.Home, r.jdk.State, r.command.Mode, target, r.program.Terminals},
		options, configurationStates(r.jdk, r.program, r.command.Options), path, r.modules.states, r.boot.states)
}

// splitOptions takes the values out of the options that define the tool's own system properties, such as its project's
// directory, so that calls which differ only in those share a worker. It returns what is left, and each as name=value.
// The names stay, since the order in which the JVM gets them shows when the properties are listed.
func (r recipe) splitOptions() (fixed, definitions []string) {
	fixed = slices.Clone(r.command.Options)
	// _JAVA_OPTIONS overrides the command line, and options in the other variables cannot be told from those on it.
	if r.keepsState() || slices.ContainsFunc(strings.Fields(optionVariables), func(name string) bool {
		return strings.Contains(r.program.Getenv(name), "-D")
	}) {
		return fixed, nil
	}
	for i, option := range r.command.Options {
		name, _, hasValue := strings.Cut(option, "=")
		repeated := slices.ContainsFunc(slices.Concat(r.command.Options[:i], r.command.Options[i+1:]), func(other string) bool {
			return other == name || strings.HasPrefix(other, name+"=")
		})
		if hasValue && !repeated && launcher.IsToolsProperty(name) {
			fixed[i], definitions = name+"=", append(definitions, option[len("-D"):])
		}
	}
	return fixed, definitions
}

// entries returns the worker's class path.
func (r recipe) entries(hostDir string) []string {
	if r.command.Mode == launcher.ModeNails {
		return slices.Concat([]string{hostDir + "/stock.jar"}, r.path.entries)
	}
	return r.path.entries
}

// hostOptions returns the JVM's options that are there for the host's sake.
func (r recipe) hostOptions(hostDir string) []string {
	options := []string{
		"-Xbootclasspath/a:" + strings.Join(slices.Concat([]string{hostDir + "/host.jar"}, r.boot.entries), ":"),
		"-XX:+PerfDisableSharedMem", // A worker that is killed would leave its file of performance counters behind.
	}
	if !r.once {
		// Guards may take a method over the size that the JVM would compile.
		options = append(options, "-XX:-DontCompileHugeMethods")
	}
	return options
}

// launch returns the command that starts the worker.
func (r recipe) launch(hostDir string) process.Program {
	args := append([]string{"java"}, r.hostOptions(hostDir)...)
	if r.modules.entries != nil {
		args = append(args, "--module-path="+strings.Join(r.modules.entries, ":"))
	}
	launch := r.program
	launch.Path, launch.Sandbox = r.jdk.Java(), r.program.Granted("--ro", hostDir).Sandbox
	// The class path may be longer than an argument can be, so it comes with the first message.
	launch.Args = slices.Concat(args, r.command.Options, []string{"-Djava.class.path=", "nailgun.host.Host", hostDir})
	return launch
}

// setUp returns the first message to the host, which SetUp.java describes.
// Unless the worker keeps state or serves one call,
// a socket on which its classes are rewritten goes with it.
func (r recipe) setUp(hostDir string, past history) warm.Message {
	m := warm.Message{
		"terminals": {r.program.Terminals}, "entry": r.entries(hostDir), "own-variable": r.program.SandboxVariables(),
		"class": past.classes, "property": past.properties, "own-option": r.hostOptions(hostDir),
	}
	switch r.command.Mode {
	case launcher.ModeNails:
	case launcher.ModeJar:
		m["mode"], m["tool"] = []string{launcher.ModeJar}, r.path.entries[:1]
	default:
		m["mode"], m["tool"] = []string{r.command.Mode}, []string{r.command.Target}
	}
	switch {
	case r.keepsState():
		m["keep-state"] = []string{""}
	case r.program.Fresh:
		m["once"] = []string{"its nail has fresh = true"}
	case r.once:
		m["once"] = []string{"the tool gains nothing from a JVM that is used again"}
	case past.inexact != "":
		m["once"] = []string{past.inexact}
	}
	if past.newLoaders {
		m["new-loaders"] = []string{""}
	}
	if r.boot.entries != nil {
		// The first option has the tool's entries too.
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

// without returns an environment that lacks some variables.
func without(env []string, names ...string) []string {
	return slices.DeleteFunc(slices.Clone(env), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return slices.Contains(names, name)
	})
}

func (r recipe) label() string {
	switch {
	case r.command.Mode == launcher.ModeNails:
		return "classes"
	case r.command.Tool != "":
		return r.command.Tool
	default:
		return r.command.Target
	}
}

// exitTime allows for the nailShutdown methods of stock nails, which run as their worker exits.
func (r recipe) exitTime() time.Duration {
	if r.command.Mode == launcher.ModeNails {
		return 5 * time.Second
	}
	return 0
}

// workerState is the State of a worker.
type workerState struct {
	// preamble is what the JVM says on stderr whenever it starts.
	preamble string
	host     string
}

// findHost returns the host's directory. A call that can run cold does not wait for the host to be built.
func (r recipe) findHost(ctx context.Context, pool *warm.Pool, forCall bool) (string, error) {
	if !forCall || r.command.Mode == launcher.ModeNails {
		return host.Built(ctx, pool, r.jdk, r.program)
	}
	if dir, intact := host.Cached(pool, r.jdk); intact {
		return dir, nil
	}
	return "", errors.New("the host in the cache was damaged, and has to be built again")
}

// start returns a new worker, whose messages during calls go to note.
func (r recipe) start(ctx context.Context, pool *warm.Pool, starter *warm.Launcher, past history, note func(warm.Message)) (*warm.Worker, error) {
	hostDir, err := r.findHost(ctx, pool, starter.ForCall)
	if err != nil {
		return nil, err
	}
	state := workerState{host: hostDir}
	worker, _, err := starter.Start(ctx, warm.Spec{
		Label: r.label(), Program: r.launch(hostDir), Note: note, ExitTime: r.exitTime(),
		Boot: func(conn *net.UnixConn) error { return boot(conn, r.setUp(hostDir, past)) },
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
