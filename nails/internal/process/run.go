package process

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"

	"nailgun/internal/caller"
	"nailgun/nails/internal/streams"
	"nailgun/protocol/ngp"
)

// OnFiles gives a call Files if it has none, so that no input is lost between a try in a worker and a cold run.
func OnFiles(call *ngp.Call, serve func(*ngp.Call) int) int {
	opened, err := streams.Open(call)
	if err != nil {
		return Fail(call, err)
	}
	defer opened.Close()
	call.Signals() // From here on they wait for the program.
	changed := *call
	changed.Files = opened.Files[:]
	return serve(&changed)
}

// Run runs the program cold, on the call's streams, and returns its exit code.
func Run(ctx context.Context, call *ngp.Call, program Program) int {
	return OnFiles(call, func(call *ngp.Call) int { return run(ctx, call, program) })
}

// HandBack has the program's Caller execute it, in ng's own place. The call is then over for the server.
func HandBack(ctx context.Context, program Program, action caller.Action) int {
	path, args := program.commandLine()
	AnswerFor(ctx, program.Caller, caller.Answer{Action: action, Path: path, Args: args, Env: program.Env})
	return 0
}

func run(ctx context.Context, call *ngp.Call, program Program) int {
	if ctx.Err() != nil {
		return ngp.ExitBroken
	}
	pid, err := program.Start([3]*os.File(call.Files))
	if err != nil {
		Fail(call, err)
		if errors.Is(err, syscall.ENOENT) {
			return 127
		}
		return ngp.ExitRefused
	}
	defer Attend(ctx, call, Job{Group: pid, Child: ReportsStops()})()
	return Await(call, pid)
}

// Await reports a child's stops to the call, and returns its exit code.
func Await(call *ngp.Call, pid int) int {
	for {
		var status syscall.WaitStatus
		_, err := syscall.Wait4(pid, &status, syscall.WUNTRACED, nil)
		switch {
		case errors.Is(err, syscall.EINTR):
		case err != nil:
			return Fail(call, fmt.Errorf("lost track of the program: %w", err))
		case !status.Stopped():
			return ExitCode(call, status)
		case ReportsStops(): // or else Attend has stopped it, and said so
			call.Stopped(status.StopSignal())
		}
	}
}

// ExitCode turns the way a process ended into the call's exit code.
func ExitCode(call *ngp.Call, status syscall.WaitStatus) int {
	if status.Signaled() {
		return call.Killed(status.Signal())
	}
	return status.ExitStatus()
}

// Fail reports a fault of the server's to the caller, and returns the exit code for it.
func Fail(call *ngp.Call, err error) int {
	fmt.Fprintln(call.Stderr, "nailgun:", strings.ReplaceAll(err.Error(), "\n", "\nnailgun: "))
	return ngp.ExitServerException
}
