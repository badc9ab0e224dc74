package warm

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/internal/caller"
	"nailgun/internal/procfs"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/terminal"
	"nailgun/nails/internal/warm/account"
	"nailgun/nails/internal/warm/reason"
	"nailgun/protocol/ngp"
)

// LingerTime is how long anybody waits for a worker that has answered its caller, but is not done.
const LingerTime = 2 * time.Second

// An Exchange is one call's talk with a host. Its exported methods are for a plan's TakeOver.
type Exchange struct {
	*attempt
	worker *Worker
	conn   *net.UnixConn
	from   *bufio.Reader
	pid    int // the process that answered the request
	// master is the terminal that the host has brought for this call, and stopRelay is set while one is relayed.
	master    *os.File
	stopRelay func()
	// stopFollowing is set once the program has begun; see followTool.
	stopFollowing func()
	// spoiled is set when the host has said that the call has used its worker up.
	spoiled atomic.Bool
	// computed says that the host's process was busy for most of a long call, and did not just wait.
	computed bool
}

// offer sends the call to a worker, and returns the first answer. Unless that is "began", the exchange
// is over. After an error the program has not begun and never will, and the worker is still to be given back.
func (a *attempt) offer(ctx context.Context, worker *Worker) (x *Exchange, answer Message, err error) {
	x = &Exchange{attempt: a, worker: worker, conn: worker.conn}
	if worker.concurrent() {
		if x.conn, err = worker.callSocket(); err != nil {
			return nil, nil, err
		}
	}
	if worker.terminal != nil {
		if err := x.relayTerminal(worker.terminal); err != nil {
			x.close()
			return x, Message{"declined": {err.Error()}}, nil
		}
	}
	request := Message{"fd": {"0", "1", "2"}, "dir": {x.program.Dir}, "umask": {strconv.Itoa(x.program.Mask())}, "env": x.program.Env}
	if isInputDeferred(x.call) {
		request["held"] = []string{""}
	}
	maps.Copy(request, x.plan.Request(worker))
	if c := x.program.Caller; c != nil && c.Attributes.ForWorker().Ignored != 0 {
		// The program may set a handler for a signal that it starts out ignoring.
		c.Answer(caller.Answer{Action: caller.Attending})
	}
	answered := x.watchAnswer(ctx)
	// A host answers before it runs anything, so a failure to send shows in what is read.
	_ = Send(x.conn, request, x.addContext(request)...)
	score := x.callersOOMScore() // while the host works
	answer, x.pid, x.master, err = receiveWithSender(x.conn)
	err = cmp.Or(answered(), err)
	if err == nil && answer.Has("began") {
		err = x.goAhead(ctx, score)
	}
	if err != nil || !answer.Has("began") {
		x.close()
	}
	x.from = bufio.NewReader(x.conn)
	return x, answer, err
}

func (x *Exchange) callersOOMScore() int {
	if c := x.program.Caller; c != nil {
		return procfs.Of(c.Process.PID).OOMScore()
	}
	return procfs.Self.OOMScore()
}

// goAhead does what only the server can do for the process that is about to run the program, and lets it begin.
func (x *Exchange) goAhead(ctx context.Context, oomScore int) error {
	scoreAncestors, err := x.worker.scoreForCall(x.pid, oomScore)
	if err == nil && x.master != nil && x.program.Caller != nil && x.program.Caller.Terminal != nil {
		err = x.relayTerminal(x.master)
	}
	if err != nil {
		return Unfit(err)
	}
	if !x.stateful {
		x.stopFollowing = x.followTool(ctx, x.pid, x.worker)
	}
	_ = x.Send(Message{}) // If it has died, the next read tells.
	scoreAncestors()
	return nil
}

// Call returns the call, which has Files.
func (x *Exchange) Call() *ngp.Call { return x.call }

// Worker returns the worker that was offered the call.
func (x *Exchange) Worker() *Worker { return x.worker }

// Send writes a message to the host.
func (x *Exchange) Send(m Message) error { return Send(x.conn, m) }

// Attend counts the call as begun, and does what [process.Attend] does. The job's group is the worker's unless it is set.
func (x *Exchange) Attend(ctx context.Context, job process.Job) (over func()) {
	x.counter.countInWorker(x.cold)
	job.Group = cmp.Or(job.Group, int(x.worker.group.Load()))
	return process.Attend(ctx, x.call, job)
}

// End gives the worker back, once the host is done with the call.
func (x *Exchange) End() {
	x.close()
	x.worker.refill()
	x.worker.giveBack()
}

func (x *Exchange) endRelay() {
	if x.stopRelay != nil {
		x.stopRelay()
		x.stopRelay = nil
	}
}

func (x *Exchange) close() {
	if x.stopFollowing != nil {
		x.stopFollowing()
	}
	x.endRelay()
	if x.master != nil {
		go terminal.CloseAfterSession(x.master)
		x.master = nil
	}
	if x.worker.concurrent() {
		_ = x.conn.Close()
	}
}

