//go:build !linux

package intercept

import (
	"context"
	"errors"

	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// Trace needs Linux.
func Trace(context.Context, *ngp.Call, process.Program, Interceptor) (int, error) {
	return 0, errors.New("following a script needs Linux")
}

// Follow needs Linux.
func Follow(int, func(string) bool, string, []string) error {
	return errors.New("following a script needs Linux")
}
