// Package notify takes the system calls that a seccomp filter hands over, and answers them. It knows nothing of
// grants or of what a call means. What it gets right for all handlers is the race with the caller, which may be
// hostile, may change its memory and descriptors from another thread, and may die and leave its number to
// another process. Start at [Serve]; [Call] is what a handler can do with the caller.
package notify

import (
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The kernel's seccomp_notif, seccomp_notif_resp and seccomp_notif_addfd.
type (
	notification struct {
		id     uint64
		tid    uint32
		_      uint32
		number int32
		_      uint32
		next   uint64 // the address of the instruction behind the call
		args   [6]uint64
	}
	response struct {
		id    uint64
		value int64
		errno int32
		flags uint32
	}
	injection struct {
		id               uint64
		_, fd, _, fdFlag uint32
	}
)

// A Performer performs one call after another. Each appears in the Call that the performer was made with.
type Performer interface {
	// Perform returns the call's error, [ErrProceed] or [ErrAnswered]. If it returns nil, the caller gets Result.
	Perform() error
	// Close is called after the last call.
	Close()
}

// A Listener takes the calls that a seccomp filter hands over.
type Listener struct {
	fd           int
	newPerformer func(*Call) Performer

	serving sync.RWMutex // each call in progress has a read lock
	stopped bool
}

// Serve answers the calls that come on a filter's descriptor, in the background, until the last process with that filter has ended.
func Serve(fd int, newPerformer func(*Call) Performer) *Listener {
	l := &Listener{fd: fd, newPerformer: newPerformer}
	// With this flag, the caller and this process take turns on one processor. It only saves time.
	_ = unix.IoctlSetInt(fd, unix.SECCOMP_IOCTL_NOTIF_SET_FLAGS, unix.SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP)
	go l.receive()
	return l
}

// Stop waits for the calls in progress, and lets no other begin. It does not wait for the
// receiver, which older kernels leave asleep even when no process is left to make a call.
func (l *Listener) Stop() {
	l.serving.Lock()
	defer l.serving.Unlock()
	l.stopped = true
}

// receive is a receiver: it waits in the kernel and answers on the same thread, which makes calls quick.
// The kernel wakes every thread that waits on a listener, so there is one receiver at a time. When its
// call is about to block, a receiver starts the next one, and ends with that call.
func (l *Listener) receive() {
	c := &Call{listener: l}
	defer c.pidfds.close()
	defer c.statuses.close()
	performer := l.newPerformer(c)
	defer performer.Close()
	for !c.relieved {
		c.notice = notification{}
		if _, err := l.ioctl(unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(&c.notice)); err != nil {
			if l.hasNoCallers() {
				return
			}
			continue // the caller was killed or interrupted before its call was taken
		}
		l.serving.RLock()
		if !l.stopped {
			c.Number, c.TID, c.Result = int(c.notice.number), int(c.notice.tid), 0
			c.Answer(performer.Perform())
		}
		l.serving.RUnlock()
	}
}

// hasNoCallers tells whether all processes with the filter have ended, or the descriptor has been closed.
func (l *Listener) hasNoCallers() bool {
	polled := []unix.PollFd{{Fd: int32(l.fd)}}
	_, _ = unix.Poll(polled, 0)
	return polled[0].Revents&(unix.POLLHUP|unix.POLLNVAL) != 0
}

func (l *Listener) ioctl(request uintptr, argument unsafe.Pointer) (int, error) {
	for {
		switch result, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(l.fd), request, uintptr(argument)); errno {
		case 0:
			return int(result), nil
		case unix.EINTR:
		default:
			return 0, errno
		}
	}
}
