//go:build !linux

package process

import (
	"os"
	"syscall"
)

// ioctlBytesWaiting is FIONREAD on macOS and the BSDs.
const ioctlBytesWaiting = 0x4004667f

func selfPath() string {
	path, _ := os.Executable()
	return path
}

func dieWithServer(*syscall.SysProcAttr, bool) {}

func awaitStop(int) {}
