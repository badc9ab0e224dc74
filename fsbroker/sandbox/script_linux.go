package sandbox

import (
	"fmt"
	"os"
	"reflect"
	"runtime"
	"strings"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// exitNotStarted is the code of a child that did not get as far as the program.
const exitNotStarted = 127

// A script is the system calls that a child makes between fork and exec, with the memory that they point to.
// os/exec has no room for such calls, and a second Go program to make them would double the time that a start takes.
type script struct {
	steps []*step
	keep  []any
	err   error // the first mistake in writing it

	mask    unix.Sigset_t // the signals that were blocked before the fork
	reports int           // the child's end of its socket to this process
	failure [2]int32      // the step that failed, and its errno
	status  int32         // what an init process has last heard of the program
}

// A step is one system call of a script. As an argument of a later step, it stands for its result.
type step struct {
	what   string
	number uintptr
	args   [6]uintptr
	from   [6]*step
	result uintptr
	store  *int32 // if set, gets the result too
	// benign is a failure after which the next step is still made.
	benign syscall.Errno
	// becomesInit marks a fork. The child goes on with the script, and the parent stays as its init process.
	becomesInit bool
}

// add appends a step. An argument is an integer, a string, an earlier step, or a pointer.
func (s *script) add(what string, number uintptr, args ...any) *step {
	next := &step{what: what, number: number}
	for i, arg := range args {
		switch value := arg.(type) {
		case *step:
			next.from[i] = value
		case int:
			next.args[i] = uintptr(value)
		case string:
			next.args[i] = s.address(s.text(value))
		default:
			next.args[i] = s.address(arg)
		}
	}
	s.steps = append(s.steps, next)
	return next
}

// address keeps a pointer's target alive on the heap, where it stays put.
func (s *script) address(pointer any) uintptr {
	s.keep = append(s.keep, pointer)
	return reflect.ValueOf(pointer).Pointer()
}

// text returns a string as C has it.
func (s *script) text(value string) *byte {
	if strings.Contains(value, "\x00") && s.err == nil {
		s.err = fmt.Errorf("an argument or a variable holds a NUL byte: %w", unix.EINVAL)
	}
	return &[]byte(value + "\x00")[0]
}

// texts returns a list of strings as execve takes it.
func (s *script) texts(values []string) **byte {
	list := make([]*byte, len(values)+1)
	for i, value := range values {
		list[i] = s.text(value)
	}
	return &list[0]
}

// fork starts a child, in new namespaces if asked, that plays the script.
func (s *script) fork(namespaces uintptr) (int, error) {
	pid, errno := s.forkAndPlay(namespaces)
	runtime.KeepAlive(s)
	if errno != 0 {
		return 0, os.NewSyscallError("clone", errno)
	}
	return int(pid), nil
}

// forkAndPlay returns only in the parent. The child has no Go runtime, so it
// may not allocate, grow its stack, store a pointer or take a signal.
//
//go:nosplit
//go:norace
//go:nocheckptr
func (s *script) forkAndPlay(namespaces uintptr) (uintptr, syscall.Errno) {
	pid, _, errno := syscall.RawSyscall6(unix.SYS_CLONE, namespaces|uintptr(unix.SIGCHLD), 0, 0, 0, 0, 0)
	if pid != 0 || errno != 0 {
		return pid, errno
	}
	for i, next := range s.steps {
		a := &next.args
		for j := range next.from {
			if from := next.from[j]; from != nil {
				a[j] = from.result
			}
		}
		next.result, _, errno = syscall.RawSyscall6(next.number, a[0], a[1], a[2], a[3], a[4], a[5])
		if errno != 0 && errno != next.benign {
			s.failure[0], s.failure[1] = int32(i), int32(errno)
			_, _, _ = syscall.RawSyscall6(unix.SYS_WRITE, uintptr(s.reports), uintptr(unsafe.Pointer(&s.failure)), unsafe.Sizeof(s.failure), 0, 0, 0)
			break
		}
		if next.store != nil {
			*next.store = int32(next.result)
		}
		if next.becomesInit && next.result != 0 {
			s.serveAsInit(next.result, a[4], a[5])
			break
		}
	}
	for {
		_, _, _ = syscall.RawSyscall6(unix.SYS_EXIT_GROUP, exitNotStarted, 0, 0, 0, 0, 0)
	}
}

// serveAsInit is process 1 of the sandbox. It keeps two descriptors, reaps orphans, and writes each stop of the
// program, and then its end, to the first. When it returns and exits, the kernel kills every process inside.
//
//go:nosplit
//go:norace
//go:nocheckptr
func (s *script) serveAsInit(program, statuses, held uintptr) {
	const stopped = 0x7f
	_, _, _ = syscall.RawSyscall6(unix.SYS_DUP3, statuses, 0, 0, 0, 0, 0)
	_, _, _ = syscall.RawSyscall6(unix.SYS_DUP3, held, 1, 0, 0, 0, 0)
	_, _, _ = syscall.RawSyscall6(unix.SYS_CLOSE_RANGE, 2, lastDescriptor, 0, 0, 0, 0)
	for {
		who, _, errno := syscall.RawSyscall6(unix.SYS_WAIT4, ^uintptr(0), uintptr(unsafe.Pointer(&s.status)), unix.WUNTRACED|unix.WALL, 0, 0, 0)
		if errno != 0 {
			return
		}
		if who == program {
			_, _, _ = syscall.RawSyscall6(unix.SYS_WRITE, 0, uintptr(unsafe.Pointer(&s.status)), unsafe.Sizeof(s.status), 0, 0, 0)
			if s.status&0xff != stopped {
				return
			}
		}
	}
}
