package jvm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
	"nailgun/protocol/ngp"
)

const (
	// smallTool is the size of jars below which loading a tool takes less time than setting up the host.
	// The first call of such a tool runs cold. That of a larger one runs in the worker that it starts.
	smallTool = 1 << 20
	// partingTime is how long a stock nail may run on after its client has gone.
	partingTime = 800 * time.Millisecond
	// lingerTime is how long a call waits for the worker of a stock nail that has already answered.
	lingerTime = 2 * time.Second
	// queueTime is how often a call that names a class looks for room in a full pool.
	queueTime = 20 * time.Millisecond
)

// An attempt is one try to run a command in a worker.
type attempt struct {
	*Runtime
	call    *ngp.Call
	files   [3]*os.File
	attend  process.Attender
	recipe  recipe
	request request

	// cold is why the call did not find a warm worker, or nil if it did.
	cold error
	// later says that a worker is to be started when the call is over.
	later bool
}

// A noSuchNail is why a class that a call names cannot be run.
type noSuchNail string

func (n noSuchNail) Error() string { return string(n) }

// run runs the command in a worker. If ran is false, none of the tool's code has run, and it still should.
func (a *attempt) run(ctx context.Context) (code int, ran bool) {
	for started := false; !started && ctx.Err() == nil; {
		worker, err := a.pool.Take(ctx, a.recipe.key)
		if err != nil {
			a.cold = cmp.Or(a.cold, a.explain(a.recipe.key), err)
			if a.later = a.recipe.isSmall(); a.later {
				return 0, false
			}
			if worker, err = a.start(ctx, a.recipe); errors.Is(err, warm.ErrFull) && a.recipe.command.mode == modeNails {
				// A stock nail cannot run without a worker.
				if sig := a.awaitRoom(); sig != 0 {
					return a.call.Killed(sig), true
				}
				continue
			} else if err != nil {
				a.cold = err
				return 0, false
			}
			started = true
		} else {
			a.cold = nil
		}
		first, err := a.offer(ctx, worker)
		switch {
		case err == nil && first.kind == begun:
			return a.follow(ctx, worker, first.code == 1), true
		case err == nil && first.kind == declined:
			worker.Release()
			if a.cold = errors.New(first.reason); first.code != 0 {
				a.cold = noSuchNail(first.reason)
			}
			return 0, false
		case err == nil:
			a.cold = errors.New(first.reason)
		default:
			a.cold = errors.New("the worker died while it was idle")
		}
		worker.Retire(a.cold.Error())
		worker.Release()
	}
	a.cold = cmp.Or(a.cold, ctx.Err())
	return 0, false
}

// awaitRoom waits a moment, and returns a signal that ends the call meanwhile, or 0.
func (a *attempt) awaitRoom() syscall.Signal {
	select {
	case sig := <-a.call.Signals():
		if endsJVM(sig) {
			return sig
		}
	case <-time.After(queueTime):
	}
	return 0
}

func endsJVM(sig syscall.Signal) bool {
	return sig == syscall.SIGINT || sig == syscall.SIGTERM || sig == syscall.SIGHUP
}

func (r recipe) isSmall() bool {
	return r.command.mode != modeNails && r.command.classPath[0] != noClassPath && r.path.jarBytes < smallTool
}

// offer sends the call. The host runs nothing of the tool's before it has said that it begins.
func (a *attempt) offer(ctx context.Context, worker *warm.Worker) (reply, error) {
	a.request.preamble = worker.State.(string)
	if err := a.request.send(worker.Conn, a.files); err != nil {
		return reply{}, err
	}
	// If the call is cancelled here, the worker must not go on to run it.
	stop := context.AfterFunc(ctx, func() { _ = syscall.Kill(-worker.Group, syscall.SIGKILL) })
	first, err := receive(worker.Conn)
	if !stop() {
		return reply{}, ctx.Err()
	}
	return first, err
}

// follow waits for a call that has begun, and releases the worker.
func (a *attempt) follow(ctx context.Context, worker *warm.Worker, stock bool) int {
	var fatal atomic.Int32
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	defer end()
	leave := end
	if stock {
		// A stock nail hears that its client has gone, and gets time to act on that.
		leave = func() {
			_, _ = worker.Conn.Write([]byte{clientLeft})
			time.AfterFunc(partingTime, end)
		}
	}
	stop := context.AfterFunc(ctx, leave)
	over := a.attend(life, process.Job{Group: worker.Group, Deliver: func(sig syscall.Signal) bool {
		if !endsJVM(sig) {
			return false
		}
		if fatal.Store(int32(sig)); stock {
			leave()
		}
		return stock
	}})
	last, err := receive(worker.Conn)
	stop()
	over()
	sig := syscall.Signal(fatal.Load())

	switch {
	case err != nil || last.kind != ended && last.kind != answered:
		last.code = a.died(worker, sig != 0 || ctx.Err() != nil)
	case last.kind == answered:
		a.linger(worker)
		return last.code
	case last.reason != "":
		// What it holds, such as a lock or a port, must be free when the caller goes on.
		a.retire(worker, last.reason)
		_ = worker.Conn.Close()
		awaitExit(worker)
	case sig != 0 && !stock || life.Err() != nil:
		// The signal may yet arrive, in another caller's call.
		a.retire(worker, "the last call got a signal")
	case a.recipe.program.Fresh:
		worker.Retire("the nail is fresh")
		a.later = true
	}
	worker.Release()
	if stock && sig != 0 {
		return a.call.Killed(sig)
	}
	return last.code
}

// retire ends a worker, and keeps the reason for the call that will miss it.
func (a *attempt) retire(worker *warm.Worker, reason string) {
	worker.Retire(reason)
	a.noteLoss(a.recipe.key, reason)
	a.later = a.recipe.program.Fresh
}

func awaitExit(worker *warm.Worker) {
	select {
	case <-worker.Exited():
	case <-time.After(lingerTime):
		_ = syscall.Kill(-worker.Group, syscall.SIGKILL)
	}
}

// died returns the exit code of a call whose worker ended under it. A JVM that exits on a signal does so by itself.
func (a *attempt) died(worker *warm.Worker, expected bool) int {
	a.retire(worker, "the last worker ended during a call")
	awaitExit(worker)
	status := worker.ExitStatus()
	if status.Signaled() && !expected {
		fmt.Fprintf(a.files[2], "nailgun: the Java worker (process %d) was killed by %s during the call\n", worker.Group, unix.SignalName(status.Signal()))
		fmt.Fprintln(a.files[2], "nailgun: hint: the call may have done part of its work; the next one gets a new worker")
	}
	return process.ExitCode(a.call, status)
}

// linger releases the worker when its stock nail, which has answered, returns. Most do at once,
// so the next call waits a little for it and finds the static fields that this one left.
func (a *attempt) linger(worker *warm.Worker) {
	released, fresh := make(chan struct{}), a.recipe.program.Fresh
	a.later = false
	go func() {
		defer close(released)
		if last, err := receive(worker.Conn); err != nil || last.reason != "" || fresh {
			worker.Retire("its stock nail is over")
		}
		worker.Release()
	}()
	a.pool.Prepare(a.recipe.key, func(context.Context) {
		select {
		case <-released:
		case <-time.After(lingerTime):
		}
	})
}
