package relay

import (
	"runtime"
	"sync"
	"syscall"

	"nailgun/internal/procfs"

	"golang.org/x/sys/unix"
)

// A Witness tells a signal that was sent to this process alone from one that was sent to its whole group,
// which the kernel does not. It keeps a child in the group that blocks every signal, and looks at what is pending
// there. The kernel goes through a group from its newest member, so the child has such a signal first.
type Witness struct {
	mu      sync.Mutex
	pid     int
	pending uint64 // what earlier children had, and nobody has asked about
}

// cloneSleeper is written in assembly. It returns the id of a new process, or a negated errno. That process shares
// this one's memory and descriptors, so it costs little; it has no stack, sleeps, and dies with the calling thread.
func cloneSleeper(parent int) int

// NewWitness starts the child. If that fails, every signal counts as one for the group.
func NewWitness() *Witness {
	if early.witness != 0 {
		return &Witness{pid: early.witness}
	}
	return &Witness{pid: startSleeper()}
}

func startSleeper() int {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	return cloneWitness()
}

// cloneWitness returns 0 if it fails. It must stay on one thread, and works before the runtime has started.
func cloneWitness() int {
	var all, before unix.Sigset_t
	all.Val[0] = ^uint64(0)
	if unix.PthreadSigmask(unix.SIG_SETMASK, &all, &before) != nil {
		return 0
	}
	pid := cloneSleeper(unix.Getpid())
	_ = unix.PthreadSigmask(unix.SIG_SETMASK, &before, nil)
	return max(pid, 0)
}

// Alone reports whether a signal that this process has just caught was sent to it alone.
func (w *Witness) Alone(sig syscall.Signal) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	pending, found := procfs.Of(w.pid).Status().Number("ShdPnd", 16)
	if !found {
		return false
	}
	if pending != 0 {
		// A signal stays pending for good, so only a new child can witness the next.
		old := w.pid
		w.pid = startSleeper()
		endSleeper(old)
	}
	bit := uint64(1) << (sig - 1)
	pending |= w.pending
	w.pending = pending &^ bit
	return pending&bit == 0
}

// Close ends the child. Call it before this process exits or executes a program.
func (w *Witness) Close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	endSleeper(w.pid)
	w.pid = 0
}

func endSleeper(pid int) {
	if pid == 0 {
		return
	}
	for err := unix.Kill(pid, unix.SIGKILL); err == nil || err == unix.EINTR; {
		if _, err = unix.Wait4(pid, nil, unix.WCLONE, nil); err == nil {
			return
		}
	}
}
