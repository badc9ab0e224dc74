// Package nails finds the nail that a call names and runs it: bundled, as a program,
// or in a warm worker. It assumes that its caller has decided who may call.
// Start at [Runner.ServeCall], and at [Definition] for what a user can say about a nail.
package nails

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"nailgun/internal/caller"
	"nailgun/internal/lookup"
	"nailgun/nails/internal/jvm"
	"nailgun/nails/internal/node"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/python"
	"nailgun/nails/internal/warm"
	"nailgun/protocol/ngp"
)

// Config is what a [Runner] needs from its server.
type Config struct {
	Definitions Definitions
	// CacheDir is where the code that runs inside workers is compiled to.
	CacheDir string
	// Sockets names the server's Unix sockets, which confined nails are kept from.
	Sockets []string
	// ClassPath is where nails that are named by a Java class are looked for.
	ClassPath []string
	// Workers, WorkerMemory in bytes, and WorkerIdle bound the warm workers.
	Workers      int
	WorkerMemory int64
	WorkerIdle   time.Duration
	// Memory bounds the bytes that are kept between calls. If it is 0, that is a quarter of the machine's or the cgroup's
	// memory, and at most 2 GiB. The runners that name one SharedDir, which only the user may write, share that budget.
	Memory    int64
	SharedDir string
	// AlwaysWarm gives a command a worker even if its calls take longer there than bare.
	AlwaysWarm bool
	// Follow names further programs beneath which tools run warm, as they do beneath make.
	Follow []string
	// Settings is shown in the status.
	Settings map[string]string
	// Version is what ng-version reports, and Stop is what ng-stop calls.
	Version string
	Stop    func()
	// StopAfter, if set, is called in place of Stop. Its context ends with the ng-stop call.
	StopAfter func(call context.Context)
	Log       *slog.Logger
}

// A Runner runs nails by name.
type Runner struct {
	config    Config
	started   time.Time
	pool      *warm.Pool
	classPath classPath

	mu      sync.Mutex
	aliases map[string]string
}

// NewRunner returns a runner with no workers yet. Close it to end them.
func NewRunner(config Config) *Runner {
	process.OwnUmask() // Reading it changes it for a moment, so do that before anything runs.
	limits := warm.Limits{Workers: config.Workers, Memory: config.Memory, LedgerDir: config.SharedDir, WorkerMemory: config.WorkerMemory, Idle: config.WorkerIdle}
	limits.AlwaysWarm = config.AlwaysWarm
	pool := warm.NewPool(limits, config.CacheDir, config.Log)
	pool.AlsoFollow(config.Follow)
	pool.Register(python.New(pool))
	pool.Register(jvm.New(pool))
	pool.Register(node.New(pool))
	return &Runner{
		config: config, started: time.Now(), pool: pool,
		classPath: classPath{entries: slices.Clone(config.ClassPath)}, aliases: map[string]string{},
	}
}

// Close ends the workers.
func (r *Runner) Close() { r.pool.Close() }

// ServeCall runs any nail, for a caller who is the server's own user.
func (r *Runner) ServeCall(ctx context.Context, call *ngp.Call) int {
	c := caller.From(ctx)
	if c != nil && c.Intercepted {
		return r.serveIntercepted(ctx, call, c)
	}
	n, err := r.find(call)
	if c != nil {
		r.describeIn(c, n)
	}
	switch {
	case err != nil:
		process.Fail(call, err)
		return ngp.ExitRefused
	case c != nil && c.Confined && !n.Confined():
		return call.Refuse(fmt.Sprintf("%q is a confined nail, but its definition cannot be seen from here", n.name))
	case c != nil && c.Foreign != nil:
		return r.serveForeign(ctx, call, n, c)
	}
	return r.run(ctx, call, n)
}

// AsksToStop reports whether a call would stop the server: by ng-stop, or by an alias or a definition of that.
func (r *Runner) AsksToStop(call *ngp.Call) bool {
	n, err := r.find(call)
	return err == nil && n.words(call)[0] == stopNail
}

// find returns the nail that a call of the server's own user names.
func (r *Runner) find(call *ngp.Call) (nail, error) {
	name := r.unalias(call.Command)
	// The caller's own come first: they are what its "nailgun add" wrote, and they may confine the nail.
	callers, _ := UserDefinitions(call.Getenv)
	definition, err := callers.Load(name)
	private := name != call.Command
	if definition == nil && err == nil && callers != r.config.Definitions {
		definition, err = r.config.Definitions.Load(name)
		private = private || definition != nil
	}
	if definition == nil {
		definition = &Definition{}
	}
	return nail{name: name, Definition: definition, private: private}, err
}

