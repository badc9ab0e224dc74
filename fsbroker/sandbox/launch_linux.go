package sandbox

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/internal/sigaction"
)

const (
	lastSignal = 64
	maskSize   = 8
	// exitNotStarted is the code of a child that did not get as far as the program.
	exitNotStarted = 127
)

// A child is a confined process. Its execve waits until the listener is served.
type child struct {
	pid      int
	listener int
	reports  int
}

// A step is one system call that the child makes between fork and exec.
// os/exec has no room for such calls, and a second Go program to make them
// would double the time that a start takes.
type step struct {
	what   string
	number uintptr
	args   [6]uintptr
	first  *int32 // if set, holds the first argument
	result *int32 // if set, gets the result
	// benign is a failure after which the next step is still made.
	benign syscall.Errno
}

// A script is all the steps, with the memory that they point to.
type script struct {
	steps   []step
	keep    []any
	reports uintptr
	mask    unix.Sigset_t // the signals that were blocked before the fork
	failure [2]int32      // the step that failed, and its errno
}

func (s *script) add(what string, number uintptr, args ...uintptr) {
	next := step{what: what, number: number}
	copy(next.args[:], args)
	s.steps = append(s.steps, next)
}

// address moves a value to the heap, where it stays put, and returns its address for a step.
func address[T any](s *script, value *T) uintptr {
	s.keep = append(s.keep, value)
	return uintptr(unsafe.Pointer(value))
}

// launch forks a child that plays the script which write fills in.
func launch(write func(*script) error) (*child, error) {
	runtime.LockOSThread() // signals are blocked for this thread alone
	defer runtime.UnlockOSThread()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	c := &child{reports: pair[0], listener: -1}
	s := &script{reports: uintptr(pair[1])}
	var all unix.Sigset_t
	all.Val[0] = ^uint64(0)
	if err = unix.PthreadSigmask(unix.SIG_SETMASK, &all, &s.mask); err == nil {
		if err = write(s); err == nil {
			c.pid, err = s.fork()
		}
		_ = unix.PthreadSigmask(unix.SIG_SETMASK, &s.mask, nil)
	}
	unix.Close(pair[1])
	if err == nil {
		err = c.receiveListener(s)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// confine adds the steps that make the child the confined program.
func (s *script) confine(p program, capabilities uint32, ruleset int, filter code) error {
	path, pathErr := syscall.BytePtrFromString(p.path)
	argv, argvErr := syscall.SlicePtrFromStrings(p.argv)
	env, envErr := syscall.SlicePtrFromStrings(p.env)
	files, filesErr := inheritedFileLimit()
	if err := errors.Join(pathErr, argvErr, envErr, filesErr); err != nil {
		return err
	}
	for sig := syscall.Signal(1); sig <= lastSignal; sig++ {
		if sig != unix.SIGKILL && sig != unix.SIGSTOP && !sigaction.Ignored(sig) {
			s.add("reset signals", unix.SYS_RT_SIGACTION, uintptr(sig), address(s, &sigaction.Action{}), 0, maskSize)
		}
	}
	s.add("set the umask", unix.SYS_UMASK, uintptr(p.umask))
	s.add("close descriptors", unix.SYS_CLOSE_RANGE, 3, uintptr(^uint32(0)), unix.CLOSE_RANGE_CLOEXEC)
	for _, fd := range p.inherit {
		s.add("pass a descriptor", unix.SYS_FCNTL, uintptr(fd), unix.F_SETFD, 0)
	}
	// With no new privileges, not even root regains at exec the capabilities that it drops now.
	s.add("give up privileges", unix.SYS_PRCTL, unix.PR_SET_NO_NEW_PRIVS, 1)
	s.add("drop capabilities", unix.SYS_CAPSET,
		address(s, &unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}), address(s, &[2]unix.CapUserData{{Effective: capabilities, Permitted: capabilities}}))
	s.add("enforce the Landlock rules", unix.SYS_LANDLOCK_RESTRICT_SELF, uintptr(ruleset))

	rights := unix.UnixRights(0)
	s.add("install a seccomp filter with user notification", unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER,
		unix.SECCOMP_FILTER_FLAG_NEW_LISTENER|unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV|unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW,
		address(s, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}))
	listener := (*int32)(unsafe.Pointer(&rights[unix.CmsgLen(0)]))
	s.steps[len(s.steps)-1].result = listener
	message := &unix.Msghdr{Iov: &unix.Iovec{Base: new(byte), Len: 1}, Iovlen: 1, Control: &rights[0], Controllen: uint64(len(rights))}
	s.add("hand over the listener", unix.SYS_SENDMSG, s.reports, address(s, message))
	// While the child holds the listener, a supervisor's death would leave it waiting for itself.
	s.add("close the listener", unix.SYS_CLOSE)
	s.steps[len(s.steps)-1].first = listener

	s.add("restore the descriptor limit", unix.SYS_PRLIMIT64, 0, unix.RLIMIT_NOFILE, address(s, &files))
	s.add("unblock signals", unix.SYS_RT_SIGPROCMASK, unix.SIG_SETMASK, address(s, &s.mask), 0, maskSize)
	s.add("execute the program", unix.SYS_EXECVE, address(s, path), address(s, &argv[0]), address(s, &env[0]))
	// As execvp does, hand a script that lacks a #! line to the shell.
	s.steps[len(s.steps)-1].benign = unix.ENOEXEC
	shell := &[]byte("/bin/sh\x00")[0]
	argv = append([]*byte{shell, path}, argv[1:]...)
	s.add("execute the shell", unix.SYS_EXECVE, address(s, shell), address(s, &argv[0]), address(s, &env[0]))
	return nil
}

