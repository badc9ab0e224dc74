package warm

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"
	"time"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/streams"
	"nailgun/nails/internal/terminal"
	"nailgun/nails/internal/warm/account"
	"nailgun/nails/internal/warm/budget"
	"nailgun/nails/internal/warm/reason"
	"nailgun/protocol/ngp"
)

const (
	// startLimit is how long a worker may take to get ready.
	startLimit = time.Minute
	// maxOutput is how much is kept of what it prints meanwhile.
	maxOutput = 64 << 10
)

// ErrNotReady is in the error for a worker that never said that it was ready.
var ErrNotReady = reason.Fault.Errorf("the worker died or hung before it was ready")

// A Spec describes a worker to start.
type Spec struct {
	// Label says in a status what the worker is for, such as "javac".
	Label string
	// Program runs the host.
	Program process.Program
	// Boot, if set, talks to the host before that says that it is ready.
	Boot func(*net.UnixConn) error
	// Printed, if set, gets what the worker wrote to stdout and stderr before it was ready or failed.
	// It returns an error if a call could not show the same as a cold start would.
	Printed func(text string, ready bool) error
	// Note, if set, gets each message that the host sends while a call runs.
	Note func(Message)
	// ExitTime, if set, is how long the worker may take to exit once its socket is closed, in place of a second.
	ExitTime time.Duration
}

// MustBeSilent is a [Spec.Printed] for a worker that prints only if it fails, or if a cold start prints something that its calls would not.
func MustBeSilent(text string, _ bool) error {
	for line := range strings.Lines(text) {
		return fmt.Errorf("no worker could start: %.200q", strings.TrimSuffix(line, "\n"))
	}
	return nil
}

// A Launcher starts workers for one key.
type Launcher struct {
	// ForCall says that a call waits for the worker. Its Born is then zero, to save the time of [Settle].
	ForCall bool

	pool    *Pool
	key     Key
	way     Way
	runtime string
	program process.Program // of the call that asked for the worker
	needs   needs
	// nail is the name under which that call is counted, and account is its tool's.
	nail    string
	account *account.Tool
	// tool is the same for the workers that a user would take for one tool's, whatever their keys.
	tool string
	// stateful says that calls keep state in the worker, or cannot run without one.
	stateful bool
}

func (l *Launcher) standing() budget.Standing {
	if l.stateful {
		return budget.Stateful
	}
	return budget.Ordinary
}

// Start starts a worker, evicting an idle one if it must. It returns the worker as taken, with its "ready" message.
func (l *Launcher) Start(ctx context.Context, spec Spec) (*Worker, Message, error) {
	var printed boundedText
	output, err := streams.Open(&ngp.Call{Request: ngp.Request{NoStdin: true, Merged: true, Stdout: &printed}})
	if err != nil {
		return nil, nil, err
	}
	worker, err := l.spawn(spec, output.Files[1])
	if err != nil {
		output.Close()
		return nil, nil, err
	}
	ready, err := worker.awaitReady(ctx)
	output.Close()
	if spec.Printed != nil && !IsUnfit(err) {
		if fault := spec.Printed(string(printed), err == nil); fault != nil {
			err = Unfit(fault)
		}
	}
	if err != nil {
		worker.Discard(err.Error())
		return nil, nil, err
	}
	return worker, ready, nil
}

func (l *Launcher) spawn(spec Spec, output *os.File) (*Worker, error) {
	conn, theirs, err := socketPair()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()
	p := l.pool
	w := &Worker{conn: conn, pool: p, key: l.key, way: l.way, runtime: l.runtime, tool: l.tool, spec: spec, granted: l.program.GrantedFiles(), users: 1}
	w.account, w.standing, w.reaped = l.account, l.standing(), make(chan syscall.WaitStatus, 1)
	w.life, w.exited = context.WithCancel(context.Background())
	if !l.ForCall {
		w.Born = Settle()
	}
	spec.Program.Caller = l.program.Caller
	extras := process.Extras{Reserved: l.needs.descriptors}
	if l.needs.terminal {
		w.terminal, extras.Terminal, err = terminal.Open()
		defer extras.Terminal.Close()
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	if err == nil {
		err = p.makeRoom()
	}
	if err == nil {
		w.started, err = spec.Program.StartWith([3]*os.File{theirs, output, output}, extras)
	}
	if err != nil {
		_, _ = conn.Close(), w.terminal.Close()
		return nil, err
	}
	w.pid.Store(int64(w.started))
	w.group.Store(int64(w.started))
	w.lastUsed, w.idle = time.Now(), time.AfterFunc(p.limits.Idle, w.expire)
	p.workers = append(p.workers, w)
	p.tasks.Go(w.wait)
	p.keeper.start()
	p.Log.Info("worker started", "runtime", l.runtime, "label", spec.Label, "pid", w.started)
	return w, nil
}

func (w *Worker) awaitReady(ctx context.Context) (ready Message, err error) {
	ctx, cancel := context.WithTimeout(ctx, startLimit)
	defer cancel()
	stop := context.AfterFunc(ctx, func() { _ = w.conn.Close() })
	if w.spec.Boot != nil {
		err = w.spec.Boot(w.conn)
	}
	var pid int
	if err == nil {
		var unasked *os.File
		ready, pid, unasked, err = receiveWithSender(w.conn)
		_ = unasked.Close()
	}
	switch {
	case !stop():
		return nil, fmt.Errorf("%w: %w", ErrNotReady, ctx.Err())
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrNotReady, err)
	case !ready.Has("ready"):
		return nil, Unfit(errors.New(ready.Text("declined")))
	}
	w.pid.Store(int64(pid))
	w.pool.mu.Lock()
	w.ready, w.shrinks = true, ready.Has("shrinks")
	w.pool.mu.Unlock()
	if group, err := syscall.Getpgid(pid); err == nil && w.terminal != nil {
		w.group.Store(int64(group))
	}
	return ready, nil
}

// run has a starter make a worker, and remembers a failure that would only be repeated.
func (l *Launcher) run(ctx context.Context, start Starter) (*Worker, error) {
	if !l.stateful && !l.pool.keeper.admits(l) {
		if !l.ForCall {
			l.pool.notes.keep(l.key, errNoRoom)
		}
		return nil, errNoRoom
	}
	timer := l.pool.calls.startTimer()
	worker, err := start(ctx, l)
	took, share, _ := timer.stop()
	if l.way != Once { // No call waits for such a start.
		l.pool.calls.credit(l.nail, -time.Duration(float64(took)*share))
	}
	if err == nil && !l.ForCall && worker.memory() > l.pool.limits.WorkerMemory {
		err = Unfit(errors.New("it takes more memory than a worker may"))
		worker.Discard(err.Error())
	}
	if err == nil {
		worker.setup = took
		return worker, nil
	}
	// A failure in a directory that has gone says nothing about the next call.
	if _, gone := os.Stat(l.program.Dir); gone == nil && ctx.Err() == nil && (IsUnfit(err) || !l.ForCall && !errors.Is(err, errFull)) {
		l.pool.Log.Warn("no worker could start", "runtime", l.runtime, "error", err)
		l.pool.notes.keep(l.key, err)
	}
	return nil, err
}

// boundedText keeps the first maxOutput bytes that are written to it.
type boundedText []byte

func (t *boundedText) Write(p []byte) (int, error) {
	*t = append(*t, p[:min(len(p), maxOutput-len(*t))]...)
	return len(p), nil
}
