package spawn

import (
	"errors"
	"os"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/seccomp"
	"nailgun/internal/sigaction"
)

const (
	lastSignal     = 64
	maskSize       = 8
	lastDescriptor = 1<<32 - 1
)

// A Program is the command to confine, with what it inherits.
type Program struct {
	Path      string
	Argv, Env []string
	Umask     int
	Inherit   []int // the descriptors that it gets beyond 0 to 2
	// LeaveTerminal, if set, is this process's controlling terminal, which is not to be the program's.
	LeaveTerminal *os.File
}

// Running is a program that an engine has started.
type Running struct {
	// Child is the process that was forked: the program itself, or its init process.
	Child *Child
	// PID is the program's number outside.
	PID int
	// Listener brings the system calls that the program's filter hands over. The caller must close it.
	Listener int
	// Next returns each stop of the program, and then its end.
	Next func() (unix.WaitStatus, error)
	// End kills and reaps every process that is left.
	End func()
}

// Restrictions are what confines a program, beyond the tree that it sees.
type Restrictions struct {
	Capabilities uint32 // those that it keeps
	Ruleset      int    // of Landlock, or -1
	Filter       seccomp.Filter
	FilterFlags  int
}

// Confine adds the steps that give up the child's rights, and send its seccomp listener to this process.
func (s *Sequence) Confine(r Restrictions) {
	// With no new privileges, not even root regains at exec the capabilities that it drops now.
	s.Add("give up privileges", unix.SYS_PRCTL, unix.PR_SET_NO_NEW_PRIVS, 1)
	// The kernel would still take root's exec for a gain, and undo a debugger's request for fixed addresses.
	for capability := 0; os.Geteuid() == 0 && capability <= unix.CAP_LAST_CAP; capability++ {
		if _, err := unix.PrctlRetInt(unix.PR_CAPBSET_READ, uintptr(capability), 0, 0, 0); err == nil && uint64(r.Capabilities)&(1<<capability) == 0 {
			s.Add("drop a capability", unix.SYS_PRCTL, unix.PR_CAPBSET_DROP, capability).Tolerate(unix.EPERM)
		}
	}
	s.Add("drop capabilities", unix.SYS_CAPSET, &unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3},
		&[2]unix.CapUserData{{Effective: r.Capabilities, Permitted: r.Capabilities}})
	if r.Ruleset >= 0 {
		s.Add("enforce the Landlock rules", unix.SYS_LANDLOCK_RESTRICT_SELF, r.Ruleset)
	}
	// The child must not keep the listener: if this process died, the child's calls would wait for ever instead of failing.
	s.Send(s.Add("install a seccomp filter with user notification", unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER,
		unix.SECCOMP_FILTER_FLAG_NEW_LISTENER|unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW|r.FilterFlags,
		&unix.SockFprog{Len: uint16(len(r.Filter)), Filter: &r.Filter[0]}))
}

// Prepare adds the steps that give the child the signal actions, terminal, umask and descriptors of the program.
func (s *Sequence) Prepare(p Program) {
	for sig := syscall.Signal(1); sig <= lastSignal; sig++ {
		if sig != unix.SIGKILL && sig != unix.SIGSTOP && !sigaction.Ignored(sig) {
			s.Add("reset signals", unix.SYS_RT_SIGACTION, int(sig), &sigaction.Action{}, 0, maskSize)
		}
	}
	if p.LeaveTerminal != nil {
		s.Add("leave the terminal", unix.SYS_IOCTL, int(p.LeaveTerminal.Fd()), unix.TIOCNOTTY)
	}
	s.Add("set the umask", unix.SYS_UMASK, p.Umask)
	s.Add("close descriptors", unix.SYS_CLOSE_RANGE, 3, lastDescriptor, unix.CLOSE_RANGE_CLOEXEC)
	for _, fd := range p.Inherit {
		s.Add("pass a descriptor", unix.SYS_FCNTL, fd, unix.F_SETFD, 0)
	}
}

// Execute adds the steps that make the child the program.
func (s *Sequence) Execute(p Program) {
	files, err := inheritedFileLimit()
	s.err = errors.Join(s.err, err)
	s.Add("restore the descriptor limit", unix.SYS_PRLIMIT64, 0, unix.RLIMIT_NOFILE, &files)
	s.Add("unblock signals", unix.SYS_RT_SIGPROCMASK, unix.SIG_SETMASK, &s.mask, 0, maskSize)
	env := s.texts(p.Env)
	// As execvp does, hand a script that lacks a #! line to the shell.
	s.Add("execute the program", unix.SYS_EXECVE, p.Path, s.texts(p.Argv), env).benign = unix.ENOEXEC
	s.Add("execute the shell", unix.SYS_EXECVE, "/bin/sh", s.texts(slices.Concat([]string{"/bin/sh", p.Path}, p.Argv[1:])), env)
}

// knownFileLimit is what inheritedFileLimit has found.
var knownFileLimit *unix.Rlimit

// inheritedFileLimit returns the limit on descriptors from before Go raised it.
// Package syscall does not export that limit. It restores the limit on the way to an exec, even one that fails,
// and then forgets it, so it can be read only once.
func inheritedFileLimit() (inherited unix.Rlimit, err error) {
	if knownFileLimit != nil {
		return *knownFileLimit, nil
	}
	var raised unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &raised); err != nil {
		return inherited, err
	}
	_ = syscall.Exec("", nil, nil)
	knownFileLimit = &inherited
	return inherited, unix.Prlimit(0, unix.RLIMIT_NOFILE, &raised, &inherited)
}
