package bridge

import (
	"golang.org/x/sys/unix"

	"nailgun/nails/internal/sharedlib"
)

// fenceFilter returns the seccomp program for a thread whose call has ended, after its length.
// The thread may do what the JVM needs to unwind it and to load classes; all else fails with EPERM.
func fenceFilter() []byte {
	const (
		load, equals, hasBits = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ, unix.BPF_JMP | unix.BPF_JSET
		number, argument      = 0, 16 // offsets in seccomp_data
		// Fence.java puts the socket's descriptor in its place.
		rewriterSocket = 0x7fffffff
	)
	allow := unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW}
	deny := unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ERRNO | uint32(unix.EPERM)}
	program := []unix.SockFilter{{Code: load, K: number}}
	for _, call := range append(olderCalls(),
		unix.SYS_FUTEX, unix.SYS_MMAP, unix.SYS_MUNMAP, unix.SYS_MPROTECT, unix.SYS_MADVISE, unix.SYS_MREMAP, unix.SYS_BRK,
		unix.SYS_READ, unix.SYS_PREAD64, unix.SYS_LSEEK, unix.SYS_CLOSE, unix.SYS_DUP3, unix.SYS_FCNTL, unix.SYS_GETDENTS64,
		unix.SYS_FSTAT, unix.SYS_NEWFSTATAT, unix.SYS_STATX, unix.SYS_READLINKAT, unix.SYS_FACCESSAT, unix.SYS_GETCWD,
		unix.SYS_RT_SIGPROCMASK, unix.SYS_RT_SIGRETURN, unix.SYS_SIGALTSTACK, unix.SYS_TGKILL, unix.SYS_RESTART_SYSCALL,
		unix.SYS_EXIT, unix.SYS_EXIT_GROUP, unix.SYS_GETTID, unix.SYS_GETPID, unix.SYS_GETUID, unix.SYS_GETEUID,
		unix.SYS_SCHED_YIELD, unix.SYS_SCHED_GETAFFINITY, unix.SYS_MEMBARRIER, unix.SYS_RSEQ, unix.SYS_GETRANDOM,
		unix.SYS_CLOCK_GETTIME, unix.SYS_CLOCK_NANOSLEEP, unix.SYS_NANOSLEEP, unix.SYS_GETTIMEOFDAY,
		unix.SYS_GETRUSAGE, unix.SYS_TIMES, unix.SYS_SYSINFO, unix.SYS_UNAME, unix.SYS_PRCTL,
		// The JDK's classes make these as they are initialised, and one that failed would be lost to later calls.
		unix.SYS_SOCKET, unix.SYS_SOCKETPAIR, unix.SYS_GETSOCKOPT, unix.SYS_SETSOCKOPT, unix.SYS_GETSOCKNAME, unix.SYS_PIPE2,
		unix.SYS_EVENTFD2, unix.SYS_EPOLL_CREATE1, unix.SYS_RT_SIGACTION, unix.SYS_PRLIMIT64, unix.SYS_STATFS, unix.SYS_GETGID,
		unix.SYS_GETEGID, unix.SYS_GETPPID, unix.SYS_CLOCK_GETRES,
	) {
		program = append(program, unix.SockFilter{Code: equals, K: call, Jf: 1}, allow)
	}
	program = append(program,
		// Files may be opened for reading.
		unix.SockFilter{Code: equals, K: unix.SYS_OPENAT, Jf: 4},
		unix.SockFilter{Code: load, K: argument + 2*8},
		unix.SockFilter{Code: hasBits, K: unix.O_ACCMODE | unix.O_CREAT | unix.O_TRUNC, Jt: 1}, allow, deny,
		// Stdout and stderr are /dev/null by now, and a writer that the tool keeps would remember an error.
		unix.SockFilter{Code: equals, K: unix.SYS_WRITE, Jf: 5},
		unix.SockFilter{Code: load, K: argument},
		unix.SockFilter{Code: equals, K: rewriterSocket, Jt: 2},
		unix.SockFilter{Code: equals, K: 1, Jt: 1},
		unix.SockFilter{Code: equals, K: 2, Jf: 1}, allow, deny,
	)
	return sharedlib.Pack(uint64(len(program)), program)
}
