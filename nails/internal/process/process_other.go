//go:build !linux

package process

import (
	"context"
	"syscall"
)

func dieWithServer(*syscall.SysProcAttr, bool) {}

func awaitStop(int) bool { return true }

// AwaitExit needs Linux, and returns at once.
func AwaitExit(context.Context, int) {}

// CanAwaitExit reports whether [AwaitExit] waits.
func CanAwaitExit() bool { return false }
