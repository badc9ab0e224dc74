// Package relay lets a process stand in for its child: signals go down to the
// child, and its stops and its end come back up. The client catches signals with it
// too. It assumes that it owns the process's signals and children, and that the
// child shares its process group. Start at [Relay]; [Catch] and [Witness] are for the client.
package relay

import (
	"errors"
	"os"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/internal/procfs"
	"nailgun/internal/sigaction"
)

// stopGrace is how long a SIGSTOP for the whole group is given to reach this process too.
const stopGrace = 100 * time.Millisecond

// A Relay holds the signals that are meant for a child.
type Relay struct {
	// Grouped says that signals come to the whole process group, so that none is
	// passed on. SIGUSR2 then asks for the child to be killed.
	Grouped bool

	signals <-chan os.Signal
}

// New starts to catch signals, so that none is lost while the child starts. Those that are ignored stay so.
func New() (*Relay, error) {
	signals, err := Catch(unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGABRT, unix.SIGUSR1, unix.SIGUSR2,
		unix.SIGALRM, unix.SIGTERM, unix.SIGCONT, unix.SIGTSTP, unix.SIGWINCH)
	return &Relay{signals: signals}, err
}

// Default gives signals their default action back, where Go has put its handlers.
func Default(signals ...syscall.Signal) {
	for _, sig := range signals {
		sigaction.Swap(sig, &sigaction.Action{})
	}
}

// Wait passes signals on until the child ends. It reaps other children too.
func (r *Relay) Wait(pid int) (unix.WaitStatus, error) {
	return r.Follow(pid, func() (status unix.WaitStatus, err error) {
		for who := 0; who != pid && (err == nil || errors.Is(err, unix.EINTR)); {
			who, err = unix.Wait4(-1, &status, unix.WUNTRACED, nil)
		}
		return status, os.NewSyscallError("wait", err)
	})
}

// Follow is Wait for a caller that waits itself: next returns each stop of the process, and then its end.
func (r *Relay) Follow(pid int, next func() (unix.WaitStatus, error)) (unix.WaitStatus, error) {
	child, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return 0, os.NewSyscallError("pidfd_open", err)
	}
	// The terminal sends these to the whole group. This process stops only if the child does.
	sigaction.Swap(unix.SIGTTIN, &sigaction.Action{Handler: sigaction.Ignore})
	sigaction.Swap(unix.SIGTTOU, &sigaction.Action{Handler: sigaction.Ignore})
	done := make(chan struct{})
	defer close(done)
	go r.forward(child, done)
	for {
		switch status, err := next(); {
		case err != nil || !status.Stopped():
			return status, err
		case status.StopSignal() != unix.SIGSTOP || isJob() && staysStopped(pid):
			Raise(status.StopSignal())
		}
	}
}

// isJob tells whether the parent waits for stops and continues the whole group, as a shell with job
// control does. If not, whoever sent SIGSTOP will continue the child alone, and it needs this process.
func isJob() bool {
	group, _ := unix.Getpgid(os.Getppid())
	theirs, _ := unix.Getsid(os.Getppid())
	ours, _ := unix.Getsid(0)
	return group != unix.Getpgrp() && theirs == ours
}

// staysStopped is false if the child is continued soon, or along with this process after both were stopped.
func staysStopped(pid int) bool {
	time.Sleep(stopGrace)
	child, _ := procfs.Of(pid).Process()
	return child.State == procfs.Stopped
}

func (r *Relay) forward(child int, done <-chan struct{}) {
	defer unix.Close(child)
	for {
		select {
		case <-done:
			return
		case sig := <-r.signals:
			if r.Grouped && sig == unix.SIGUSR2 {
				sig = unix.SIGKILL
			} else if r.Grouped || fromTerminal(sig) {
				continue
			}
			_ = unix.PidfdSendSignal(child, sig.(syscall.Signal), nil, 0) // the child may have ended
		}
	}
}

// fromTerminal guesses whether the child has had the signal too, since Go does not tell who sent it.
func fromTerminal(sig os.Signal) bool {
	if sig != unix.SIGINT && sig != unix.SIGQUIT && sig != unix.SIGTSTP && sig != unix.SIGWINCH {
		return false
	}
	tty, err := unix.Open("/dev/tty", unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(tty)
	foreground, err := unix.IoctlGetUint32(tty, unix.TIOCGPGRP)
	return err == nil && int(foreground) == unix.Getpgrp()
}

// Mimic ends this process by the signal that ended the child, or else returns the child's exit code.
func Mimic(status unix.WaitStatus) int {
	if !status.Signaled() {
		return status.ExitStatus()
	}
	Raise(status.Signal())
	return 128 + int(status.Signal())
}

// Raise gives this process a signal with its default action, in place of Go's handler. It dumps no core.
func Raise(sig syscall.Signal) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0)
	defer unix.Prctl(unix.PR_SET_DUMPABLE, 1, 0, 0, 0) //nolint:errcheck // it fails only for another value
	before := sigaction.Swap(sig, &sigaction.Action{})
	_ = unix.Tgkill(unix.Getpid(), unix.Gettid(), sig)
	sigaction.Swap(sig, &before)
}
