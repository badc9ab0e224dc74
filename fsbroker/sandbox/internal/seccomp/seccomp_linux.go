// Package seccomp turns rules for system calls into a seccomp filter, so that the rules can be
// written as data and nobody else has to count BPF's jumps. It has no rules of its own: those are in
// package syscalls. Start at [Rule], and then read [Compile].
package seccomp

import "golang.org/x/sys/unix"

// A Verdict is what a filter answers for a call.
type Verdict uint32

const (
	// Allow has the kernel make the call.
	Allow Verdict = unix.SECCOMP_RET_ALLOW
	// HandOver makes the caller wait for the answer of whoever has the filter's listener.
	HandOver Verdict = unix.SECCOMP_RET_USER_NOTIF
	// Kill ends the calling process with SIGSYS.
	Kill Verdict = unix.SECCOMP_RET_KILL_PROCESS
)

// Refuse has the call fail with an error.
func Refuse(errno unix.Errno) Verdict { return Verdict(unix.SECCOMP_RET_ERRNO | uint32(errno)) }

// A Test looks at the low 32 bits of one argument. It passes if those under Mask
// equal one of Values or, with Negated, none of them.
type Test struct {
	Arg     int
	Mask    uint32
	Values  []uint32
	Negated bool
}

const allBits = 1<<32 - 1

// Is passes if an argument has one of the values.
func Is(arg int, values ...uint32) Test { return Masked(arg, allBits, values...) }

// IsNot passes if an argument has none of the values.
func IsNot(arg int, values ...uint32) Test {
	return Test{Arg: arg, Mask: allBits, Values: values, Negated: true}
}

// Masked passes if an argument's bits under a mask make one of the values.
func Masked(arg int, mask uint32, values ...uint32) Test {
	return Test{Arg: arg, Mask: mask, Values: values}
}

// HasAny passes if an argument has at least one of the bits.
func HasAny(arg int, bits uint32) Test {
	return Test{Arg: arg, Mask: bits, Values: []uint32{0}, Negated: true}
}

// A Case gives its verdict if all its tests pass.
type Case struct {
	Verdict Verdict
	Tests   []Test
}

// A Rule decides one system call. The first case that applies gives the verdict, and if none does the call is allowed.
type Rule []Case

// A Filter is a program of classic BPF, as the kernel takes it.
type Filter []unix.SockFilter

// KillableWait returns the flag that keeps a signal from repeating a call that was handed over, or 0 if the kernel lacks it.
func KillableWait() int {
	const flags = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER | unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
	// The kernel checks the flags before it finds that there is no filter to install.
	if _, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, 0); errno == unix.EINVAL {
		return 0
	}
	return unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
}
