package jvm

import (
	"context"
	"syscall"
	"time"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
	"nailgun/protocol/ngp"
)

// A nailMain is written for a lasting server, and shares its process with other calls, so no signal may reach it.
// Its host adds "graceful" to "began", and these messages to those of package warm:
//
//	server  heartbeat   the client has sent one
//	server  left        the caller has gone
//	host    answered    with "exit": the call is over only for its caller, and the worker is busy until the next "exit"

// partingTime is how long the caller of a nailMain waits for it after a signal. The host then interrupts it.
const partingTime = 800 * time.Millisecond

// An ending is how a host says that a call is over for its caller.
type ending struct {
	last warm.Message
	code int
	err  error
}

func awaitEnding(x *warm.Exchange) ending {
	last, code, err := x.Await()
	return ending{last, code, err}
}

// followGraceful tells the host of the client's heartbeats and of its going, and returns the call's exit code.
func followGraceful(ctx context.Context, x *warm.Exchange) int {
	call, signals := x.Call(), make(chan syscall.Signal, 1)
	defer x.Attend(context.WithoutCancel(ctx), process.Job{Deliver: func(sig syscall.Signal) bool {
		if sig == syscall.SIGTSTP {
			call.Stopped(sig)
		} else if warm.EndsHost(sig) && len(signals) == 0 {
			signals <- sig
		}
		return true
	}})()
	ended := make(chan ending, 1)
	go func() { ended <- awaitEnding(x) }()
	for {
		select {
		case <-call.Heartbeats():
			_ = x.Send(warm.Message{"heartbeat": {""}})
		case end := <-ended:
			if end.err != nil {
				end.code = x.Died(false, 0)
			}
			finishGraceful(x, end)
			return end.code
		case sig := <-signals:
			part(x, ended)
			return call.Killed(sig)
		case <-ctx.Done():
			part(x, ended)
			return ngp.ExitBroken
		}
	}
}

// part tells the nail that its caller has gone. A nail that does not heed that is ended with its worker, if it is alone there.
func part(x *warm.Exchange, ended <-chan ending) {
	_ = x.Send(warm.Message{"left": {""}})
	select {
	case end := <-ended:
		finishGraceful(x, end)
	case <-time.After(partingTime):
		deadline := time.AfterFunc(warm.LingerTime, func() { x.Worker().KillIfAlone("a nail ran on after its caller had gone") })
		go func() {
			end := <-ended
			deadline.Stop()
			finishGraceful(x, end)
		}()
	}
}

// finishGraceful gives the worker back when the nail has returned, which may be after it has answered.
func finishGraceful(x *warm.Exchange, end ending) {
	if end.last.Has("answered") {
		go func() { finishGraceful(x, awaitEnding(x)) }()
		return
	}
	if end.err != nil {
		x.Worker().Retire("it failed in a call")
	}
	x.End()
}
