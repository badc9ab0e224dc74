package python

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"nailgun/nails/internal/warm"
)

const (
	// bootLimit is how long an interpreter may take to start.
	bootLimit = 20 * time.Second
	// maxInputs bounds what a worker's start may depend on.
	maxInputs = 5000

	// bootFile is the part of the host that loads the others.
	bootFile = "host/boot.py"
)

//go:embed host/*.py host/*/*.py
var hostFiles embed.FS

// hostSources returns the path and the text of each module of the host, in turn.
func hostSources() (parts []string) {
	_ = fs.WalkDir(hostFiles, "host", func(path string, entry fs.DirEntry, _ error) error {
		if !entry.IsDir() && path != bootFile {
			text, _ := hostFiles.ReadFile(path)
			parts = append(parts, path, string(text))
		}
		return nil
	})
	return parts
}

// bootLine is the program of -c. It reads host/boot.py from stdin, and even Python 2 can parse it.
func bootLine(size int) string {
	return `exec("import posix, sys; sys.version_info >= (3, 9) and sys.implementation.name == 'cpython' ` +
		`or sys.exit('it is not CPython 3.9 or later'); exec(posix.read(0, ` + strconv.Itoa(size) + `), {'__name__': 'nailgun.boot'})", {})`
}

var errBoot = errors.New("the interpreter died or hung as it started")

// startWorker starts a worker for the command, and returns it as taken.
func (r *runtime) startWorker(ctx context.Context, launcher *warm.Launcher, cmd *command) (*warm.Worker, error) {
	boot, _ := hostFiles.ReadFile(bootFile)
	program := cmd.program
	program.Path = cmd.interpreter
	program.Args = slices.Concat(cmd.line[:1], cmd.options, []string{"-S", "-c", bootLine(len(boot)), "nailgun worker for " + cmd.label()})
	orders := warm.Message{"env": program.Env, cmd.kind: {""}, "memory": {strconv.FormatInt(r.pool.Limits().WorkerMemory, 10)}}
	if program.Sandbox != nil {
		orders["confined"] = []string{""}
	}
	if program.Caller != nil && program.Caller.Terminal != nil {
		orders["tty"] = []string{""}
	}
	orders["preload"] = program.Preload
	if program.Fresh {
		orders["single-use"] = []string{""}
	}
	state := &figures{}
	spec := warm.Spec{
		Label: cmd.label(), Program: program, Note: state.note,
		Boot: func(conn *net.UnixConn) error {
			if err := r.load(conn, boot, cmd); err != nil {
				return fmt.Errorf("%w: %w", errBoot, err)
			}
			return warm.Send(conn, orders)
		},
		Printed: warm.MustBeSilent,
	}
	before := warm.LastSettled()
	worker, ready, err := launcher.Start(ctx, spec)
	if errors.Is(err, errBoot) && ctx.Err() == nil {
		// It has run nothing of the tool's, and may only have been killed or stopped.
		before = warm.LastSettled()
		worker, ready, err = launcher.Start(ctx, spec)
	}
	if err != nil {
		return nil, err
	}
	if len(ready["input"]) > maxInputs {
		err = warm.Unfit(fmt.Errorf("the interpreter's start names more than %d variables", maxInputs))
		worker.Discard(err.Error())
		return nil, err
	}
	inputs := startInputs{}
	for _, name := range ready["input"] {
		inputs[name] = input(cmd.program, name)
	}
	worker.State, worker.Suits = state, inputs.suit
	if worker.Born.After(before) {
		before = worker.Born
	}
	worker.Watch(before, append(ready["file"], program.Abs(cmd.interpreter))...)
	return worker, nil
}

// load gives the interpreter the host program, and waits until that has imported site; see host/boot.py.
func (r *runtime) load(conn *net.UnixConn, boot []byte, cmd *command) error {
	_ = conn.SetDeadline(time.Now().Add(bootLimit))
	defer conn.SetDeadline(time.Time{}) //nolint:errcheck // it fails only on a closed socket
	ask := func(data []byte) ([]byte, error) {
		if _, err := conn.Write(data); err != nil {
			return nil, err
		}
		return warm.ReadFrame(conn)
	}
	wish, err := ask(slices.Concat(boot, warm.Frame(r.hosts.get(cmd))))
	if err != nil {
		return err
	}
	if len(wish) > 0 {
		compiled, err := ask(warm.Frame([]byte(strings.Join(hostSources(), "\x00"))))
		if err != nil {
			return err
		}
		r.hosts.put(cmd, compiled)
	}
	_, err = warm.ReadFrame(conn)
	return err
}

// request returns what the host needs to know of the command.
func (c *command) request() warm.Message {
	return warm.Message{"line": c.line, "argv": c.argv, c.kind: {c.target}}
}
