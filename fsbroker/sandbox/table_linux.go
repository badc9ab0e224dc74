package sandbox

import (
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// A handler performs a call. Its error is an errno, or errProceed.
type handler func(*call) error

// A brokered call is a system call that the filter hands to the supervisor.
type brokered struct {
	number uint32
	name   string
	handle handler
}

// Stand-ins for a call's own arguments in a list for via. Any other value stands for itself.
const (
	arg0 = 1<<32 + iota
	arg1
	arg2
	arg3
	arg4
)

const (
	cwd      = unix.AT_FDCWD
	noFollow = unix.AT_SYMLINK_NOFOLLOW
	// itself, as flags with a null path, makes a call act on its descriptor.
	itself = unix.AT_EMPTY_PATH
)

// via treats a call as a more general one with the given arguments.
func via(general handler, args ...int64) handler {
	return func(c *call) error {
		own := c.args
		clear(c.args[:])
		for i, value := range args {
			if c.args[i] = uint64(value); value >= arg0 {
				c.args[i] = own[value-arg0]
			}
		}
		return general(c)
	}
}

// pathCalls name files or sockets. The supervisor gets every one of them.
func pathCalls() []brokered {
	return append([]brokered{
		{unix.SYS_OPENAT, "openat", openat},
		{unix.SYS_NEWFSTATAT, "newfstatat", fstatat},
		{unix.SYS_STATX, "statx", statx},
		{unix.SYS_STATFS, "statfs", via(statfs, cwd, arg0, arg1)},
		{unix.SYS_FACCESSAT, "faccessat", via(faccessat, arg0, arg1, arg2)},
		{unix.SYS_FACCESSAT2, "faccessat2", faccessat},
		{unix.SYS_READLINKAT, "readlinkat", readlinkat},
		{unix.SYS_GETXATTR, "getxattr", via(getxattr, cwd, arg0, 0, arg1, arg2, arg3)},
		{unix.SYS_LGETXATTR, "lgetxattr", via(getxattr, cwd, arg0, noFollow, arg1, arg2, arg3)},
		{unix.SYS_LISTXATTR, "listxattr", via(listxattr, cwd, arg0, 0, arg1, arg2)},
		{unix.SYS_LLISTXATTR, "llistxattr", via(listxattr, cwd, arg0, noFollow, arg1, arg2)},
		{unix.SYS_INOTIFY_ADD_WATCH, "inotify_add_watch", via(addWatch, cwd, arg1, arg2, arg0)},

		{unix.SYS_MKDIRAT, "mkdirat", mkdirat},
		{unix.SYS_MKNODAT, "mknodat", mknodat},
		{unix.SYS_UNLINKAT, "unlinkat", unlinkat},
		{unix.SYS_RENAMEAT, "renameat", via(renameat, arg0, arg1, arg2, arg3)},
		{unix.SYS_RENAMEAT2, "renameat2", renameat},
		{unix.SYS_LINKAT, "linkat", linkat},
		{unix.SYS_SYMLINKAT, "symlinkat", symlinkat},
		{unix.SYS_TRUNCATE, "truncate", via(truncate, cwd, arg0, arg1)},
		{unix.SYS_FCHMOD, "fchmod", via(fchmodat, arg0, 0, arg1, itself)},
		{unix.SYS_FCHMODAT, "fchmodat", via(fchmodat, arg0, arg1, arg2)},
		{unix.SYS_FCHMODAT2, "fchmodat2", fchmodat},
		{unix.SYS_FCHOWN, "fchown", via(fchownat, arg0, 0, arg1, arg2, itself)},
		{unix.SYS_FCHOWNAT, "fchownat", fchownat},
		{unix.SYS_UTIMENSAT, "utimensat", utimensat},
		{unix.SYS_SETXATTR, "setxattr", via(setxattr, cwd, arg0, 0, arg1, arg2, arg3, arg4)},
		{unix.SYS_LSETXATTR, "lsetxattr", via(setxattr, cwd, arg0, noFollow, arg1, arg2, arg3, arg4)},
		{unix.SYS_FSETXATTR, "fsetxattr", via(setxattr, arg0, 0, itself, arg1, arg2, arg3, arg4)},
		{unix.SYS_REMOVEXATTR, "removexattr", via(removexattr, cwd, arg0, 0, arg1)},
		{unix.SYS_LREMOVEXATTR, "lremovexattr", via(removexattr, cwd, arg0, noFollow, arg1)},
		{unix.SYS_FREMOVEXATTR, "fremovexattr", via(removexattr, arg0, 0, itself, arg1)},

		{unix.SYS_CONNECT, "connect", connect},
		{unix.SYS_BIND, "bind", bind},
		{unix.SYS_LISTEN, "listen", listen},
		{unix.SYS_GETSOCKNAME, "getsockname", getsockname},

		{unix.SYS_CHDIR, "chdir", via(chdir, cwd, arg0)},
		{unix.SYS_GETCWD, "getcwd", getcwd},
		{unix.SYS_EXECVE, "execve", via(execveat, cwd, arg0, arg1, arg2)},
		{unix.SYS_EXECVEAT, "execveat", execveat},
	}, legacyCalls()...)
}

// otherCalls are handed to the supervisor only with some arguments, or on some kernels.
func otherCalls() []brokered {
	calls := []brokered{
		{unix.SYS_RT_SIGACTION, "rt_sigaction", setAction},
		{unix.SYS_GETDENTS64, "getdents64", getdents},
		{unix.SYS_SOCKET, "socket", refuseUDP},
		{unix.SYS_ACCEPT, "accept", via(accept, arg0, arg1, arg2)},
		{unix.SYS_ACCEPT4, "accept4", accept},
		{unix.SYS_SETPGID, "setpgid", setpgid},
		{unix.SYS_KILL, "kill", kill},
		{unix.SYS_PIDFD_SEND_SIGNAL, "pidfd_send_signal", pidfdSendSignal},
		{unix.SYS_FCNTL, "fcntl", control},
		{unix.SYS_IOCTL, "ioctl", control},
		{unix.SYS_SETPRIORITY, "setpriority", via(onProcess, arg1)},
		{unix.SYS_IOPRIO_SET, "ioprio_set", via(onProcess, arg1)},
	}
	for _, number := range append(threadSignalCalls(), schedulingCalls()...) {
		calls = append(calls, brokered{number: number, handle: onProcess})
	}
	return calls
}

// A modeCall is a system call that takes a file's mode in one of its arguments.
// If it opens a file, its flags are in the argument before, or else fixed.
type modeCall struct{ number, mode, fixedFlags uint32 }

func openCalls() []modeCall { return append(legacyOpenCalls(), modeCall{unix.SYS_OPENAT, 3, 0}) }

func chmodCalls() []modeCall {
	return append(legacyChmodCalls(), modeCall{unix.SYS_FCHMOD, 1, 0}, modeCall{unix.SYS_FCHMODAT, 2, 0}, modeCall{unix.SYS_FCHMODAT2, 2, 0})
}

// callsNamed returns the path calls that have one of the words in their names.
func callsNamed(words ...string) (numbers []uint32) {
	for _, call := range pathCalls() {
		if slices.ContainsFunc(words, func(word string) bool { return strings.Contains(call.name, word) }) {
			numbers = append(numbers, call.number)
		}
	}
	return numbers
}

// threadSignalCalls send a signal to the process or thread in their first argument.
func threadSignalCalls() []uint32 {
	return []uint32{unix.SYS_TKILL, unix.SYS_TGKILL, unix.SYS_RT_SIGQUEUEINFO, unix.SYS_RT_TGSIGQUEUEINFO}
}

// schedulingCalls change the scheduling or the limits of the process in their first argument.
func schedulingCalls() []uint32 {
	return []uint32{
		unix.SYS_SCHED_SETAFFINITY, unix.SYS_SCHED_SETSCHEDULER, unix.SYS_SCHED_SETPARAM, unix.SYS_SCHED_SETATTR, unix.SYS_PRLIMIT64,
	}
}
