//go:build !linux

package server

import (
	"errors"

	"nailgun/internal/caller"
	"nailgun/protocol/ngp"
)

type ownContext struct{}

func readOwnContext() ownContext { return ownContext{} }

// describe is reached only from another machine, since ng makes its announcement only on Linux.
func (ownContext) describe(c *caller.Caller, _ *ngp.Call) (wider bool) {
	c.Foreign = errors.New("the server does not run on Linux")
	return false
}

func (*server) leaveEndingContainer() {}
