package sandbox

import (
	"errors"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
)

// errProceed is what a handler returns to have the kernel make the call.
var errProceed = errors.New("the kernel makes the call")

// restartCall is the kernel's ERESTARTSYS. A thread with a signal pending
// turns it into a restart or EINTR, as its handler asks.
const restartCall = unix.Errno(512)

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

// A call is the system call that a receiver is performing. Its View sees /proc as the caller does.
type call struct {
	broker.View
	sandbox *Sandbox
	notice  notification
	tid     int
	args    [7]uint64 // setxattr in its general form has seven
	result  int
	paths   []string
	opened  []*broker.File // closed when the call ends
	intent  intent         // what it wants to do with its paths
	refusal refusal        // the last path that it lacked a grant for

	relieved bool // another receiver has taken over the listener
	pidfds   pidfdCache
	dirs     dirCache
	stat     unix.Stat_t
	buffer   [unix.PathMax]byte
}

// supervise serves a listener until its last process has ended.
func (s *Sandbox) supervise(listener int) {
	s.listener, s.calls = listener, make([]brokered, newestCall+1)
	for _, call := range slices.Concat(pathCalls(), otherCalls(), ipcCalls()) {
		s.calls[call.number] = call
	}
	// With this flag, caller and supervisor take turns on one processor. It only saves time.
	_ = unix.IoctlSetInt(listener, unix.SECCOMP_IOCTL_NOTIF_SET_FLAGS, unix.SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP)
	go s.receive()
}

// endService waits for the calls in progress, and lets no other begin. It does not wait for the
// receiver, which older kernels leave asleep even when no process is left to make a call.
func (s *Sandbox) endService() {
	s.serving.Lock()
	defer s.serving.Unlock()
	s.ended = true
}

// receive waits in the kernel and answers on the same thread, which makes calls quick. The
// kernel wakes every thread that waits on a listener, so there is one receiver
// at a time: when a call is about to block, it starts the next, and ends with that call.
func (s *Sandbox) receive() {
	c := &call{sandbox: s}
	c.View = broker.View{Namespace: s.ns, Processes: c, Umask: c.umask, Blocking: c.blocking, Refused: c.refused}
	defer c.pidfds.close()
	defer c.dirs.close()
	for !c.relieved {
		c.notice = notification{}
		if _, err := s.ioctl(unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(&c.notice)); err == nil {
			s.serving.RLock()
			if !s.ended {
				c.serve()
			}
			s.serving.RUnlock()
			continue
		}
		polled := []unix.PollFd{{Fd: int32(s.listener)}}
		if _, _ = unix.Poll(polled, 0); polled[0].Revents&(unix.POLLHUP|unix.POLLNVAL) != 0 {
			return
		}
	}
}

func (s *Sandbox) ioctl(request uintptr, argument unsafe.Pointer) (int, error) {
	for {
		switch result, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(s.listener), request, uintptr(argument)); errno {
		case 0:
			return int(result), nil
		case unix.EINTR:
		default:
			return 0, errno
		}
	}
}

func (c *call) serve() {
	kind := &c.sandbox.calls[c.notice.number]
	c.tid, c.result, c.paths, c.intent, c.refusal = int(c.notice.tid), 0, c.paths[:0], toRead, refusal{}
	copy(c.args[:], c.notice.args[:])
	err := kind.handle(c)
	for _, file := range c.opened {
		file.Close()
	}
	c.opened = c.opened[:0]
	if err != nil && c.refusal.path != "" && !errors.Is(err, errProceed) && !errors.Is(err, errAnswered) {
		c.recordRefusal()
	}
	if log := c.sandbox.config.Log; log != nil && len(c.paths) > 0 {
		switch {
		case errors.Is(err, errProceed), errors.Is(err, errAnswered):
			log.Record(kind.name, c.paths, nil)
		case errors.Is(err, restartCall):
			log.Record(kind.name, c.paths, unix.EINTR)
		default:
			log.Record(kind.name, c.paths, err)
		}
	}
	c.answer(err)
}

// answer ends the call with a handler's error, or with c.result.
func (c *call) answer(err error) {
	reply := response{id: c.notice.id}
	switch errno, isErrno := errors.AsType[unix.Errno](err); {
	case err == nil:
		reply.value = int64(c.result)
	case errors.Is(err, errAnswered):
		return
	case errors.Is(err, errProceed):
		reply.flags = unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE
	case isErrno:
		reply.errno = -int32(errno)
	default:
		reply.errno = -int32(unix.EIO)
	}
	_, _ = c.sandbox.ioctl(unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&reply)) // it fails if the caller has been killed
}

// pending fails once the caller is dead, after which its number may be another process's.
func (c *call) pending() error {
	_, err := c.sandbox.ioctl(unix.SECCOMP_IOCTL_NOTIF_ID_VALID, unsafe.Pointer(&c.notice.id))
	return err
}

// inject makes a descriptor the call's result, and closes it. The kernel could
// reply in the same step, but if that were interrupted, as it is by a stop of
// this process, the caller's open would return 0.
func (c *call) inject(fd int, closeOnExec bool) (err error) {
	defer unix.Close(fd)
	request := injection{id: c.notice.id, fd: uint32(fd)}
	if closeOnExec {
		request.fdFlag = unix.O_CLOEXEC
	}
	c.result, err = c.sandbox.ioctl(unix.SECCOMP_IOCTL_NOTIF_ADDFD, unsafe.Pointer(&request))
	return err
}

// relieve starts another receiver, since this one is about to wait.
func (c *call) relieve() {
	if !c.relieved {
		c.relieved = true
		go c.sandbox.receive()
	}
}

// blocking hands the listener on, and watches for the signals that would interrupt the call if the kernel made it.
func (c *call) blocking() func() error {
	c.relieve()
	return func() error {
		// A caller sleeps interruptibly until it has a signal to handle or a stop to join, and then killably.
		woken := strings.HasPrefix(readStatus(c.tid).field("State"), "D")
		if err := c.pending(); err != nil || !woken {
			return err
		}
		return restartCall
	}
}

func (c *call) umask() uint32 {
	status := readStatus(c.tid)
	if status.field("Umask") == "" {
		return 0o077
	}
	return uint32(status.number("Umask", 8))
}

// process returns the number of the caller's process.
func (c *call) process() int { return int(readStatus(c.tid).number("Tgid", 10)) }

// limit returns the caller's soft limit on a resource.
func (c *call) limit(resource int) uint64 {
	limit := unix.Rlimit{Cur: unix.RLIM_INFINITY}
	_ = unix.Prlimit(c.tid, resource, nil, &limit) // it fails if the caller has been killed
	return limit.Cur
}

func asError(errno unix.Errno) error {
	if errno != 0 {
		return errno
	}
	return nil
}

// pointerCall makes a system call on a descriptor whose third argument points to a value.
func pointerCall[T any](number uintptr, fd, request int, value *T) error {
	_, _, errno := unix.Syscall(number, uintptr(fd), uintptr(request), uintptr(unsafe.Pointer(value)))
	return asError(errno)
}
