//go:build !linux

package process

import (
	"context"
	"errors"

	"nailgun/protocol/ngp"
)

// Trace needs Linux.
func Trace(context.Context, *ngp.Call, Program, Interceptor) (int, error) {
	return 0, errors.New("following a script needs Linux")
}
