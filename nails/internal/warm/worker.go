package warm

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"nailgun/nails/internal/process"
)

// exitGrace is how long a worker has to exit by itself once its socket is closed.
const exitGrace = time.Second

// A Spec describes a worker to start.
type Spec struct {
	Key Key
	// Runtime and Label say in a status what the worker is: "java", "javac".
	Runtime, Label string
	Program        process.Program
	// Shared lets several calls hold the worker at once.
	Shared bool
	// Urgent says that a call waits for the worker, so Start does not settle, and Born is zero.
	Urgent bool
	// Output, if set, is the worker's stdout and stderr. It stays the caller's to close.
	Output *os.File
}

// A Worker is a warm process. Whoever got it from Start or Take releases it once.
type Worker struct {
	// Conn is the other end of the worker's stdin. The pool closes it.
	Conn *net.UnixConn
	// Group is the worker's process group, and the id of the process that the pool started.
	Group int
	// Born is a moment before the worker could read any file; see [Settle].
	Born time.Time
	// State is the runtime's own, to set before the first Release.
	State any
	// Stamps holds the files whose change makes the worker stale.
	Stamps

	pool    *Pool
	spec    Spec
	pid     atomic.Int64
	exited  chan struct{}
	status  syscall.WaitStatus
	endOnce sync.Once

	// The pool's lock guards these.
	users, calls   int
	ready, retired bool
	lastUsed       time.Time
	idle           *time.Timer
}

// Start starts a worker, evicting an idle one if it must, and returns it as taken.
func (p *Pool) Start(spec Spec) (*Worker, error) {
	null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	if err != nil {
		return nil, err
	}
	defer null.Close()
	if spec.Output == nil {
		spec.Output = null
	}
	conn, theirs, err := SocketPair()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()
	w := &Worker{Conn: conn, pool: p, spec: spec, exited: make(chan struct{}), users: 1}
	if !spec.Urgent {
		w.Born = Settle()
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	if err = p.makeRoom(); err == nil {
		w.Group, err = spec.Program.Start([3]*os.File{theirs, spec.Output, spec.Output})
	}
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	w.SetPID(w.Group)
	w.lastUsed, w.idle = time.Now(), time.AfterFunc(p.limits.Idle, w.expire)
	p.workers = append(p.workers, w)
	p.tasks.Go(w.wait)
	p.Log.Info("worker started", "runtime", spec.Runtime, "label", spec.Label, "pid", w.Group)
	return w, nil
}

// SocketPair returns a connection, and its other end as a file for another process.
func SocketPair() (*net.UnixConn, *os.File, error) {
	syscall.ForkLock.RLock()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err == nil {
		syscall.CloseOnExec(fds[0])
		syscall.CloseOnExec(fds[1])
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	ours, theirs := os.NewFile(uintptr(fds[0]), "socket"), os.NewFile(uintptr(fds[1]), "socket")
	defer ours.Close()
	conn, err := net.FileConn(ours)
	if err != nil {
		_ = theirs.Close()
		return nil, nil, err
	}
	return conn.(*net.UnixConn), theirs, nil
}

// SetPID names the process whose memory counts, where a supervisor stands before it.
func (w *Worker) SetPID(pid int) { w.pid.Store(int64(pid)) }

// Exited is closed when the worker has ended.
func (w *Worker) Exited() <-chan struct{} { return w.exited }

// ExitStatus waits until the worker has ended, and tells how.
func (w *Worker) ExitStatus() syscall.WaitStatus {
	<-w.exited
	return w.status
}

func (w *Worker) wait() {
	for {
		if _, err := syscall.Wait4(w.Group, &w.status, 0, nil); !errors.Is(err, syscall.EINTR) {
			break
		}
	}
	close(w.exited)
	w.pool.forget(w)
}

// living reports whether the worker may get calls or has one. The caller holds the pool's lock.
func (w *Worker) living() bool { return !w.retired || w.users > 0 }

// check finds out whether the worker may take another call.
func (w *Worker) check() error {
	if path, changed := w.Changed(); changed {
		return fmt.Errorf("%q changed", path)
	}
	return nil
}

// Release gives the worker back. It ends here if it was retired or has outgrown its memory.
func (w *Worker) Release() {
	p := w.pool
	memory := w.memory()
	p.mu.Lock()
	defer p.mu.Unlock()
	w.users--
	w.ready, w.lastUsed = true, time.Now()
	switch {
	case w.retired && w.users == 0:
		w.end()
	case memory > p.limits.Memory:
		w.retire(fmt.Sprintf("it grew to %d MiB", memory>>20))
	case !w.retired:
		w.idle.Reset(p.limits.Idle)
	}
}

// Retire keeps further calls from the worker. It ends when all that hold it have released it.
func (w *Worker) Retire(reason string) {
	w.pool.mu.Lock()
	defer w.pool.mu.Unlock()
	w.retire(reason)
}

func (w *Worker) retire(reason string) {
	if !w.retired {
		w.retired = true
		w.idle.Stop()
		w.pool.Log.Info("worker retired", "pid", w.Group, "reason", reason)
	}
	if w.users == 0 {
		w.end()
	}
}

func (w *Worker) expire() {
	w.pool.mu.Lock()
	defer w.pool.mu.Unlock()
	if w.users == 0 && time.Since(w.lastUsed) >= w.pool.limits.Idle {
		w.retire("it was idle")
	}
}

func (w *Worker) end() {
	w.endOnce.Do(func() {
		_ = w.Conn.Close()
		go func() {
			select {
			case <-w.exited:
			case <-time.After(exitGrace):
				_ = syscall.Kill(-w.Group, syscall.SIGKILL)
			}
		}()
	})
}

// memory returns the worker's resident bytes, or 0 where there is no /proc to tell.
func (w *Worker) memory() int64 {
	text, _ := os.ReadFile("/proc/" + strconv.FormatInt(w.pid.Load(), 10) + "/statm")
	fields := strings.Fields(string(text))
	if len(fields) < 2 {
		return 0
	}
	pages, _ := strconv.ParseInt(fields[1], 10, 64)
	return pages * int64(os.Getpagesize())
}
