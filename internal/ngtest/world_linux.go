package ngtest

import "syscall"

// dieWithTest keeps a test run that is killed from leaving its servers behind.
func dieWithTest(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGKILL }
