// Package python runs CPython programs warm. A worker records what a call reads, keeps snapshots of
// calls that have done their imports, and resumes a later call from a snapshot if it would read the
// same. All that is the work of the program in host/; this package finds the interpreter behind a
// command and starts it. It assumes that a worker's user is the caller, but not that a confined
// worker tells the truth.
package python

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"nailgun/nails/internal/cache"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
	"nailgun/nails/internal/warm/reason"
)

// startVariables are those that C code in the interpreter, or in a library that its standard modules use, may read and keep.
const startVariables = "PYTHON* _PYTHON* __PYVENV* OPENSSL_* SSL_CERT_*"

var errStarting = reason.Busy.Errorf("its worker was still starting")

type runtime struct {
	pool  *warm.Pool
	hosts compiledHosts
	// starting holds the keys for which a worker is being started.
	starting sync.Map
}

// New returns the runtime for Python programs, which keeps its workers in pool.
func New(pool *warm.Pool) warm.Runtime {
	r := &runtime{pool: pool, hosts: compiledHosts{cache: cache.Cache(pool.CacheDir)}}
	return warm.Runtime{
		Name: "Python", Plan: r.plan,
		IsLauncher: func(path string) bool {
			_, err := findInterpreter(process.Program{Path: path, Args: []string{path}})
			return !errors.Is(err, process.ErrOtherProgram)
		},
	}
}

func (r *runtime) plan(program process.Program) (*warm.Plan, error) {
	cmd, err := recognize(program)
	if errors.Is(err, process.ErrOtherProgram) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	plan := &warm.Plan{Key: cmd.key(), Name: cmd.toolName(), Way: warm.Forked, Request: func(*warm.Worker) warm.Message { return cmd.request() }}
	plan.Start = func(ctx context.Context, launcher *warm.Launcher) (*warm.Worker, error) {
		if _, busy := r.starting.LoadOrStore(plan.Key, true); busy && launcher.ForCall {
			return nil, errStarting
		}
		defer r.starting.Delete(plan.Key)
		return r.startWorker(ctx, launcher, cmd)
	}
	// With its host compiled, a worker starts as fast as the bare interpreter, and can record this very call.
	if r.hosts.get(cmd) != nil {
		plan.Miss = warm.StartNow
	}
	return plan, nil
}

// key stands for all that the interpreter fixes when it starts, and for the program that it runs.
func (c *command) key() warm.Key {
	place := []string{"python", c.program.Abs(c.interpreter), c.line[0], c.kind, c.target}
	if c.kind == kindCommand {
		place = place[:len(place)-1]
	}
	return warm.KeyFor(c.program, startVariables, place, c.options)
}

// startInputs holds, by name, a digest of each thing that code which ran as a worker started, such as a .pth file,
// may have read of its caller.
type startInputs map[string]warm.Key

// input returns a digest of a program's directory, or of the variable whose name follows a dollar sign.
func input(program process.Program, name string) warm.Key {
	if variable, ok := strings.CutPrefix(name, "$"); ok {
		return warm.KeyOf(warm.Variables(program.Env, func(each string) bool { return each == variable }))
	}
	return warm.KeyOf([]string{resolved(program.Dir)})
}

// suit tells why the worker did not start as the program's interpreter would, or returns nil.
func (inputs startInputs) suit(program process.Program) error {
	var differs string
	for name, value := range inputs {
		if input(program, name) != value {
			differs = max(differs, name)
		}
	}
	if differs != "" {
		return fmt.Errorf("the interpreter's start reads %.80q, which differs in this call", differs)
	}
	return nil
}
