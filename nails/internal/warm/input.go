package warm

import (
	"io"
	"os"
	"sync"

	"nailgun/protocol/ngp"
)

// A heldInput is a client's stdin that is not asked for until the program wants it. A client that
// sends chunks cannot take back what it has read, and the shell loop around it may need that.
type heldInput struct {
	io.Reader
	wanted, over chan struct{}
	release      func()
}

// holdInput returns the call with its input held, if the plan and the call allow that, and a function to call at its end.
func holdInput(call *ngp.Call, plan *Plan) (*ngp.Call, func()) {
	if plan == nil || !plan.AsksForInput || call.Files != nil || call.NoStdin {
		return call, func() {}
	}
	in := &heldInput{Reader: call.Stdin, wanted: make(chan struct{}), over: make(chan struct{})}
	in.release = sync.OnceFunc(func() { close(in.wanted) })
	held := *call
	held.Stdin = in
	return &held, func() { close(in.over) }
}

func (in *heldInput) Read(p []byte) (int, error) {
	select {
	case <-in.wanted:
		return in.Reader.Read(p)
	case <-in.over:
		return 0, os.ErrClosed
	}
}

func isInputHeld(call *ngp.Call) bool {
	_, held := call.Stdin.(*heldInput)
	return held
}

// releaseInput lets a call's input flow, if it is held.
func releaseInput(call *ngp.Call) {
	if in, held := call.Stdin.(*heldInput); held {
		in.release()
	}
}
