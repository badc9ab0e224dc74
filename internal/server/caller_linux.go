package server

import (
	"errors"
	"fmt"
	"os"

	"nailgun/internal/address"
	"nailgun/internal/caller"
	"nailgun/internal/procfs"
	"nailgun/protocol/ngp"
)

// ownContext is the server's context, or why that is not known.
type ownContext struct {
	*caller.Context
	err error
}

// readOwnContext must run while the process that started the server is still its parent.
func readOwnContext() (own ownContext) {
	own.Context, own.err = caller.Own()
	return own
}

// describe fills in what the kernel says of a caller. It reports whether a server
// that this caller starts could do all that this one can, and serve the caller too.
func (own ownContext) describe(c *caller.Caller, call *ngp.Call) (wider bool) {
	if call.Files == nil {
		c.Foreign = errors.New("the caller's streams did not reach the server")
		return false
	}
	context, err := own.compare(c, address.PeerPID(call.Conn))
	switch {
	case err != nil:
		c.Foreign, c.Stranger = err, true
	case !own.Attributes.Covers(context.Attributes):
		c.Foreign = errors.New("the caller has higher limits or a higher priority than the server")
		return context.Attributes.Covers(own.Attributes)
	case !caller.WorksIn(c.Process.PID, call.Dir):
		c.Foreign, c.Last = errors.New("no path leads to the caller's working directory"), true
	default:
		c.Attributes, c.Plain = context.Attributes, context.Attributes.ForWorker() == own.Attributes.ForWorker()
		c.Socket = call.Conn.LocalAddr().String()
		takeFiles(c, call.ExtraFiles)
	}
	return false
}

// compare returns the context of a process that has the server's identity, and else an error.
func (own ownContext) compare(c *caller.Caller, pid int) (*caller.Context, error) {
	if own.err != nil {
		return nil, own.err
	}
	var seen bool
	if c.Process, seen = procfs.Of(pid).Process(); !seen {
		return nil, errors.New("the server cannot see the caller's process")
	}
	context, err := own.Read(c.Process)
	switch {
	case err != nil:
		return nil, fmt.Errorf("the server may not inspect the caller: %w", err)
	case context.Identity != own.Identity:
		return nil, errors.New("the caller has " + context.Identity.Differs(own.Identity))
	case c.Fenced && own.MayBeFenced:
		return nil, errors.New("the caller is in a Landlock domain")
	}
	c.Volatile.Correct(&context.Attributes)
	return context, nil
}

func takeFiles(c *caller.Caller, files []*os.File) {
	if c.HasTerminal && len(files) > 0 {
		c.Terminal, files = files[len(files)-1], files[:len(files)-1]
	}
	c.Inherited = files
	switch {
	case c.Unusual || len(files) != len(c.Descriptors):
		c.Inexact = errors.New("one of its streams is closed, or its descriptors cannot all be passed")
	case c.Process.HasTerminal && c.Terminal == nil:
		c.Inexact = errors.New("its terminal cannot be opened")
	}
}
