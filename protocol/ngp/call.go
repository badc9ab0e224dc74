package ngp

import (
	"context"
	"io"
	"net"
	"os"
	"syscall"
)

// A Handler runs calls.
type Handler interface {
	// ServeCall returns the call's exit code. The context ends when the caller
	// goes away, a signal ends the call, or the server is closed.
	ServeCall(ctx context.Context, call *Call) int
}

// HandlerFunc makes a function a [Handler].
type HandlerFunc func(ctx context.Context, call *Call) int

// ServeCall calls f.
func (f HandlerFunc) ServeCall(ctx context.Context, call *Call) int { return f(ctx, call) }

// A Call is one run of a command for one client. A handler may pass on a changed
// copy. A Call that holds only a Request has no client and gets no signals.
type Call struct {
	Request
	// Conn tells who is calling. Only the server reads and writes it.
	Conn net.Conn
	// Files is the client's own stdin, stdout and stderr, or nil if they travel as
	// chunks. The server closes them. Their blocking mode must stay as it is,
	// since the caller's shell shares it.
	Files []*os.File

	session *session
}

// IsFromStockClient reports whether the client speaks the published protocol alone, without this package's extensions.
func (c *Call) IsFromStockClient() bool { return c.session != nil && !c.session.extended }

// Signals takes over the caller's signals. Until then they act as on a process
// without handlers: the call is ended, or its streams pause until SIGCONT.
// A handler that stops for SIGTSTP says so with [Call.Stopped].
func (c *Call) Signals() <-chan syscall.Signal {
	if c.session == nil {
		return nil
	}
	return c.session.signals.claim()
}

// MarkSignals lets [Call.Signals] add [SignalAlone] to the signals that the client has marked so.
func (c *Call) MarkSignals() {
	if c.session != nil {
		c.session.signals.mu.Lock()
		defer c.session.signals.mu.Unlock()
		c.session.signals.marked = true
	}
}

// Tell sends a note to the client's Told function. Use it only if a word of the request's
// Extensions says that the client expects one: any other client fails on it.
func (c *Call) Tell(note string) {
	if c.session != nil {
		_ = c.session.send(chunkNote, []byte(note)) // A client that has gone cancels the call anyway.
	}
}

// Stopped tells the client that sig has stopped the nail, so that it stops too.
// SIGCONT arrives when the client runs again.
func (c *Call) Stopped(sig syscall.Signal) {
	if c.session != nil {
		c.session.signals.mu.Lock()
		defer c.session.signals.mu.Unlock()
		c.session.stopped(sig)
	}
}

// Killed returns the exit code for a nail that sig killed. If the handler returns
// that code, a client that can will die of the same signal.
func (c *Call) Killed(sig syscall.Signal) int {
	if c.session != nil {
		c.session.killedBy.Store(int32(sig))
	}
	return signalCode(sig)
}

// Refuse tells the caller why its call does not run, and returns the exit code for that.
// The server hangs up on such a caller without waiting long.
func (c *Call) Refuse(reason string) int {
	if c.session != nil {
		c.session.refused.Store(true)
	}
	_, _ = io.WriteString(c.Stderr, refusalText(reason))
	return ExitRefused
}

// Used says that the nail used only the first n bytes of Stdin, whatever has been or will be
// read from it. A client that reads a regular file leaves the rest for the file's next reader.
func (c *Call) Used(n int64) {
	if c.session != nil {
		c.session.stdin.declared.Store(&n)
	}
}

func signalCode(sig syscall.Signal) int { return 128 + int(sig) }
