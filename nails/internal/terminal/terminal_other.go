//go:build !linux

package terminal

import (
	"errors"
	"os"

	"nailgun/internal/caller"
)

// Open needs Linux.
func Open() (master, slave *os.File, err error) { return nil, nil, errors.ErrUnsupported }

// Relay needs Linux.
func Relay(*os.File, *caller.Caller) (stop func(), err error) { return nil, errors.ErrUnsupported }

// CloseAfterSession closes the master.
func CloseAfterSession(master *os.File) { _ = master.Close() }
