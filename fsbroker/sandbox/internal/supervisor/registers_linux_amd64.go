package supervisor

// syscallSize is the length of the instruction that makes a system call.
const syscallSize = 2

// resumeAt has the thread go on at an address, and keeps the kernel from restarting its call.
func (r *registers) resumeAt(address uint64) { r.Rip, r.Orig_rax = address, 1<<64-1 }

// setCall has the thread, which has just made a system call, make another.
func (r *registers) setCall(number uintptr, args [6]uint64) {
	r.Rip, r.Rax = r.Rip-syscallSize, uint64(number)
	r.Rdi, r.Rsi, r.Rdx, r.R10, r.R8, r.R9 = args[0], args[1], args[2], args[3], args[4], args[5]
}

func (r *registers) result() uint64         { return r.Rax }
func (r *registers) setResult(value uint64) { r.Rax = value }
