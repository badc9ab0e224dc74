package main

import "syscall"

func dieWithTest(*syscall.SysProcAttr) {}
