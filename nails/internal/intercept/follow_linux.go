package intercept

import (
	"context"
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sys/unix"

	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// Follow traces a process that is no child and is about to execute a shell script, on its first thread.
// It returns as soon as the process is traced.
func Follow(pid int, substitute Substitute) error {
	_, err := startTracer(substitute, func(t *tracer) error {
		t.script, t.started[pid] = pid, true
		if _, _, errno := unix.Syscall6(unix.SYS_PTRACE, unix.PTRACE_SEIZE, uintptr(pid), 0, traceOptions, 0, 0); errno != 0 {
			return errno
		}
		return nil
	})
	return err
}

// Run is [process.Run] for a script that is to be followed, for a caller that cannot execute the script itself.
// The call must have Files. After an error nothing has run.
func Run(ctx context.Context, call *ngp.Call, script process.Program, substitute Substitute) (int, error) {
	t, err := startTracer(substitute, func(t *tracer) (err error) {
		if t.script, err = script.StartTraced([3]*os.File(call.Files)); err == nil {
			process.Adopt(ctx, t.script)
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	defer process.Attend(ctx, call, process.Job{Group: t.script, Child: process.ReportsStops()})()
	if status := <-t.released; status != nil {
		return process.ExitCode(call, *status), nil
	}
	return process.Await(call, t.script), nil
}

// startTracer gives a new tracer a thread of its own. There, attach gets hold of the script's process.
func startTracer(substitute Substitute, attach func(*tracer) error) (*tracer, error) {
	t, attached := newTracer(substitute), make(chan error)
	go func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := attach(t)
		attached <- err
		if err == nil {
			t.run()
		}
	}()
	if err := <-attached; err != nil {
		return nil, fmt.Errorf("cannot follow the script: %w", err)
	}
	return t, nil
}