// inheritedFileLimit returns the limit on descriptors from before Go raised it.
// Package syscall tells it to nobody, but restores it on the way to an exec, even one that fails.
func inheritedFileLimit() (inherited unix.Rlimit, err error) {
	var raised unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &raised); err != nil {
		return inherited, err
	}
	_ = syscall.Exec("", nil, nil)
	return inherited, unix.Prlimit(0, unix.RLIMIT_NOFILE, &raised, &inherited)
}

func (s *script) fork() (int, error) {
	pid, errno := s.forkAndPlay()
	runtime.KeepAlive(s)
	if errno != 0 {
		return 0, os.NewSyscallError("fork", errno)
	}
	return int(pid), nil
}

// forkAndPlay returns only in the parent. The child has no Go runtime, so it
// may not allocate, grow its stack, store a pointer or take a signal.
//
//go:nosplit
//go:norace
//go:nocheckptr
func (s *script) forkAndPlay() (uintptr, syscall.Errno) {
	pid, _, errno := syscall.RawSyscall6(unix.SYS_CLONE, uintptr(unix.SIGCHLD), 0, 0, 0, 0, 0)
	if pid != 0 || errno != 0 {
		return pid, errno
	}
	for i := range s.steps {
		next := &s.steps[i]
		a := &next.args
		if next.first != nil {
			a[0] = uintptr(*next.first)
		}
		result, _, errno := syscall.RawSyscall6(next.number, a[0], a[1], a[2], a[3], a[4], a[5])
		if errno != 0 && errno != next.benign {
			s.failure[0], s.failure[1] = int32(i), int32(errno)
			break
		}
		if next.result != nil {
			*next.result = int32(result)
		}
	}
	_, _, _ = syscall.RawSyscall6(unix.SYS_WRITE, s.reports, uintptr(unsafe.Pointer(&s.failure)), unsafe.Sizeof(s.failure), 0, 0, 0)
	for {
		_, _, _ = syscall.RawSyscall6(unix.SYS_EXIT_GROUP, exitNotStarted, 0, 0, 0, 0, 0)
	}
}

// report reads the child's next message: a listener, the failure of a step, or its end.
func (c *child) report() (fds []int, failed int, errno syscall.Errno) {
	var data [8]byte
	control := make([]byte, unix.CmsgSpace(4))
	n, controlSize, _, _, err := unix.Recvmsg(c.reports, data[:], control, unix.MSG_CMSG_CLOEXEC)
	if err == nil && n == len(data) {
		return nil, int(binary.NativeEndian.Uint32(data[:])), syscall.Errno(binary.NativeEndian.Uint32(data[4:]))
	}
	if controls, _ := unix.ParseSocketControlMessage(control[:controlSize]); len(controls) == 1 {
		fds, _ = unix.ParseUnixRights(&controls[0])
	}
	return fds, 0, 0
}

func (c *child) receiveListener(s *script) error {
	fds, failed, errno := c.report()
	if len(fds) == 1 {
		c.listener = fds[0]
		return nil
	}
	_ = unix.Kill(c.pid, unix.SIGKILL)
	_, _ = unix.Wait4(c.pid, nil, 0, nil)
	if errno == 0 {
		return errors.New("the program's process did not hand over its seccomp listener")
	}
	return fmt.Errorf("cannot %s: %w", s.steps[failed].what, errno)
}

// execFailure tells, once the child has ended, why it never became the program.
func (c *child) execFailure() error {
	if _, _, errno := c.report(); errno != 0 {
		return errno
	}
	return nil
}

func (c *child) close() {
	unix.Close(c.listener)
	unix.Close(c.reports)
}
