package python

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"nailgun/nails/internal/warm"
)

// bootLimit is how long an interpreter may take to start.
const bootLimit = 20 * time.Second

//go:embed host/*.py
var hostFiles embed.FS

// hostSources returns names and texts of the host's modules, each after those that it imports.
func hostSources() (parts []string) {
	for _, name := range strings.Fields("wire native pages caller startup finalizers shelf launch call spies traces repairs learn worker") {
		text, _ := hostFiles.ReadFile("host/ng_" + name + ".py")
		parts = append(parts, "ng_"+name, string(text))
	}
	return parts
}

// bootLine is the program of -c. It reads host/boot.py from stdin, and even Python 2 can parse it.
func bootLine(size int) string {
	return `exec("import os, sys; sys.version_info >= (3, 9) and sys.implementation.name == 'cpython' ` +
		`or sys.exit('it is not CPython 3.9 or later'); exec(os.read(0, ` + strconv.Itoa(size) + `), {})", {})`
}

var errBoot = errors.New("the interpreter died or hung as it started")

// startWorker starts a worker for the command, tells it what to hold, and returns it as taken, with its report.
func startWorker(ctx context.Context, launcher *warm.Launcher, cmd *command, orders warm.Message) (*warm.Worker, warm.Message, error) {
	boot, _ := hostFiles.ReadFile("host/boot.py")
	program := cmd.program
	program.Path = cmd.interpreter
	program.Args = slices.Concat(cmd.line[:1], cmd.options, []string{"-c", bootLine(len(boot)), "nailgun worker for " + cmd.label()})
	first := warm.Message{"env": program.Env, "dir": {program.Dir}, "umask": {strconv.Itoa(program.Mask())}}
	maps.Copy(first, cmd.request(nil))
	maps.Copy(first, orders)
	spec := warm.Spec{
		Label: cmd.label(), Program: program, Concurrent: true,
		Boot: func(conn *net.UnixConn) error {
			if err := load(conn, boot, cmd); err != nil {
				return fmt.Errorf("%w: %w", errBoot, err)
			}
			return warm.Send(conn, first)
		},
		// Either it failed, or a cold start prints something that a fork would not.
		Printed: func(text string, _ bool) error {
			for line := range strings.Lines(text) {
				return fmt.Errorf("no worker could start: %.200q", strings.TrimSuffix(line, "\n"))
			}
			return nil
		},
	}
	worker, report, err := launcher.Start(ctx, spec)
	if errors.Is(err, errBoot) && ctx.Err() == nil {
		// It has run nothing of the tool's, and may only have been killed or stopped.
		return launcher.Start(ctx, spec)
	}
	return worker, report, err
}

// load gives the interpreter the host program; see host/boot.py.
func load(conn *net.UnixConn, boot []byte, cmd *command) error {
	// What a confined worker compiled must never run with other grants.
	sandbox := cmd.program.Sandbox
	key := warm.KeyOf([]string{resolved(cmd.program.Abs(cmd.interpreter)), strconv.FormatBool(sandbox != nil)}, sandbox)
	_ = conn.SetDeadline(time.Now().Add(bootLimit))
	defer conn.SetDeadline(time.Time{}) //nolint:errcheck // it fails only on a closed socket
	ask := func(data []byte) ([]byte, error) {
		if _, err := conn.Write(data); err != nil {
			return nil, err
		}
		return warm.ReadFrame(conn)
	}
	if wish, err := ask(slices.Concat(boot, warm.Frame(compiledHosts.get(key)))); err != nil || len(wish) == 0 {
		return err
	}
	compiled, err := ask(warm.Frame([]byte(strings.Join(hostSources(), "\x00"))))
	if err == nil {
		compiledHosts.put(key, compiled)
	}
	return err
}

// request returns what the host needs to know of the command.
func (c *command) request(*warm.Worker) warm.Message {
	m := warm.Message{"line": c.line, "argv": c.argv, "terminal": {c.program.Terminals}}
	if c.module != "" {
		m["module"] = []string{c.module}
	}
	if c.program.Sandbox != nil {
		m["confined"] = []string{""}
	}
	return m
}
