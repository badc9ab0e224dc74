package seccomp

import (
	"slices"

	"golang.org/x/sys/unix"
)

// Offsets in the kernel's seccomp_data. An argument's low half comes first.
const (
	numberAt = 0
	archAt   = 4
	argsAt   = 16
)

// An Entry is the rule for the system call of a number.
type Entry struct {
	Number uint32
	Rule   Rule
}

// Compile returns the filter for an architecture, given as an AUDIT_ARCH constant. It kills a process
// that makes a call of another architecture, answers ENOSYS for a number above newest, and allows a
// call that has no entry.
func Compile(arch, newest uint32, entries []Entry) Filter {
	filter := Filter{
		load(archAt), jump(unix.BPF_JEQ, arch, 1, 0), answer(Kill),
		load(numberAt), jump(unix.BPF_JGT, newest, 0, 1), answer(Refuse(unix.ENOSYS)),
	}
	// Calls with equal rules share their code, since the time to install a filter grows with its length.
	type group struct {
		numbers []uint32
		code    Filter
	}
	var groups []group
	for _, entry := range entries {
		if len(entry.Rule) == 0 {
			continue
		}
		code := entry.Rule.compile()
		if i := slices.IndexFunc(groups, func(g group) bool { return slices.Equal(g.code, code) }); i >= 0 {
			groups[i].numbers = append(groups[i].numbers, entry.Number)
		} else {
			groups = append(groups, group{[]uint32{entry.Number}, code})
		}
	}
	for _, g := range groups {
		filter = append(filter, skipUnlessAmong(g.numbers, len(g.code))...)
		filter = append(filter, g.code...)
	}
	return append(filter, answer(Allow))
}

// compile returns code that ends the filter on each of its paths.
func (r Rule) compile() (code Filter) {
	for _, c := range r {
		rest := Filter{answer(c.Verdict)}
		for _, test := range slices.Backward(c.Tests) {
			rest = append(test.compile(len(rest)), rest...)
		}
		code = append(code, rest...)
		if len(c.Tests) == 0 {
			return code
		}
	}
	return append(code, answer(Allow))
}

// compile returns code that skips a number of instructions if the test fails.
func (t Test) compile(skip int) Filter {
	code := Filter{load(argsAt + 8*uint32(t.Arg))}
	if t.Mask != allBits {
		code = append(code, unix.SockFilter{Code: unix.BPF_ALU | unix.BPF_AND | unix.BPF_K, K: t.Mask})
	}
	if t.Negated {
		return append(code, skipIfAmong(t.Values, skip)...)
	}
	return append(code, skipUnlessAmong(t.Values, skip)...)
}

// skipUnlessAmong skips a number of instructions behind it unless the loaded word is one of the values.
func skipUnlessAmong(values []uint32, skip int) (code Filter) {
	last := len(values) - 1
	for i, value := range values[:last] {
		code = append(code, jump(unix.BPF_JEQ, value, last-i, 0))
	}
	return append(code, jump(unix.BPF_JEQ, values[last], 0, skip))
}

// skipIfAmong skips a number of instructions behind it if the loaded word is one of the values.
func skipIfAmong(values []uint32, skip int) (code Filter) {
	last := len(values) - 1
	for i, value := range values {
		code = append(code, jump(unix.BPF_JEQ, value, last-i+skip, 0))
	}
	return code
}

func load(offset uint32) unix.SockFilter {
	return unix.SockFilter{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: offset}
}

func answer(verdict Verdict) unix.SockFilter {
	return unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: uint32(verdict)}
}

// jump compares the loaded word with a value, and skips one of two numbers of instructions.
func jump(comparison uint16, value uint32, ifTrue, ifFalse int) unix.SockFilter {
	const longest = 255
	if max(ifTrue, ifFalse) > longest {
		panic("a jump in the seccomp filter is too long")
	}
	return unix.SockFilter{Code: unix.BPF_JMP | comparison | unix.BPF_K, K: value, Jt: uint8(ifTrue), Jf: uint8(ifFalse)}
}
