package python

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"nailgun/nails/internal/warm"
)

const (
	// bootLimit is how long an interpreter may take to start, and importLimit to import what it is to hold.
	bootLimit   = 20 * time.Second
	importLimit = time.Minute
)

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

// A host is a running worker.
type host struct {
	*warm.Worker
	// report is what the worker said when it was ready.
	report   message
	pid      int // the interpreter's, which in a sandbox is not Group
	confined bool
	granted  warm.Key

	mu    sync.Mutex
	spare *net.UnixConn // a child that was forked ahead of its call
	gone  bool
}

var (
	errBoot    = errors.New("the interpreter died or hung as it started")
	errImports = errors.New("the worker died or hung before it was ready")
)

// An unfitError says why an interpreter cannot be a worker.
type unfitError string

func (e unfitError) Error() string { return "no worker could start: " + string(e) }

// startHost starts a worker for the command, tells it what to hold, and returns it as taken.
func startHost(ctx context.Context, pool *warm.Pool, key warm.Key, cmd *command, orders message) (*host, error) {
	printed, output, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer printed.Close()
	defer output.Close()
	boot, _ := hostFiles.ReadFile("host/boot.py")
	program := cmd.program
	program.Path = cmd.interpreter
	program.Args = slices.Concat(cmd.line[:1], cmd.options, []string{"-c", bootLine(len(boot)), "nailgun worker for " + cmd.label()})
	granted := cmd.granted()
	worker, err := pool.Start(warm.Spec{Key: key, Runtime: "python", Label: cmd.label(), Program: program, Shared: true, Output: output, Urgent: orders["brief"] != nil})
	if err != nil {
		return nil, err
	}
	h := &host{Worker: worker, confined: program.Sandbox != nil, granted: granted}
	go h.closeSpare()

	stop := context.AfterFunc(ctx, func() { _ = h.Conn.Close() })
	if err = h.load(boot, cmd); err != nil {
		err = fmt.Errorf("%w: %w", errBoot, err)
	} else {
		err = h.instruct(cmd.request(orders))
	}
	stop()
	_ = h.Conn.SetDeadline(time.Time{})
	if text := firstLine(printed); text != "" {
		// Either it failed, or a cold start prints something that a fork would not.
		err = unfitError(strconv.Quote(text))
	}
	if err != nil {
		h.discard(err.Error())
		return nil, err
	}
	return h, nil
}

// load gives the interpreter the host program; see host/boot.py.
func (h *host) load(boot []byte, cmd *command) error {
	// What a confined worker compiled must never run with other grants.
	key := warm.KeyOf([]string{resolved(cmd.program.Abs(cmd.interpreter)), strconv.FormatBool(h.confined)}, cmd.program.Sandbox)
	ask := func(data []byte) ([]byte, error) {
		_ = h.Conn.SetDeadline(time.Now().Add(bootLimit))
		if _, err := h.Conn.Write(data); err != nil {
			return nil, err
		}
		return readFrame(h.Conn)
	}
	if wish, err := ask(slices.Concat(boot, frame(compiledHosts.get(key)))); err != nil || len(wish) == 0 {
		return err
	}
	compiled, err := ask(frame([]byte(strings.Join(hostSources(), "\x00"))))
	if err == nil {
		compiledHosts.put(key, compiled)
	}
	return err
}

// instruct tells the worker what to hold, and waits until it is ready.
func (h *host) instruct(orders message) error {
	_ = h.Conn.SetDeadline(time.Now().Add(importLimit))
	err := send(h.Conn, orders)
	if err == nil {
		h.report, err = receive(h.Conn)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errImports, err)
	}
	var ok bool
	if h.pid, ok = h.report.number("ready"); !ok || !h.owns(h.pid) {
		return errors.New("the worker's answer made no sense")
	}
	h.SetPID(h.pid)
	return nil
}

// firstLine returns the start of what is in a pipe now.
func firstLine(pipe *os.File) string {
	text, n := make([]byte, 200), 0
	if raw, err := pipe.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { n, _ = syscall.Read(int(fd), text) })
	}
	if n <= 0 {
		return ""
	}
	line, _, _ := strings.Cut(string(text[1:n]), "\n")
	return string(text[:1]) + line
}

// request adds to a message all that is the caller's.
func (c *command) request(m message) message {
	m["line"], m["argv"], m["env"] = c.line, c.argv, c.program.Env
	m["dir"], m["umask"], m["terminal"] = []string{c.program.Dir}, []string{c.umask()}, []string{c.terminals}
	if c.module != "" {
		m["module"] = []string{c.module}
	}
	if c.program.Sandbox != nil {
		m["confined"] = []string{""}
	}
	return m
}

// owns checks a process id that the worker named. A confined one must not have the server signal others.
func (h *host) owns(pid int) bool {
	for depth := 0; h.confined && pid != h.Group; depth++ {
		stat, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
		fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
		if err != nil || len(fields) < 2 || depth > 4 {
			return false
		}
		pid, _ = strconv.Atoi(fields[1])
	}
	return pid > 1
}

func (h *host) discard(reason string) {
	h.Retire(reason)
	h.Release()
}

// fork asks for a new child, and returns the socket to it.
func (h *host) fork() (*net.UnixConn, error) {
	conn, theirs, err := warm.SocketPair()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()
	if err := send(h.Conn, message{}, theirs); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}

// child returns the socket of a child that waits for a call. The caller closes it.
func (h *host) child() (*net.UnixConn, error) {
	h.mu.Lock()
	conn := h.spare
	h.spare = nil
	h.mu.Unlock()
	if conn != nil {
		return conn, nil
	}
	return h.fork()
}

// forkAhead makes sure that the next call finds a child.
func (h *host) forkAhead() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.spare == nil && !h.gone {
		h.spare, _ = h.fork()
	}
}

func (h *host) closeSpare() {
	<-h.Exited()
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.gone = true; h.spare != nil {
		_ = h.spare.Close()
	}
}
