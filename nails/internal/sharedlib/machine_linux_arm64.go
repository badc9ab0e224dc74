package sharedlib

import "golang.org/x/sys/unix"

const (
	elfMachine      = unix.EM_AARCH64
	relocateAddress = 1025 // R_AARCH64_GLOB_DAT
)
