package launch

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/internal/caller"
	"nailgun/internal/inherited"
	"nailgun/internal/relay"
	"nailgun/internal/self"
	"nailgun/internal/sigaction"
)

// terminalFD is where the leader of a session gets its terminal.
const terminalFD = 3

// Worker executes a worker with a caller's attributes. The arguments are those after [caller.LaunchFlag].
func Worker(args []string) int {
	if len(args) < 5 {
		return fail(errors.New(caller.LaunchFlag + " is for the server's own use"))
	}
	if args[1] != "" {
		return lead(slices.Concat([]string{"nailgun", caller.LaunchFlag, args[0], ""}, args[2:]))
	}
	attributes, err := caller.ParseAttributes(args[0])
	if env := os.Environ(); err == nil {
		if err = errors.Join(reserve(args[2]), attributes.Apply()); err == nil {
			inherited.SetSignals(attributes.Ignored, attributes.Blocked)
			err = syscall.Exec(args[3], args[4:], env)
		}
	}
	return fail(err)
}

// reserve keeps a runtime from using the numbers at which callers' descriptors will arrive.
func reserve(numbers string) error {
	for number := range strings.FieldsSeq(numbers) {
		fd, _ := strconv.Atoi(number)
		null, err := unix.Open(os.DevNull, unix.O_RDWR, 0)
		if err == nil && null != fd {
			err = errors.Join(unix.Dup3(null, fd, 0), unix.Close(null))
		}
		if err != nil {
			return fmt.Errorf("cannot reserve descriptor %s: %w", number, err)
		}
	}
	return nil
}

// lead starts the worker as its terminal's foreground group, and ends as that does. If the worker led the
// session itself, the kernel would send SIGHUP to the children that a program has left in the background.
func lead(args []string) int {
	var deathSignal int32
	_ = unix.Prctl(unix.PR_GET_PDEATHSIG, uintptr(unsafe.Pointer(&deathSignal)), 0, 0, 0)
	binary, _ := self.Path()
	syscall.CloseOnExec(terminalFD)
	pid, err := syscall.ForkExec(binary, args, &syscall.ProcAttr{
		Env: os.Environ(), Files: []uintptr{0, 1, 2},
		Sys: &syscall.SysProcAttr{Foreground: true, Ctty: terminalFD, Pdeathsig: syscall.Signal(deathSignal)},
	})
	if err != nil {
		return fail(err)
	}
	relay.Default(unix.SIGUSR2) // The server's death may come as this signal.
	for fd := range terminalFD + 1 {
		unix.Close(fd)
	}
	var status unix.WaitStatus
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		_, err = unix.Wait4(pid, &status, 0, nil)
	}
	// SIGHUP will go to the foreground group, so that must be this one.
	sigaction.Swap(unix.SIGTTOU, &sigaction.Action{Handler: sigaction.Ignore})
	if terminal, err := unix.Open("/dev/tty", unix.O_RDWR, 0); err == nil {
		_ = unix.IoctlSetPointerInt(terminal, unix.TIOCSPGRP, os.Getpid())
	}
	return relay.Mimic(status)
}
