package intercept

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const systemCallInstruction = "\x01\x00\x00\xd4\x00\x00\x20\xd4" // svc 0, and a trap in case it returns

func entryAndStack(pid int) (entry, stack uintptr, err error) {
	var regs unix.PtraceRegs
	err = unix.PtraceGetRegs(pid, &regs)
	return uintptr(regs.Pc), uintptr(regs.Sp), err
}

// prepareSystemCall sets a stopped process up to make a system call with the instruction at entry.
func prepareSystemCall(pid int, entry, number, a, b, c uintptr) error {
	var regs unix.PtraceRegs
	if err := unix.PtraceGetRegs(pid, &regs); err != nil {
		return err
	}
	regs.Pc, regs.Regs[8] = uint64(entry), uint64(number)
	copy(regs.Regs[:], []uint64{uint64(a), uint64(b), uint64(c), 0})
	return unix.PtraceSetRegs(pid, &regs)
}

// skipSystemCall cancels the system call that a stopped process is beginning, and returns the address of its instruction.
func skipSystemCall(pid int) (entry uintptr, err error) {
	const instructionSize, systemCallSet = 4, 0x404 // NT_ARM_SYSTEM_CALL
	if entry, _, err = entryAndStack(pid); err != nil {
		return 0, err
	}
	none := int32(-1)
	vector := unix.Iovec{Base: (*byte)(unsafe.Pointer(&none)), Len: 4}
	if _, _, errno := unix.Syscall6(unix.SYS_PTRACE, unix.PTRACE_SETREGSET, uintptr(pid), systemCallSet, uintptr(unsafe.Pointer(&vector)), 0, 0); errno != 0 {
		return 0, errno
	}
	return entry - instructionSize, nil
}
