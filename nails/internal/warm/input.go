package warm

import (
	"io"
	"os"
	"sync"

	"nailgun/protocol/ngp"
)

// A deferredInput is a client's stdin that is not asked for until the program wants it. A client that
// sends chunks cannot take back what it has read, and the shell loop around it may need that.
type deferredInput struct {
	io.Reader
	wanted, over chan struct{}
	release      func()
}

// deferInput returns the call with its input deferred, if the plan and the call allow that, and a function to call at its end.
func deferInput(call *ngp.Call, plan *Plan) (*ngp.Call, func()) {
	if plan == nil || plan.Way == Forked || plan.Way == Once || call.Files != nil || call.NoStdin {
		return call, func() {}
	}
	in := &deferredInput{Reader: call.Stdin, wanted: make(chan struct{}), over: make(chan struct{})}
	in.release = sync.OnceFunc(func() { close(in.wanted) })
	deferred := *call
	deferred.Stdin = in
	return &deferred, func() { close(in.over) }
}

func (in *deferredInput) Read(p []byte) (int, error) {
	select {
	case <-in.wanted:
		return in.Reader.Read(p)
	case <-in.over:
		return 0, os.ErrClosed
	}
}

func isInputDeferred(call *ngp.Call) bool {
	_, deferred := call.Stdin.(*deferredInput)
	return deferred
}

// releaseInput lets a call's input flow, if it is deferred.
func releaseInput(call *ngp.Call) {
	if in, deferred := call.Stdin.(*deferredInput); deferred {
		in.release()
	}
}
