package spawn

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/internal/fdpass"
)

// A Child is a process that makes the calls of a sequence.
type Child struct {
	PID      int
	sequence *Sequence
	reports  int // a socket on which it sends descriptors, tells of a failure, and is told to go on
}

// Start forks a child in the given new namespaces, which makes the calls that write adds.
//
// A child with a parent-death signal gets it when the thread that forked it ends. Go ends a thread only when
// a goroutine exits while locked to it, which nothing here does while such a child runs.
func Start(namespaces uintptr, write func(*Sequence)) (*Child, error) {
	runtime.LockOSThread() // signals are blocked for this thread alone
	defer runtime.UnlockOSThread()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	defer unix.Close(pair[1])
	s := &Sequence{reports: pair[1]}
	c := &Child{sequence: s, reports: pair[0]}
	s.Add("close a descriptor", unix.SYS_CLOSE, c.reports) // or the child would not notice this process's death
	write(s)
	var all unix.Sigset_t
	all.Val[0] = ^uint64(0)
	err = errors.Join(s.err, fdpass.AskForSenders(c.reports))
	if err == nil {
		_ = unix.PthreadSigmask(unix.SIG_SETMASK, &all, &s.mask) // it fails only for a wrong argument
		c.PID, err = s.fork(namespaces)
		_ = unix.PthreadSigmask(unix.SIG_SETMASK, &s.mask, nil)
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Send adds steps that send the descriptor which a step returned, and close it.
// The child cannot call package fdpass, so the message is laid out here.
func (s *Sequence) Send(opened *Step) {
	rights := unix.UnixRights(0)
	opened.store = (*int32)(unsafe.Pointer(&rights[unix.CmsgLen(0)]))
	s.Add("send a descriptor", unix.SYS_SENDMSG, s.reports,
		&unix.Msghdr{Iov: &unix.Iovec{Base: new(byte), Len: 1}, Iovlen: 1, Control: &rights[0], Controllen: uint64(len(rights))})
	s.Add("close a descriptor", unix.SYS_CLOSE, opened)
}

// Pause adds steps that wait for Proceed. The second fails if the first has ended because this process died.
func (s *Sequence) Pause() {
	s.Add("wait for fsbroker", unix.SYS_READ, s.reports, new(byte), 1)
	s.Add("reach fsbroker", unix.SYS_SENDTO, s.reports, 0, 0, unix.MSG_NOSIGNAL)
}

// Proceed ends a pause.
func (c *Child) Proceed() { _, _ = unix.Write(c.reports, []byte{0}) } // a dead child shows in its next report

// A report is a message from a child: a descriptor with the process that sent it, or the failure of a step.
type report struct {
	fds    []int
	sender int
	failed *Step
	errno  syscall.Errno
}

// report reads the child's next message. Once the child has ended or executed the program, the report is empty.
func (c *Child) report() report {
	var data [8]byte
	for {
		got, err := fdpass.Receive(c.reports, data[:], 1)
		if err == nil && got.Size == 0 && got.Sender != 0 { // the empty message of a pause
			continue
		}
		if got.Size == len(data) {
			index, errno := binary.NativeEndian.Uint32(data[:4]), binary.NativeEndian.Uint32(data[4:])
			return report{failed: c.sequence.steps[index], errno: syscall.Errno(errno)}
		}
		return report{fds: got.FDs, sender: got.Sender}
	}
}

// Receive returns the next descriptor that the child sends, and the process that sent it.
func (c *Child) Receive() (fd, sender int, err error) {
	switch r := c.report(); {
	case r.failed != nil:
		return -1, 0, fmt.Errorf("cannot %s: %w", r.failed.what, r.errno)
	case len(r.fds) == 0:
		return -1, 0, errors.New("the program's process ended before it was confined")
	default:
		return r.fds[0], r.sender, nil
	}
}

// ExecFailure tells, once the child has ended, why it never became the program.
func (c *Child) ExecFailure() error {
	if r := c.report(); r.failed != nil {
		return r.errno
	}
	return nil
}

// Finish waits for a child that only makes its steps, releases it, and tells of the step that failed.
func (c *Child) Finish() error {
	r := c.report()
	c.reap()
	c.Close()
	if r.failed != nil {
		return fmt.Errorf("cannot %s: %w", r.failed.what, r.errno)
	}
	return nil
}

// Kill ends the child, and reaps it.
func (c *Child) Kill() {
	_ = unix.Kill(c.PID, unix.SIGKILL)
	c.reap()
}

func (c *Child) reap() {
	for {
		if _, err := unix.Wait4(c.PID, nil, 0, nil); !errors.Is(err, unix.EINTR) {
			return
		}
	}
}

// Close releases the socket to the child.
func (c *Child) Close() { unix.Close(c.reports) }
