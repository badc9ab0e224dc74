package ngtest

import "syscall"

func dieWithTest(*syscall.SysProcAttr) {}
