package sandbox

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/internal/sigaction"
)

const (
	lastSignal     = 64
	maskSize       = 8
	lastDescriptor = 1<<32 - 1
)

// A child is a process that plays a script.
type child struct {
	pid     int
	script  *script
	reports int // a socket on which it hands over descriptors, tells of a failure, and is told to go on
}

// launch forks a child that plays the script which write fills in. A child with a parent-death signal
// gets it when the thread that forked it ends, which Go allows only to threads that are left locked.
func launch(namespaces uintptr, write func(*script)) (*child, error) {
	runtime.LockOSThread() // signals are blocked for this thread alone
	defer runtime.UnlockOSThread()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	defer unix.Close(pair[1])
	s := &script{reports: pair[1]}
	c := &child{script: s, reports: pair[0]}
	s.add("close a descriptor", unix.SYS_CLOSE, c.reports) // or the child would not notice this process's death
	write(s)
	var all unix.Sigset_t
	all.Val[0] = ^uint64(0)
	if err = errors.Join(s.err, unix.SetsockoptInt(c.reports, unix.SOL_SOCKET, unix.SO_PASSCRED, 1)); err == nil {
		_ = unix.PthreadSigmask(unix.SIG_SETMASK, &all, &s.mask) // it fails only for a wrong argument
		c.pid, err = s.fork(namespaces)
		_ = unix.PthreadSigmask(unix.SIG_SETMASK, &s.mask, nil)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// handOver adds steps that send the descriptor which a step returned, and close it.
func (s *script) handOver(opened *step) {
	rights := unix.UnixRights(0)
	opened.store = (*int32)(unsafe.Pointer(&rights[unix.CmsgLen(0)]))
	s.add("hand over a descriptor", unix.SYS_SENDMSG, s.reports,
		&unix.Msghdr{Iov: &unix.Iovec{Base: new(byte), Len: 1}, Iovlen: 1, Control: &rights[0], Controllen: uint64(len(rights))})
	s.add("close a descriptor", unix.SYS_CLOSE, opened)
}

// pause adds steps that wait for proceed. The second fails if the first has ended because this process died.
func (s *script) pause() {
	s.add("wait for the supervisor", unix.SYS_READ, s.reports, new(byte), 1)
	s.add("reach the supervisor", unix.SYS_SENDTO, s.reports, 0, 0, unix.MSG_NOSIGNAL)
}

// proceed ends a pause.
func (c *child) proceed() { _, _ = unix.Write(c.reports, []byte{0}) } // a dead child shows in its next report

// restrictions are what confines a program, beyond the tree that it sees.
type restrictions struct {
	capabilities uint32 // those that it keeps
	ruleset      int    // of Landlock, or -1
	filter       code
	filterFlags  int
}

// confine adds the steps that give up the child's rights, and hand over its seccomp listener.
func (s *script) confine(r restrictions) {
	// With no new privileges, not even root regains at exec the capabilities that it drops now.
	s.add("give up privileges", unix.SYS_PRCTL, unix.PR_SET_NO_NEW_PRIVS, 1)
	s.add("drop capabilities", unix.SYS_CAPSET, &unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3},
		&[2]unix.CapUserData{{Effective: r.capabilities, Permitted: r.capabilities}})
	if r.ruleset >= 0 {
		s.add("enforce the Landlock rules", unix.SYS_LANDLOCK_RESTRICT_SELF, r.ruleset)
	}
	// While the child holds the listener, a supervisor's death would leave it waiting for itself.
	s.handOver(s.add("install a seccomp filter with user notification", unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER,
		unix.SECCOMP_FILTER_FLAG_NEW_LISTENER|unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW|r.filterFlags,
		&unix.SockFprog{Len: uint16(len(r.filter)), Filter: &r.filter[0]}))
}

// prepare adds the steps that give the child the signal actions, umask and descriptors of the program.
func (s *script) prepare(p program) {
	for sig := syscall.Signal(1); sig <= lastSignal; sig++ {
		if sig != unix.SIGKILL && sig != unix.SIGSTOP && !sigaction.Ignored(sig) {
			s.add("reset signals", unix.SYS_RT_SIGACTION, int(sig), &sigaction.Action{}, 0, maskSize)
		}
	}
	s.add("set the umask", unix.SYS_UMASK, p.umask)
	s.add("close descriptors", unix.SYS_CLOSE_RANGE, 3, lastDescriptor, unix.CLOSE_RANGE_CLOEXEC)
	for _, fd := range p.inherit {
		s.add("pass a descriptor", unix.SYS_FCNTL, fd, unix.F_SETFD, 0)
	}
}

// execute adds the steps that make the child the program.
func (s *script) execute(p program) {
	files, err := inheritedFileLimit()
	s.err = errors.Join(s.err, err)
	s.add("restore the descriptor limit", unix.SYS_PRLIMIT64, 0, unix.RLIMIT_NOFILE, &files)
	s.add("unblock signals", unix.SYS_RT_SIGPROCMASK, unix.SIG_SETMASK, &s.mask, 0, maskSize)
	env := s.texts(p.env)
	// As execvp does, hand a script that lacks a #! line to the shell.
	s.add("execute the program", unix.SYS_EXECVE, p.path, s.texts(p.argv), env).benign = unix.ENOEXEC
	s.add("execute the shell", unix.SYS_EXECVE, "/bin/sh", s.texts(slices.Concat([]string{"/bin/sh", p.path}, p.argv[1:])), env)
}

// knownFileLimit is what inheritedFileLimit has found.
var knownFileLimit *unix.Rlimit

// inheritedFileLimit returns the limit on descriptors from before Go raised it.
// Package syscall tells it to nobody, but restores it on the way to an exec, even one that fails, and then forgets it.
func inheritedFileLimit() (inherited unix.Rlimit, err error) {
	if knownFileLimit != nil {
		return *knownFileLimit, nil
	}
	var raised unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &raised); err != nil {
		return inherited, err
	}
	_ = syscall.Exec("", nil, nil)
	knownFileLimit = &inherited
	return inherited, unix.Prlimit(0, unix.RLIMIT_NOFILE, &raised, &inherited)
}

