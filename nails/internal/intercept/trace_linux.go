package intercept

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"sync"
	"syscall"

	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// Trace runs a shell script as [process.Run] does, but lets an interceptor stand in for programs that it executes.
// The script's environment is untouched, and it may find a program in any way. The call must have Files.
// After an error nothing has run.
func Trace(ctx context.Context, call *ngp.Call, script process.Program, interceptor Interceptor) (int, error) {
	t := &childTracer{tracer: newTracer(interceptor.Wants), ctx: ctx, interceptor: interceptor, files: [3]*os.File(call.Files)}
	t.intercept = t.standIn
	started := make(chan error)
	go func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		var err error
		t.script, err = script.StartTraced(t.files)
		if started <- err; err == nil {
			t.run()
		}
	}()
	if err := <-started; err != nil {
		return 0, fmt.Errorf("cannot follow the script: %w", err)
	}
	defer t.finish()
	defer process.Attend(ctx, call, process.Job{Group: t.script, Child: process.ReportsStops(), Deliver: func(sig syscall.Signal) bool {
		// A stand-in passes SIGSTOP on, but does not stop, so nobody else would tell the client.
		stop := sig == syscall.SIGTSTP && t.hasStandIn()
		if stop {
			_ = syscall.Kill(-t.script, syscall.SIGSTOP)
			call.Stopped(sig)
		}
		return stop
	}})()
	if status := <-t.released; status != nil {
		return process.ExitCode(call, *status), nil
	}
	return process.Await(call, t.script), nil
}

// A childTracer follows a script that is the server's child.
type childTracer struct {
	*tracer
	ctx         context.Context
	interceptor Interceptor
	files       [3]*os.File

	mu       sync.Mutex // held while a program is intercepted
	finished bool
	work     []*standIn
}

// standIn reports whether the interceptor has begun the work of a process, which then stands in for it.
func (t *childTracer) standIn(pid int, path string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.finished {
		return false
	}
	s := startStandIn(t.ctx, pid, inspect(pid, path, t.files), t.interceptor)
	if s == nil {
		return false
	}
	t.tracees[pid], t.work = s, append(t.work, s)
	t.standing.Add(1)
	return true
}

// hasStandIn waits for one that is being set up, whose work may have begun already.
func (t *childTracer) hasStandIn() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.standing.Load() > 0
}

// finish waits for the interceptor's work. Any that has outlived the script is cancelled.
func (t *childTracer) finish() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.finished = true
	for _, s := range t.work {
		s.cancel()
		<-s.done
	}
}
