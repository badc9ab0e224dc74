// Package spawn starts the process that becomes the confined program. Between fork and exec that process must
// make system calls for which os/exec has no room, such as mounting a tree or installing a seccomp filter. A
// second Go program to make them would double the time that a start takes, so an engine writes the calls down
// beforehand as a [Sequence], and the forked child makes them without Go's runtime. Start at [Start].
package spawn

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

// A Sequence is the system calls that a child makes between fork and exec, with the memory that they point to.
type Sequence struct {
	steps []*Step
	keep  []any // the targets of the steps' pointers
	err   error // the first mistake in writing it

	mask    unix.Sigset_t // the signals that were blocked before the fork
	reports int           // the child's end of its socket to this process
	failure [2]int32      // the step that failed, and its errno
	status  int32         // what the init process has last heard of the program

	// The descriptors that the init process keeps open. See ForkUnderInit.
	statuses int
	terminal *Step
}

// A Step is one system call of a sequence. As an argument of a later step, it stands for its result.
type Step struct {
	what   string
	number uintptr
	args   [6]uintptr
	from   [6]*Step
	result uintptr
	store  *int32 // if set, gets the result too
	// benign is a failure after which the next step is still made.
	benign syscall.Errno
	// becomesInit marks a fork. The child goes on with the sequence, and the parent stays as its init process.
	becomesInit bool
}

// Tolerate lets the sequence go on if the step fails with the given error.
func (s *Step) Tolerate(errno syscall.Errno) { s.benign = errno }

// Add appends a step. If the step fails, the error says "cannot" and then the text of what.
// An argument is an integer, a string, an earlier step, or a pointer.
func (s *Sequence) Add(what string, number uintptr, args ...any) *Step {
	next := &Step{what: what, number: number}
	for i, arg := range args {
		switch value := arg.(type) {
		case *Step:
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
func (s *Sequence) address(pointer any) uintptr {
	s.keep = append(s.keep, pointer)
	return reflect.ValueOf(pointer).Pointer()
}

// text returns a string as C has it.
func (s *Sequence) text(value string) *byte {
	if strings.Contains(value, "\x00") && s.err == nil {
		s.err = fmt.Errorf("an argument or a variable holds a NUL byte: %w", unix.EINVAL)
	}
	return &[]byte(value + "\x00")[0]
}

// texts returns a list of strings as execve takes it.
func (s *Sequence) texts(values []string) **byte {
	list := make([]*byte, len(values)+1)
	for i, value := range values {
		list[i] = s.text(value)
	}
	return &list[0]
}

// fork starts a child, in new namespaces if asked, that makes the calls.
func (s *Sequence) fork(namespaces uintptr) (int, error) {
	pid, errno := s.forkAndRun(namespaces)
	runtime.KeepAlive(s)
	if errno != 0 {
		return 0, os.NewSyscallError("clone", errno)
	}
	return int(pid), nil
}

// forkAndRun returns only in the parent. The child has no Go runtime, so it
// may not allocate, grow its stack, store a pointer or take a signal.
//
//go:nosplit
//go:norace
//go:nocheckptr
func (s *Sequence) forkAndRun(namespaces uintptr) (uintptr, syscall.Errno) {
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
			s.serveAsInit(next.result)
			break
		}
	}
	for {
		_, _, _ = syscall.RawSyscall6(unix.SYS_EXIT_GROUP, exitNotStarted, 0, 0, 0, 0, 0)
	}
}
