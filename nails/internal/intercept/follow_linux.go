package intercept

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"

	"nailgun/internal/procfs"
	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// Follow traces a process that is no child, and is about to execute a starter on its first thread.
// It returns as soon as the process is traced. When that process ends, all below it are let go.
func (f *Follower) Follow(pid int, tree Tree) error {
	return f.trace(&tracer{tree: tree, root: pid}, func(t *tracer) error { return t.seize(pid) })
}

// Attach is Follow for a process that is running a tool already. If that is a child of this process, nobody may wait for
// it before it has ended, and the tracer may be the first to. So reaped, unless it is nil, is given its status.
func (f *Follower) Attach(pid int, tree Tree, reaped func(syscall.WaitStatus)) error {
	root := procfs.Of(pid)
	if kind, _ := f.kindOf(root.Path("exe")); kind != tool || preloadsSanitiser(root.Read("environ")) {
		return ErrNoTool
	}
	return f.trace(&tracer{tree: tree, root: pid, reaped: reaped}, func(t *tracer) error {
		if err := t.seize(pid); err != nil {
			return err
		}
		t.tracees[pid] = image{kind: tool}
		for _, dir := range root.Threads() {
			// One that fails has ended, or was started by a traced thread and so is traced.
			if thread, seen := dir.Process(); seen && thread.PID != pid {
				_ = t.seize(thread.PID)
			}
		}
		return nil
	})
}

// Run is [process.Run] for a starter that is to be followed, for a caller that cannot execute it itself.
// The call must have Files. After an error nothing has run.
func (f *Follower) Run(ctx context.Context, call *ngp.Call, program process.Program, tree Tree) (int, error) {
	ended, released := make(chan syscall.WaitStatus, 1), make(chan struct{})
	t := &tracer{tree: tree, startedRoot: true, reaped: func(status syscall.WaitStatus) { ended <- status }, released: func() { close(released) }}
	err := f.trace(t, func(t *tracer) (err error) {
		if t.root, err = program.StartTraced([3]*os.File(call.Files)); err == nil {
			process.Adopt(ctx, t.root)
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	defer process.Attend(ctx, call, process.Job{Group: t.root, Child: process.ReportsStops()})()
	select {
	case status := <-ended:
		return process.ExitCode(call, status), nil
	case <-released:
		return process.Await(call, t.root), nil
	}
}

// trace gives a tracer a thread of its own, as ptrace demands. There, attach gets hold of the root.
func (f *Follower) trace(t *tracer, attach func(*tracer) error) error {
	t.follower, t.tracees, t.replaced = f, map[int]image{}, map[int]execution{}
	attached := make(chan error)
	go func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := attach(t)
		attached <- err
		if err == nil {
			defer stayAwake()()
			t.run()
		}
	}()
	err := <-attached
	if errors.Is(err, unix.EPERM) || errors.Is(err, unix.ENOSYS) {
		return fmt.Errorf("the tools that it starts run cold, since ptrace is forbidden or it has another tracer: %w", err)
	} else if err != nil {
		return fmt.Errorf("cannot follow it: %w", err)
	}
	return nil
}
