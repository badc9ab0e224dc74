package notify

import (
	"errors"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/internal/procfs"
)

var (
	// ErrProceed is what a handler returns to have the kernel make the call. The kernel reads the caller's
	// memory and descriptors again, so only a check of the arguments' own values can be relied on.
	ErrProceed = errors.New("the kernel makes the call")
	// ErrAnswered is what a handler returns if the caller has its result already.
	ErrAnswered = errors.New("the call was answered")
)

// Restart is the kernel's ERESTARTSYS. A thread with a signal pending
// turns it into a restart or EINTR, as its handler asks.
const Restart = unix.Errno(512)

// A Call is the system call that a receiver has taken. Its thread, the caller, waits for the answer.
type Call struct {
	// Number is the system call's, and TID is the caller's as this process sees it.
	Number, TID int
	// Result is what the call returns if it succeeds.
	Result int

	listener *Listener
	notice   notification
	relieved bool // another receiver has taken over the listener
	pidfds   pidfdCache
	statuses statusCache
	buffer   [unix.PathMax]byte
}

// Registers returns the call's arguments as the caller gave them.
func (c *Call) Registers() [6]uint64 { return c.notice.args }

// ResumeAddress returns the address of the caller's instruction behind the call.
func (c *Call) ResumeAddress() uint64 { return c.notice.next }

// Answer ends the call with a handler's error, or with Result.
func (c *Call) Answer(err error) {
	reply := response{id: c.notice.id}
	switch errno, isErrno := errors.AsType[unix.Errno](err); {
	case err == nil:
		reply.value = int64(c.Result)
	case errors.Is(err, ErrAnswered):
		return
	case errors.Is(err, ErrProceed):
		reply.flags = unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE
	case isErrno:
		reply.errno = -int32(errno)
	default:
		reply.errno = -int32(unix.EIO)
	}
	_, _ = c.listener.ioctl(unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&reply)) // it fails if the caller has been killed
}

// Pending fails once the caller is dead, after which its number may be another process's.
func (c *Call) Pending() error {
	_, err := c.listener.ioctl(unix.SECCOMP_IOCTL_NOTIF_ID_VALID, unsafe.Pointer(&c.notice.id))
	return err
}

// Inject makes a descriptor the call's result, and closes it. The kernel could
// reply in the same step, but if that were interrupted, as it is by a stop of
// this process, the caller's open would return 0.
func (c *Call) Inject(fd int, closeOnExec bool) (err error) {
	defer unix.Close(fd)
	request := injection{id: c.notice.id, fd: uint32(fd)}
	if closeOnExec {
		request.fdFlag = unix.O_CLOEXEC
	}
	c.Result, err = c.listener.ioctl(unix.SECCOMP_IOCTL_NOTIF_ADDFD, unsafe.Pointer(&request))
	return err
}

// Relieve starts another receiver, since this one is about to wait.
func (c *Call) Relieve() {
	if !c.relieved {
		c.relieved = true
		go c.listener.receive()
	}
}

// AboutToBlock starts another receiver, and returns a function that fails once the call should be given up:
// when the caller is dead, or has a signal that would interrupt the call if the kernel made it.
func (c *Call) AboutToBlock() func() error {
	c.Relieve()
	return func() error {
		// A caller sleeps interruptibly until it has a signal to handle or a stop to join, and then killably.
		woken := strings.HasPrefix(procfs.Of(c.TID).Status().Text("State"), "D")
		if err := c.Pending(); err != nil || !woken {
			return err
		}
		return Restart
	}
}

// Limit returns the caller's soft limit on a resource.
func (c *Call) Limit(resource int) uint64 {
	limit := unix.Rlimit{Cur: unix.RLIM_INFINITY}
	_ = unix.Prlimit(c.TID, resource, nil, &limit) // it fails if the caller has been killed
	return limit.Cur
}

// CallerUmask returns the caller's umask, or a strict one if the caller is gone.
func (c *Call) CallerUmask() uint32 {
	umask, found := c.status().Number("Umask", 8)
	if !found {
		return 0o077
	}
	return uint32(umask)
}

// Process returns the number of the caller's process.
func (c *Call) Process() int { return processOf(c.TID) }

// processOf returns the process of a thread, or 0 if the thread is gone.
func processOf(tid int) int {
	pid, _ := procfs.Of(tid).Status().Number("Tgid", 10)
	return int(pid)
}