// A report is a message from a child: a descriptor with the process that sent it, or the failure of a step.
type report struct {
	fd, sender int
	failed     *step
	errno      syscall.Errno
}

// report reads the child's next message. At its end, that is empty.
func (c *child) report() (r report) {
	var data [8]byte
	control := make([]byte, unix.CmsgSpace(4)+unix.CmsgSpace(unix.SizeofUcred))
	for {
		n, controlSize, _, _, err := unix.Recvmsg(c.reports, data[:], control, unix.MSG_CMSG_CLOEXEC)
		if errors.Is(err, unix.EINTR) || err == nil && n == 0 && controlSize > 0 { // the empty message of a pause
			continue
		}
		if err == nil && n == len(data) {
			r.failed, r.errno = c.script.steps[binary.NativeEndian.Uint32(data[:])], syscall.Errno(binary.NativeEndian.Uint32(data[4:]))
		}
		controls, _ := unix.ParseSocketControlMessage(control[:controlSize])
		for i := range controls {
			if fds, err := unix.ParseUnixRights(&controls[i]); err == nil && len(fds) == 1 {
				r.fd = fds[0]
			} else if who, err := unix.ParseUnixCredentials(&controls[i]); err == nil {
				r.sender = int(who.Pid)
			}
		}
		return r
	}
}

// receive returns the next descriptor that the child hands over, and the process that sent it.
func (c *child) receive() (fd, sender int, err error) {
	switch r := c.report(); {
	case r.failed != nil:
		return -1, 0, fmt.Errorf("cannot %s: %w", r.failed.what, r.errno)
	case r.fd == 0:
		return -1, 0, errors.New("the program's process ended before it was confined")
	default:
		return r.fd, r.sender, nil
	}
}

// execFailure tells, once the child has ended, why it never became the program.
func (c *child) execFailure() error { return asError(c.report().errno) }

// kill ends the child, and reaps it.
func (c *child) kill() {
	_ = unix.Kill(c.pid, unix.SIGKILL)
	for err := error(unix.EINTR); errors.Is(err, unix.EINTR); {
		_, err = unix.Wait4(c.pid, nil, 0, nil)
	}
}

func (c *child) close() { unix.Close(c.reports) }
