package sharedlib

import "golang.org/x/sys/unix"

const (
	elfMachine      = unix.EM_X86_64
	relocateAddress = 6 // R_X86_64_GLOB_DAT
)
