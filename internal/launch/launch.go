// Package launch holds the binary's hidden roles, in which it starts another process in a way that Go's
// own calls cannot. It assumes that it owns the process, and that its caller is the nailgun binary.
// [Detach] starts a server, and [Worker] a worker in its caller's context.
package launch

import (
	"fmt"
	"io"
	"os"
	"syscall"

	"nailgun/internal/self"
)

// DetachFlag is the first argument for [Detach].
const DetachFlag = "--detach"

// Detach starts the binary with args in a session of its own, and returns when stdin ends.
// Init then adopts the new process, so it is no child of a program that takes ng's place.
func Detach(args []string) int {
	self.CloseInheritedOnExec()
	dropRestrictions()
	binary, err := self.Path()
	null, nullErr := os.Open(os.DevNull)
	if err == nil && nullErr == nil {
		_, err = syscall.ForkExec(binary, args, &syscall.ProcAttr{
			Dir: "/", Env: os.Environ(), Files: []uintptr{null.Fd(), 1, 2}, Sys: &syscall.SysProcAttr{Setsid: true},
		})
	} else if err == nil {
		err = nullErr
	}
	if err != nil {
		return fail(err)
	}
	_, _ = os.Stdout.Close(), os.Stderr.Close()
	_, _ = io.Copy(io.Discard, os.Stdin)
	return 0
}

func fail(err error) int {
	fmt.Fprintln(os.Stderr, "nailgun:", err)
	return 1
}
