//go:build !linux

package process

import "syscall"

func dieWithServer(*syscall.SysProcAttr, bool) {}

func awaitStop(int) {}
