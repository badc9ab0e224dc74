//go:build !linux

package intercept

import (
	"context"
	"errors"

	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

var errNeedsLinux = errors.New("following a script needs Linux")

// Follow needs Linux.
func Follow(int, Substitute) error { return errNeedsLinux }

// Run needs Linux.
func Run(context.Context, *ngp.Call, process.Program, Substitute) (int, error) {
	return 0, errNeedsLinux
}
