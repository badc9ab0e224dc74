//go:build !linux

package inherited

import "syscall"

// RestoreSignals needs Linux, and does nothing.
func RestoreSignals(...syscall.Signal) {}