// follow sees a call that has begun to its end, gives the worker back, and returns the exit code.
func (x *Exchange) follow(ctx context.Context) int {
	defer x.letGoSoon()()
	switch x.way {
	case Forked:
		return x.followChild(ctx)
	case Once:
		return x.followOnce(ctx)
	default:
		return x.followHost(ctx)
	}
}

// Await returns the host's next message that ends the call, and the exit code in it.
func (x *Exchange) Await() (Message, int, error) {
	for {
		m, err := Receive(x.from)
		if err != nil {
			return nil, 0, err
		}
		if m.Has("read") {
			releaseInput(x.call)
		}
		if x.worker.spec.Note != nil {
			x.worker.spec.Note(m)
		}
		if m.Has("spoiled") {
			x.spoiled.Store(true)
			x.lose(m.Text("spoiled"))
		}
		if code, ok := m.Number("exit"); ok {
			return m, code, nil
		}
		number, ok := m.Number("status")
		switch status := syscall.WaitStatus(number); {
		case !ok:
		case !status.Stopped():
			return m, process.ExitCode(x.call, status), nil
		default:
			x.call.Stopped(status.StopSignal())
		}
	}
}

// followChild is for a program that runs in a process of its own.
func (x *Exchange) followChild(ctx context.Context) int {
	defer x.worker.giveBack()
	defer x.close()
	// The program's own forks may keep the socket open after the worker has died.
	defer context.AfterFunc(x.worker.life, func() { _ = x.conn.CloseRead() })()
	over := x.Attend(ctx, process.Job{Group: x.pid, Program: x.pid, Child: true})
	_, code, err := x.Await()
	if err != nil || x.program.Sandbox != nil {
		// A sandbox, too, ends what its program leaves behind.
		_ = syscall.Kill(-x.pid, syscall.SIGKILL)
	}
	over()
	if err == nil {
		x.worker.refill()
		return code
	}
	x.worker.Retire("it failed in a call")
	what := "failed: " + err.Error()
	if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) {
		what = "died"
	}
	fmt.Fprintf(x.call.Files[2], "nailgun: the %s worker %s; the call may have done part of its work\n", x.runtime, what)
	return ngp.ExitServerException
}

// EndsHost reports whether a signal is one on which a program's runtime shuts down.
func EndsHost(sig syscall.Signal) bool {
	return sig == syscall.SIGINT || sig == syscall.SIGTERM || sig == syscall.SIGHUP
}

// followHost is for a program that runs in the host's own process, and so shares its signals and its fate.
func (x *Exchange) followHost(ctx context.Context) int {
	var fatal, delivered atomic.Int32
	over := x.Attend(ctx, process.Job{Program: x.pid, OnTerminal: x.worker.terminal != nil, Deliver: func(sig syscall.Signal) bool {
		delivered.Store(int32(sig))
		if EndsHost(sig) {
			fatal.Store(int32(sig))
			// Somebody may have stopped the worker behind the back of ng, which is running.
			_ = syscall.Kill(x.pid, syscall.SIGCONT)
		}
		return false
	}})
	before, _ := procfs.Of(x.pid).Process()
	stopWatching := x.watchStops()
	last, code, err := x.Await()
	stopWatching()
	if err == nil && x.timer.elapsed() >= account.LeastJudged {
		after, _ := procfs.Of(x.pid).Process()
		x.computed = after.CPU-before.CPU >= x.timer.elapsed()/2
	}
	over()
	x.endRelay()
	sig := syscall.Signal(fatal.Load())

	switch {
	case err != nil:
		code = x.Died(sig != 0 || ctx.Err() != nil, syscall.Signal(delivered.Load()))
	case last.Has("spoiled"):
		// What the worker has open, such as a lock or a port, must be free when the caller goes on.
		_ = x.worker.conn.Close()
		x.worker.awaitExit(LingerTime)
	case sig != 0 || ctx.Err() != nil:
		// The signal may yet arrive, in another caller's call.
		x.lose("the last call got a signal")
	}
	x.End()
	return code
}

// lose retires the worker, and keeps the reason for the call that will miss it.
func (x *Exchange) lose(why string) {
	x.worker.Retire(why)
	x.pool.notes.keep(x.key, reason.UsedUp.Errorf("%s", why))
}

// Died returns the exit code of a call whose worker ended under it. It tells the caller,
// unless the end was expected or is the work of a signal that the caller has sent.
func (x *Exchange) Died(expected bool, delivered syscall.Signal) int {
	x.lose("the last worker ended during a call")
	status := x.worker.awaitExit(LingerTime)
	if status.Signaled() && !expected && status.Signal() != delivered {
		fmt.Fprintf(x.call.Files[2], "nailgun: the %s worker (process %d) was killed by %s during the call\n", x.runtime, x.worker.pid.Load(), unix.SignalName(status.Signal()))
		fmt.Fprintln(x.call.Files[2], "nailgun: hint: the call may have done part of its work; the next one gets a new worker")
	}
	return process.ExitCode(x.call, status)
}
