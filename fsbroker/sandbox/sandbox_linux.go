// Package sandbox confines an unmodified program to a namespace of grants. A
// seccomp filter hands the program's path calls to this process, the
// supervisor, which performs them in the namespace; Landlock lies underneath.
// It assumes that it owns the process: its umask, signals and children.
package sandbox

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/internal/relay"
	"nailgun/protocol/fdmsg"
)

// Config says what a program may reach.
type Config struct {
	Grants []broker.Grant
	// Tmp names directories that are to be private, empty and writable.
	Tmp []string
	// NoDefaults drops the system's files and the private temporary directories.
	NoDefaults bool
	// Net allows TCP and UDP.
	Net bool
	// Loopback allows TCP between the processes inside.
	Loopback bool
	// Env is the program's environment. If it is nil, that of this process is.
	Env []string
	// Args are the program's arguments. It inherits the descriptors that they name as /dev/fd/N.
	Args []string
	// Guarded names files that Missing must not advise to grant.
	Guarded []string
	// Grouped is for a caller that sends signals to the whole process group. The sandbox
	// then passes none on, and takes SIGUSR2 as a request to kill the program.
	Grouped bool
	// Log, if set, records every brokered call.
	Log *broker.Log
}

// A Sandbox runs one program.
type Sandbox struct {
	config   Config
	cwd      string
	inherit  []int // the descriptors that the arguments name
	ns       *broker.Namespace
	landlock landlock
	relay    *relay.Relay
	family   family
	refusals refusals
	network  networkRefusals

	private   *privateDir
	loopback  *loopback // nil unless TCP is allowed among those inside alone
	names     socketNames
	terminals ownTerminals
	tracer    tracer

	listener int
	calls    []brokered   // by number
	serving  sync.RWMutex // held for reading by each call in progress
	ended    bool
}

// An ExecError says that the command itself could not be executed.
type ExecError struct {
	Command string
	Err     error
}

func (e *ExecError) Error() string { return fmt.Sprintf("cannot run %q: %v", e.Command, e.Err) }
func (e *ExecError) Unwrap() error { return e.Err }

// New opens the grants. The caller must close the sandbox.
func New(config Config) (_ *Sandbox, err error) {
	for _, grant := range config.Grants {
		if grant.At != "" {
			return nil, fmt.Errorf("cannot attach %q at %q: the kernel executes programs by their own paths\n"+
				"hint: grant it at its own path; only fsbroker serve can attach it elsewhere", grant.Path, grant.At)
		}
	}
	if config.Env == nil {
		config.Env = os.Environ()
	}
	s := &Sandbox{config: config, inherit: namedDescriptors(config.Args), landlock: probeLandlock()}
	if s.relay, err = relay.New(); err != nil {
		return nil, err
	}
	s.relay.Grouped = config.Grouped
	if s.cwd, err = unix.Getwd(); err != nil {
		return nil, fmt.Errorf("cannot find the working directory: %w", err)
	}
	if s.ns, err = broker.New(s.grants()); err != nil {
		return nil, err
	}
	return s, nil
}

// Grants returns every grant in force, the defaults included.
func (s *Sandbox) Grants() []broker.Grant { return s.ns.Grants() }

// Close releases the grants and removes the private directories.
func (s *Sandbox) Close() {
	s.ns.Close()
	s.terminals.close()
	s.private.remove()
}

// Run runs a command with this process's standard descriptors, and waits for
// it. Processes that the command leaves behind are killed.
func (s *Sandbox) Run(command string, argv []string) (unix.WaitStatus, error) {
	if s.landlock.missing != nil {
		return 0, fmt.Errorf("cannot confine a program without Landlock: %w\n"+
			"hint: it needs Linux 6.1 with landlock in the kernel's lsm= list", s.landlock.missing)
	}
	var err error
	if s.private, err = newPrivateDir(); err == nil {
		err = s.ns.BackPrivate(s.private.root)
	}
	if err != nil {
		return 0, fmt.Errorf("cannot make a private directory: %w\nhint: set TMPDIR to a writable directory", err)
	}
	if s.config.Loopback && !s.config.Net {
		if s.loopback, err = newLoopback(); err != nil {
			return 0, err
		}
		defer s.loopback.watcher.Close()
	}
	rules, err := s.executeOnlyRules()
	if err != nil {
		return 0, err
	}
	defer unix.Close(rules)
	path, err := s.lookPath(command)
	if err != nil {
		return 0, &ExecError{command, err}
	}
	if err := s.family.found(); err != nil {
		return 0, err
	}
	umask := unix.Umask(0) // each call is made under the umask of the process that asks
	server, err := broker.NewServer(s.ns, s.cwd)
	if err != nil {
		return 0, err
	}
	defer server.Close()
	server.Log, server.Umask = s.config.Log, uint32(umask)
	comm, err := server.Connect()
	if err != nil {
		return 0, err
	}
	child, err := launch(func(script *script) error {
		p := program{path: path, argv: argv, env: s.environment(int(comm.Fd())), umask: umask, inherit: append(s.inherit, int(comm.Fd()))}
		return script.confine(p, s.keptCapabilities(), rules, s.supervisorFilter())
	})
	comm.Close()
	if err != nil {
		return 0, err
	}
	defer child.close()
	defer s.family.killAll()
	lifeline, err := tieToThisProcess(child.pid)
	if err != nil {
		return 0, err
	}
	defer lifeline.Close()
	s.tracer.ended, s.terminals.handles = make(chan struct{}), map[int]int{}
	s.supervise(child.listener)
	status, err := s.relay.Follow(child.pid, func() (unix.WaitStatus, error) { return s.nextStatus(child.pid) })
	close(s.tracer.ended)
	s.family.killAll()
	s.endService()
	if failure := child.execFailure(); failure != nil {
		return 0, &ExecError{command, failure}
	}
	return status, err
}

// nextStatus waits for a child to stop or end. It reaps the others, and leaves ptrace's stops to the tracer.
func (s *Sandbox) nextStatus(pid int) (status unix.WaitStatus, err error) {
	for {
		switch who, err := unix.Wait4(-1, &status, unix.WUNTRACED, nil); {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return 0, os.NewSyscallError("wait", err)
		case !s.tracer.claim(who, status) && who == pid:
			return status, nil
		}
	}
}

// tieToThisProcess has the kernel kill a process as soon as the returned descriptors are closed, as
// they are when this process dies. They are the ends of a pipe, each set to send SIGKILL when the
// other closes. A parent-death signal would not do, since the process can clear it.
func tieToThisProcess(pid int) (fdmsg.Message, error) {
	ends := fdmsg.Message{FDs: make([]int, 2)}
	if err := unix.Pipe2(ends.FDs, unix.O_CLOEXEC); err != nil {
		return ends, os.NewSyscallError("pipe", err)
	}
	for _, fd := range ends.FDs {
		for _, request := range [][2]int{{unix.F_SETOWN, pid}, {unix.F_SETSIG, int(unix.SIGKILL)}, {unix.F_SETFL, unix.O_ASYNC}} {
			if _, err := unix.FcntlInt(uintptr(fd), request[0], request[1]); err != nil {
				ends.Close()
				return ends, fmt.Errorf("cannot tie the program to its supervisor: %w", err)
			}
		}
	}
	return ends, nil
}