// ServeRemote runs a nail for a caller who was admitted by token: only one whose
// definition allows that, and in the server's own environment and directory.
func (r *Runner) ServeRemote(ctx context.Context, call *ngp.Call) int {
	definition, err := r.config.Definitions.Load(call.Command)
	if err != nil {
		r.config.Log.Error("broken definition", "error", err)
	}
	if definition == nil || !definition.Remote {
		return call.Refuse(fmt.Sprintf("%q has no valid definition that says remote = true", call.Command))
	}
	own := *call
	own.Env, own.Umask, own.Group = os.Environ(), nil, 0
	if own.Dir, err = os.Getwd(); err != nil {
		return process.Fail(call, fmt.Errorf("the server has no working directory: %w", err))
	}
	return r.run(ctx, &own, nail{name: call.Command, Definition: definition, remote: true})
}

// A nail is a name with its definition, which is empty if it has none.
type nail struct {
	name string
	*Definition
	remote  bool // the caller was admitted by token
	private bool // only this server knows it, by an alias or by a definition of its own
}

// words returns the command line that the nail makes of a call's arguments.
func (n nail) words(call *ngp.Call) []string {
	if len(n.Command) == 0 {
		return slices.Concat([]string{n.name}, call.Args)
	}
	return slices.Concat([]string{inHome(call, n.Command[0])}, n.Command[1:], call.Args)
}

func (r *Runner) run(ctx context.Context, call *ngp.Call, n nail) int {
	if call.Command != statsNail || !slices.Equal(call.Args, []string{"--json"}) { // That is the query of "nailgun status".
		defer r.pool.Begin(call.Command)()
	}
	if !filepath.IsAbs(call.Dir) {
		return call.Refuse(fmt.Sprintf("the working directory %q is no absolute path", call.Dir))
	}
	n, err := n.withProfiles(call)
	if err != nil {
		return call.Refuse(err.Error())
	}
	words := n.words(call)
	if builtin := r.builtin(ctx, words[0]); builtin != nil {
		return builtin(renamed(call, words))
	}
	if c := caller.From(ctx); bundledNeedsCaller(c, n, words) {
		c.Answer(caller.Answer{Action: caller.Resolve})
		return 0
	}
	if code, ok := runBundled(ctx, renamed(call, words), n); ok {
		return code
	}
	sandbox, err := r.sandbox(call, n)
	if err != nil {
		return call.Refuse(err.Error())
	}
	// The variable may not be among those that the nail gets. An ng that runs the command itself has said why.
	c := caller.From(ctx)
	explain := wantsExplanation(call) && (c == nil || !c.Here)
	call = n.environment(call)
	program := newProgram(call, words, c)
	program.Explain = explain
	program.Sandbox, program.Settings = sandbox, process.Settings{Fresh: n.Fresh, KeepState: n.KeepState, Preload: n.Preload, KeyFlags: n.workerSettings()}
	ctx, repeats, err := program.Enter(ctx, call.Group)
	if err == nil {
		err = program.Resolve(repeats)
	}
	if errors.Is(err, lookup.ErrNotFound) {
		if code, found := r.runClass(ctx, call, program); found {
			return code
		}
		fmt.Fprintf(call.Stderr, "nailgun: no such command: %q\nnailgun: hint: it is no nail, and no program on PATH; see nailgun list\n", words[0])
		return ngp.ExitNoSuchCommand
	} else if err != nil {
		return process.Fail(call, err)
	}
	program.Args[0] = python.Argv0(program, program.Args[0], program.Path)
	if program.Caller != nil {
		program.Env = withProgramVariable(program)
	}
	return r.pool.Serve(ctx, call, program)
}

func renamed(call *ngp.Call, words []string) *ngp.Call {
	changed := *call
	changed.Command, changed.Args = words[0], words[1:]
	return &changed
}

// LookPath finds a program as a call with this environment and directory would.
func LookPath(name string, env []string, dir string) (string, error) {
	return process.Program{Env: env, Dir: dir}.LookPath(name)
}

// LeadsToSelf reports whether path leads to this binary, or is a link to another copy of it.
func LeadsToSelf(path string) bool { return lookup.LeadsToSelf(path) }

// IsOwnName reports whether a file name is one that a build or a release gives this binary.
func IsOwnName(name string) bool { return lookup.IsOwnName(name) }
