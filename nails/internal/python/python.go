// Package python runs CPython programs warm. A worker records what a call reads, keeps snapshots of
// calls that have done their imports, and resumes a later call from a snapshot if it would read the
// same. All that is the work of the program in host/; this package finds the interpreter behind a
// command and starts it. It assumes that a worker's user is the caller, but not that a confined
// worker tells the truth.
package python

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
)

// startVariables are those that C code in the interpreter, or in a library that its standard modules use, may read and keep.
const startVariables = "PYTHON* _PYTHON* __PYVENV* OPENSSL_* SSL_CERT_*"

// maxMissing bounds the modules that a worker's status lists.
const maxMissing = 10

var errStarting = errors.New("its worker was still starting")

type runtime struct {
	pool  *warm.Pool
	hosts compiledHosts
	// starting holds the keys for which a worker is being started.
	starting sync.Map
}

// New returns the runtime for Python programs, which keeps its workers in pool.
func New(pool *warm.Pool) warm.Runtime {
	r := &runtime{pool: pool, hosts: compiledHosts{dir: pool.CacheDir}}
	return warm.Runtime{
		Name: "Python", Plan: r.plan,
		InScript: func(text []byte) bool {
			return slices.ContainsFunc([]string{"python", "PYTHON", "pyenv"}, func(word string) bool { return bytes.Contains(text, []byte(word)) })
		},
		IsLauncher: func(path string) bool {
			_, err := findInterpreter(process.Program{Path: path, Args: []string{path}})
			return !errors.Is(err, errNotPython)
		},
	}
}

func (r *runtime) plan(program process.Program) (*warm.Plan, error) {
	cmd, err := recognize(program)
	if errors.Is(err, errNotPython) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var taken *warm.Worker
	plan := &warm.Plan{Key: cmd.key(), Forks: true, Choose: cmd.choose, Impatient: true}
	plan.Request = func(worker *warm.Worker) warm.Message {
		taken = worker
		return cmd.request()
	}
	plan.Note = func(m warm.Message) { noteFigures(taken, m) }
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

// startInputs are what code that ran as a worker started, such as a .pth file, may have read of its caller.
type startInputs map[string]warm.Key

// input returns a digest of the directory, or of the variable whose name follows a dollar sign.
func (c *command) input(name string) warm.Key {
	if variable, ok := strings.CutPrefix(name, "$"); ok {
		return warm.KeyOf(warm.Variables(c.program.Env, func(each string) bool { return each == variable }))
	}
	return warm.KeyOf([]string{resolved(c.program.Dir)})
}

// choose picks a worker that started as the command's interpreter would.
func (c *command) choose(workers []*warm.Worker) (*warm.Worker, error) {
	var differs string
	for _, worker := range workers {
		inputs, _ := worker.State.(startInputs)
		differs = ""
		for name, value := range inputs {
			if c.input(name) != value {
				differs = max(differs, name)
			}
		}
		if differs == "" {
			return worker, nil
		}
	}
	return nil, fmt.Errorf("the interpreter's start reads %.80q, which differs in this call", differs)
}

// noteFigures puts what the host says at the end of a call into the worker's status.
func noteFigures(worker *warm.Worker, m warm.Message) {
	if memory, ok := m.Number("memory"); ok {
		worker.OtherMemory.Store(int64(max(memory, 0)))
	}
	percent, ok := m.Number("held")
	if !ok {
		return
	}
	status := &warm.ImportStatus{Held: float64(min(max(percent, 0), 100)) / 100, Missing: []warm.MissingImport{}}
	for _, entry := range m["unheld"][:min(len(m["unheld"]), maxMissing)] {
		if fields := strings.SplitN(fmt.Sprintf("%.500s", entry), " ", 3); len(fields) == 3 {
			microseconds, _ := strconv.Atoi(fields[0])
			status.Missing = append(status.Missing, warm.MissingImport{Module: fields[1], Milliseconds: float64(microseconds) / 1000, Reason: fields[2]})
		}
	}
	worker.Imports.Store(status)
}
