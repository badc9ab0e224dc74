package supervisor

// syscallSize is the length of the instruction that makes a system call.
const syscallSize = 4

// resumeAt has the thread go on at an address.
func (r *registers) resumeAt(address uint64) { r.Pc = address }

// setCall has the thread, which has just made a system call, make another.
func (r *registers) setCall(number uintptr, args [6]uint64) {
	r.Pc, r.Regs[8] = r.Pc-syscallSize, uint64(number)
	copy(r.Regs[:], args[:])
}

func (r *registers) result() uint64         { return r.Regs[0] }
func (r *registers) setResult(value uint64) { r.Regs[0] = value }
