// Package caller is what ng and its server share so that a call has its caller's context.
//
// A process's context has two parts. Its identity is what no other process can take on, such as groups and
// namespaces: a server acts only for callers that have its own. Its [Attributes] can be given to a child, such as
// limits and priority: they belong to a worker's key. The server reads both from the kernel.
//
// All of this applies only to an ng that was given no address. The package assumes that it is the server's own user.
// Start at [Caller]; [Announcement] and [Answer] are what ng and the server tell each other.
package caller

import (
	"context"
	"errors"
	"os"

	"nailgun/internal/procfs"
)

// A Caller is an ng that can execute a command itself, as the server knows it.
type Caller struct {
	Announcement
	// Process is zero if the server cannot see the caller.
	Process procfs.Process
	// Foreign, if set, is why this server cannot act for the caller. The fields from Attributes on are then not set.
	Foreign error
	// Stranger says that the caller is known to have another identity.
	Stranger bool
	// Wider says that a server which the caller starts could do all that this one can, and that this one may give way to it.
	Wider bool
	// Here says that this is ng itself, finding the command without a server.
	Here bool
	// Inexact, if set, is why no worker could give this call what the bare command has.
	Inexact error
	// Answer gives the call back to ng. The handler then returns 0.
	Answer func(Answer)
	// Repeats is set where ng finds the command by itself; see [Answer].
	Repeats int

	Attributes Attributes
	// Plain says that the attributes are those that the server's children get anyway.
	Plain bool
	// Terminal is the caller's controlling terminal, or nil.
	Terminal *os.File
	// Inherited holds its descriptors above 2, in the order of Announcement.Descriptors.
	Inherited []*os.File
	// Socket is the path by which it reached the server.
	Socket string
}

type (
	contextKey     struct{}
	innerSocketKey struct{}
)

// With returns a context that carries the caller.
func With(ctx context.Context, c *Caller) context.Context {
	return context.WithValue(ctx, contextKey{}, c)
}

// From returns the context's caller, or nil if the call is to run in the server whatever it is.
func From(ctx context.Context) *Caller {
	c, _ := ctx.Value(contextKey{}).(*Caller)
	return c
}

// WithInnerSocket returns a context that tells how the tools beneath a program which the server itself has started can reach
// the server, whatever address that program's caller has used. The function returns the name of a Unix socket.
func WithInnerSocket(ctx context.Context, socket func() (string, error)) context.Context {
	return context.WithValue(ctx, innerSocketKey{}, socket)
}

// InnerSocket returns the socket that [WithInnerSocket] has named.
func InnerSocket(ctx context.Context) (string, error) {
	if socket, ok := ctx.Value(innerSocketKey{}).(func() (string, error)); ok {
		return socket()
	}
	return "", errors.New("this server cannot follow programs")
}
