package spawn

import (
	"encoding/binary"
	"io"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ForkUnderInit adds a step that forks. The new process goes on with the sequence, and the one that made
// the steps so far stays behind as the sandbox's init process.
//
// That process exists because the first process of a PID namespace is special: it inherits every orphan, it
// gets no signal for which it has no handler, and its end kills all the others. An ordinary program would
// leave zombies in that place and survive Ctrl-C. So init takes the place, reaps orphans, and ends when the
// program does, which leaves no process behind. As the program is not this process's child, init reports on
// it: it writes the wait status of each stop, and then of the end, to the descriptor statuses as four bytes.
//
// Init closes all other descriptors, except the result of the step terminal, which may be nil.
func (s *Sequence) ForkUnderInit(statuses int, terminal *Step) {
	s.statuses, s.terminal = statuses, terminal
	s.Add("fork the program", unix.SYS_CLONE, int(unix.SIGCHLD)).becomesInit = true
}

// serveAsInit is the life of the init process. Like forkAndRun, it has no Go runtime.
//
//go:nosplit
//go:norace
//go:nocheckptr
func (s *Sequence) serveAsInit(program uintptr) {
	const statusesFD, terminalFD, stopped = 0, 1, 0x7f
	_, _, _ = syscall.RawSyscall6(unix.SYS_DUP3, uintptr(s.statuses), statusesFD, 0, 0, 0, 0)
	firstUnused := uintptr(terminalFD)
	if s.terminal != nil {
		_, _, _ = syscall.RawSyscall6(unix.SYS_DUP3, s.terminal.result, terminalFD, 0, 0, 0, 0)
		firstUnused++
	}
	_, _, _ = syscall.RawSyscall6(unix.SYS_CLOSE_RANGE, firstUnused, lastDescriptor, 0, 0, 0, 0)
	for {
		who, _, errno := syscall.RawSyscall6(unix.SYS_WAIT4, ^uintptr(0), uintptr(unsafe.Pointer(&s.status)), unix.WUNTRACED|unix.WALL, 0, 0, 0)
		if errno != 0 {
			return
		}
		if who == program {
			_, _, _ = syscall.RawSyscall6(unix.SYS_WRITE, statusesFD, uintptr(unsafe.Pointer(&s.status)), unsafe.Sizeof(s.status), 0, 0, 0)
			if s.status&0xff != stopped {
				return
			}
		}
	}
}

// ReadStatus waits for the init process's next report on the program. If init was killed, so was the program.
func ReadStatus(statuses io.Reader) unix.WaitStatus {
	var status [4]byte
	if _, err := io.ReadFull(statuses, status[:]); err != nil {
		return unix.WaitStatus(unix.SIGKILL)
	}
	return unix.WaitStatus(binary.NativeEndian.Uint32(status[:]))
}
