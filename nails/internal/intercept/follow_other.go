//go:build !linux

package intercept

import (
	"context"
	"errors"
	"syscall"

	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

var errNeedsLinux = errors.New("following a program needs Linux")

// Follow needs Linux.
func (*Follower) Follow(int, Tree) error { return errNeedsLinux }

// Attach needs Linux.
func (*Follower) Attach(int, Tree, func(syscall.WaitStatus)) error { return errNeedsLinux }

// Run needs Linux.
func (*Follower) Run(context.Context, *ngp.Call, process.Program, Tree) (int, error) {
	return 0, errNeedsLinux
}
