package intercept

import "golang.org/x/sys/unix"

const systemCallInstruction = "\x0f\x05\xcc" // syscall, and a trap in case it returns

func entryAndStack(pid int) (entry, stack uintptr, err error) {
	var regs unix.PtraceRegs
	err = unix.PtraceGetRegs(pid, &regs)
	return uintptr(regs.Rip), uintptr(regs.Rsp), err
}

// prepareSystemCall sets a stopped process up to make a system call with the instruction at entry.
func prepareSystemCall(pid int, entry, number, a, b, c uintptr) error {
	var regs unix.PtraceRegs
	if err := unix.PtraceGetRegs(pid, &regs); err != nil {
		return err
	}
	regs.Rip, regs.Rax, regs.Rdi, regs.Rsi, regs.Rdx, regs.R10 = uint64(entry), uint64(number), uint64(a), uint64(b), uint64(c), 0
	return unix.PtraceSetRegs(pid, &regs)
}

// skipSystemCall cancels the system call that a stopped process is beginning, and returns the address of its instruction.
func skipSystemCall(pid int) (entry uintptr, err error) {
	var regs unix.PtraceRegs
	if err := unix.PtraceGetRegs(pid, &regs); err != nil {
		return 0, err
	}
	const instructionSize, longMode = 2, 0x33
	if regs.Cs != longMode {
		return 0, unix.ENOEXEC
	}
	regs.Orig_rax = ^uint64(0)
	return uintptr(regs.Rip - instructionSize), unix.PtraceSetRegs(pid, &regs)
}
