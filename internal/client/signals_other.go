//go:build !linux

package client

import (
	"os"
	"os/signal"
	"syscall"
	"time"
)

func catch(signals ...syscall.Signal) (<-chan os.Signal, error) {
	caught := make(chan os.Signal, 16)
	for _, sig := range signals {
		if !signal.Ignored(sig) {
			signal.Notify(caught, sig)
		}
	}
	return caught, nil
}

// raise ends or stops this process for a signal. Go gives only some signals their
// default action back; for the others the shell sees the exit code that stands for them.
func raise(sig syscall.Signal) {
	switch sig {
	case syscall.SIGWINCH:
		return
	case syscall.SIGTSTP, syscall.SIGSTOP, syscall.SIGTTIN, syscall.SIGTTOU:
		_ = syscall.Kill(os.Getpid(), syscall.SIGSTOP)
		return
	case syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGKILL:
		signal.Reset(sig)
		_ = syscall.Kill(os.Getpid(), sig)
		time.Sleep(time.Second)
	}
	os.Exit(128 + int(sig))
}

func restoreDefaults(signals ...syscall.Signal) {
	fatal := make(chan os.Signal, 1)
	for _, sig := range signals {
		signal.Notify(fatal, sig)
	}
	go func() { raise((<-fatal).(syscall.Signal)) }()
}
