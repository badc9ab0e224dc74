package warm

import (
	"context"
	"errors"
	"syscall"
	"time"

	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// This file is for programs that are written for a lasting server, and share one process with other calls.

// partingTime is how long the caller of such a program waits for it after a signal. The host then interrupts it.
const partingTime = 800 * time.Millisecond

// startShared returns the one worker that all calls of the key share, and starts it unless another call has.
func (a *attempt) startShared(ctx context.Context) (*Worker, error) {
	var failure error
	select {
	case <-a.pool.prepare(a.key, func(ctx context.Context) (worker *Worker) {
		if _, _, err := a.pool.pick(a.key, a.plan); err != nil {
			worker, failure = a.startNow(ctx)
		}
		return worker
	}):
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	if failure != nil {
		return nil, failure
	}
	worker, err := a.pool.take(ctx, a.key, a.plan)
	if errors.Is(err, errNoWorker) {
		err = errFull // Another call's start has failed, so this one tries for itself.
	}
	return worker, err
}

// An ending is how a host says that a call is over for its caller.
type ending struct {
	last Message
	code int
	err  error
}

// followGraceful tells the host of the client's heartbeats and of its going. No signal reaches the process.
func (x *exchange) followGraceful(ctx context.Context) int {
	signals := make(chan syscall.Signal, 1)
	defer x.attend(context.WithoutCancel(ctx), process.Job{Group: int(x.worker.group.Load()), Deliver: func(sig syscall.Signal) bool {
		if sig == syscall.SIGTSTP {
			x.call.Stopped(sig)
		} else if endsHost(sig) && len(signals) == 0 {
			signals <- sig
		}
		return true
	}})()
	ended := make(chan ending, 1)
	go func() {
		last, code, err := x.await()
		ended <- ending{last, code, err}
	}()
	for {
		select {
		case <-x.call.Heartbeats():
			_ = Send(x.conn, Message{"heartbeat": {""}})
		case end := <-ended:
			if end.err != nil {
				end.code = x.died(false, 0)
			}
			x.finishGraceful(end)
			return end.code
		case sig := <-signals:
			x.part(ended)
			return x.call.Killed(sig)
		case <-ctx.Done():
			x.part(ended)
			return ngp.ExitBroken
		}
	}
}

// part tells the program that its caller has gone. One that does not heed that is ended with its worker, if it is alone there.
func (x *exchange) part(ended <-chan ending) {
	_ = Send(x.conn, Message{"left": {""}})
	select {
	case end := <-ended:
		x.finishGraceful(end)
	case <-time.After(partingTime):
		deadline := time.AfterFunc(lingerTime, func() {
			if x.worker.retireIfAlone("a nail ran on after its caller had gone") {
				x.worker.kill()
			}
		})
		go func() {
			end := <-ended
			deadline.Stop()
			x.finishGraceful(end)
		}()
	}
}

// finishGraceful gives the worker back when the program has returned, which may be after it has answered.
func (x *exchange) finishGraceful(end ending) {
	if end.last.Has("answered") {
		go func() {
			last, err := Receive(x.from)
			x.finishGraceful(ending{last: Message{"spoiled": last["spoiled"]}, err: err})
		}()
		return
	}
	if end.last.Has("spoiled") {
		x.lose(end.last.Text("spoiled"))
	} else if end.err != nil {
		x.worker.Retire("it failed in a call")
	}
	x.close()
	x.worker.refill()
	x.worker.giveBack()
}

// retireIfAlone retires a worker that has only one call, and reports whether it did.
func (w *Worker) retireIfAlone(reason string) bool {
	w.pool.mu.Lock()
	defer w.pool.mu.Unlock()
	if w.users == 1 {
		w.retire(reason)
	}
	return w.users == 1
}
