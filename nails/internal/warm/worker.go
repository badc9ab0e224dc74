package warm

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"nailgun/internal/procfs"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm/account"
	"nailgun/nails/internal/warm/budget"
)

// exitGrace is how long a worker has to exit by itself once its socket is closed.
const exitGrace = time.Second

// A Worker is a warm process.
type Worker struct {
	// Born is a moment before the worker could read any file; see [Settle].
	Born time.Time
	// State is the runtime's own, for its [Starter] to set.
	State any
	// Stamps holds the files whose change makes the worker stale.
	Stamps
	// Suits, if the [Starter] sets it, tells why the worker cannot run a program that has its key, or returns nil.
	Suits func(process.Program) error

	pool     *Pool
	key      Key
	way      Way
	runtime  string
	tool     string // see Launcher
	spec     Spec
	granted  []string      // the files that its sandbox was given
	conn     *net.UnixConn // the other end of its stdin
	started  int           // the process that the pool started
	pid      atomic.Int64  // the host's process, which is another in a sandbox or on a terminal
	group    atomic.Int64  // the host's process group
	terminal *os.File      // the master of its controlling terminal, or nil
	spare    spare
	life     context.Context // ends when the process has
	exited   context.CancelFunc
	status   syscall.WaitStatus
	endOnce  sync.Once
	logOnce  sync.Once
	// followed says that the host's process is traced. If the tracer reaps that, its status comes on reaped.
	followed atomic.Bool
	reaped   chan syscall.WaitStatus
	account  *account.Tool
	standing budget.Standing
	setup    time.Duration // how long it took to start
	scoring  sync.Mutex    // held while its processes' OOM scores are changed

	// The pool's lock protects these.
	users, calls      int
	released, retired bool
	lastUsed          time.Time
	idle              *time.Timer
	// ready says that the host has said so, and shrinks that it takes "shrink". That was last sent after the use at shrunkAt.
	ready, shrinks bool
	shrunkAt       time.Time
	// bytes is its size at measuredAt, and incumbent says that it has fitted into the budget.
	bytes      int64
	measuredAt time.Time
	incumbent  bool
}

// concurrent reports whether the worker has several calls at once, each on a socket of its own.
func (w *Worker) concurrent() bool { return w.way.isConcurrent() }

func (w *Worker) wait() {
	// To wait for a child that is traced would take its stops from the tracer.
	process.AwaitExit(context.Background(), w.started)
	for {
		_, err := syscall.Wait4(w.started, &w.status, 0, nil)
		if errors.Is(err, syscall.ECHILD) && w.followed.Load() {
			w.status = <-w.reaped
		}
		if !errors.Is(err, syscall.EINTR) {
			break
		}
	}
	w.exited()
	w.spare.close()
	w.pool.forget(w)
}

func (w *Worker) kill() {
	_ = syscall.Kill(-int(w.group.Load()), syscall.SIGKILL)
	_ = syscall.Kill(-w.started, syscall.SIGKILL)
}

// awaitExit gives the worker a moment to exit, kills it if it does not, and tells how it ended.
func (w *Worker) awaitExit(grace time.Duration) syscall.WaitStatus {
	select {
	case <-w.life.Done():
	case <-time.After(grace):
		w.kill()
		<-w.life.Done()
	}
	return w.status
}

// living reports whether the worker may get calls or has one. The caller holds the pool's lock.
func (w *Worker) living() bool { return !w.retired || w.users > 0 }

// canTakeCall is for a caller that holds the pool's lock.
func (w *Worker) canTakeCall() bool {
	return !w.retired && (w.users == 0 || w.concurrent() && w.released)
}

// claim takes the worker for a call, if it is still available.
func (w *Worker) claim() bool {
	w.pool.mu.Lock()
	defer w.pool.mu.Unlock()
	if !w.canTakeCall() {
		return false
	}
	w.users++
	w.calls++
	return true
}

func (w *Worker) isStarting() bool {
	w.pool.mu.Lock()
	defer w.pool.mu.Unlock()
	return !w.ready
}

// staleness tells why the worker would no longer give what a new process gives, and the file if one has changed.
func (w *Worker) staleness(program process.Program) (file string, reason error) {
	if path, changed := w.Changed(); changed {
		return path, fmt.Errorf("%q changed", path)
	}
	if !slices.Equal(w.granted, program.GrantedFiles()) {
		return "", errors.New("its directory or a granted path was replaced")
	}
	return "", nil
}

// giveBack ends one use of the worker. It is retired if it has outgrown its memory.
func (w *Worker) giveBack() {
	if memory := w.memory(); memory > w.pool.limits.WorkerMemory {
		w.Retire(fmt.Sprintf("it grew to %d MiB", memory>>20))
	}
	w.pool.mu.Lock()
	defer w.pool.mu.Unlock()
	w.release()
}

// release is for a caller that holds the pool's lock.
func (w *Worker) release() {
	w.users--
	w.released, w.lastUsed = true, time.Now()
	w.pool.keeper.notify()
	if !w.retired {
		w.idle.Reset(w.pool.limits.Idle)
	} else if w.users == 0 {
		w.end()
	}
}

// Retire keeps further calls from the worker. It ends when those that it has are over.
func (w *Worker) Retire(reason string) {
	w.pool.mu.Lock()
	defer w.pool.mu.Unlock()
	w.retire(reason)
}

// Discard retires a worker that one has taken, and gives it back.
func (w *Worker) Discard(reason string) {
	w.Retire(reason)
	w.giveBack()
}

// KillIfAlone ends a worker at once, unless it has more than one call.
func (w *Worker) KillIfAlone(reason string) {
	w.pool.mu.Lock()
	alone := w.users == 1
	if alone {
		w.retire(reason)
	}
	w.pool.mu.Unlock()
	if alone {
		w.signalKept(syscall.SIGKILL)
		w.kill()
	}
}

func (w *Worker) retire(reason string) {
	w.logRetirement(reason)
	w.withdraw()
}

// logRetirement logs the first reason that it is given.
func (w *Worker) logRetirement(reason string) {
	w.logOnce.Do(func() { w.pool.Log.Info("worker retired", "pid", w.started, "reason", reason) })
}

// withdraw is retire without a reason, for a worker that has exited. A call may have yet to read the host's own.
func (w *Worker) withdraw() {
	w.retired = true
	w.idle.Stop()
	if w.users == 0 {
		w.end()
	}
}

func (w *Worker) isRetired() bool {
	w.pool.mu.Lock()
	defer w.pool.mu.Unlock()
	return w.retired
}

func (w *Worker) expire() {
	w.pool.mu.Lock()
	defer w.pool.mu.Unlock()
	if w.users == 0 && time.Since(w.lastUsed) >= w.pool.limits.Idle {
		if !w.retired {
			w.pool.notes.keep(w.key, errIdle)
		}
		w.retire("it was idle")
	}
}

func (w *Worker) end() {
	w.endOnce.Do(func() {
		w.logRetirement("it exited")
		_ = w.conn.Close()
		go func() {
			w.awaitExit(max(exitGrace, w.spec.ExitTime))
			if w.pool.ctx.Err() == nil { // or else a call may still be relaying it
				_ = w.terminal.Close()
			}
		}()
	})
}

// memory returns the resident bytes of the host's own process, or 0 where there is no /proc to tell.
func (w *Worker) memory() int64 {
	return procfs.Of(int(w.pid.Load())).Status().Bytes("VmRSS")
}
