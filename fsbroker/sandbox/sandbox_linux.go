// Package sandbox confines an unmodified program to a namespace of grants, with one of two engines.
// Under mounts, the grants become a tree of mounts in new namespaces. Under the supervisor, a seccomp
// filter hands the program's path calls to this process, which performs them; Landlock lies underneath.
// The package assumes that it owns the process: its umask, signals and children.
package sandbox

import (
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/internal/relay"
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
	// Engine is Mounts or Supervisor. If it is empty, mounts are used unless they would make a difference.
	Engine string
	// OnlyStreams promises that a socket among the inherited descriptors brings in
	// none but pipes, character devices, regular files that are open for reading, and more sockets of the same kind.
	OnlyStreams bool
	// WriteOnlyFiles adds regular files that are open for writing alone to that promise.
	// The program can then reopen for reading no file or terminal that the socket has brought.
	WriteOnlyFiles bool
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

	found       string // the path of the program inside
	mounted     atomic.Bool
	root        *os.File // of the mounts; nil under the supervisor
	private     *privateDir
	loopback    *loopback // nil unless TCP is allowed among those inside alone
	names       socketNames
	terminals   ownTerminals
	tracer      tracer
	ipc         ownIPC
	executables executables
	// firstForeground is the group that had the terminal before the program first changed that.
	firstForeground atomic.Uint32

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
	if config.Engine != "" && config.Engine != Mounts && config.Engine != Supervisor {
		return nil, fmt.Errorf("there is no engine %q\nhint: the engines are %s and %s", config.Engine, Mounts, Supervisor)
	}
	if config.Env == nil {
		config.Env = os.Environ()
	}
	s := &Sandbox{config: config, inherit: namedDescriptors(config.Args), landlock: probeLandlock()}
	if s.relay, err = relay.New(); err != nil {
		return nil, err
	}
	s.relay.Grouped, s.terminals.handles = config.Grouped, map[int]int{}
	if s.cwd, err = unix.Getwd(); err != nil {
		return nil, fmt.Errorf("cannot find the working directory: %w", err)
	}
	if s.ns, err = broker.New(s.grants()); err != nil {
		return nil, err
	}
	if err = s.checkAttached(); err != nil {
		s.ns.Close()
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
	s.ipc.remove()
	s.private.remove()
	s.root.Close()
	if s.loopback != nil {
		s.loopback.watcher.Close()
	}
}

// Mounted tells whether Run has used mounts. The kernel does not tell what it refuses, so Missing then knows little.
func (s *Sandbox) Mounted() bool { return s.mounted.Load() }

// A running is a program that an engine has started.
type running struct {
	child    *child
	pid      int // the program's
	listener int
	next     func() (unix.WaitStatus, error) // returns each stop of the program, and then its end
	end      func()                          // kills and reaps all that is left
}

// Run runs a command with this process's standard descriptors, and waits for
// it. Processes that the command leaves behind are killed.
func (s *Sandbox) Run(command string, argv []string) (unix.WaitStatus, error) {
	path, err := s.lookPath(command)
	if err != nil {
		return 0, &ExecError{command, err}
	}
	s.found = path
	comm, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, os.NewSyscallError("socketpair", err)
	}
	ours := os.NewFile(uintptr(comm[0]), "client")
	defer ours.Close()
	// Each brokered call is made under the umask of the process that asks.
	p := program{path: path, argv: argv, env: s.environment(comm[1]), umask: unix.Umask(0), inherit: append(s.inherit, comm[1])}
	s.family.filters = readStatus(os.Getpid()).number("Seccomp_filters", 10)
	started, _, err := s.tryMounts(&p)
	if s.mounted.Store(started != nil); started == nil && err == nil {
		started, err = s.startSupervised(p)
	}
	if unix.Close(comm[1]); err != nil {
		return 0, err
	}
	defer started.child.close()
	defer unix.Close(started.listener)

	var status unix.WaitStatus
	server, err := broker.NewServer(s.ns, s.cwd)
	if err == nil {
		defer server.Close()
		server.Log, server.Umask = s.config.Log, uint32(p.umask)
		err = server.ServeSocket(ours)
	}
	if err == nil {
		s.supervise(started.listener)
		status, err = s.relay.Follow(started.pid, started.next)
	}
	started.end()
	s.endService()
	s.returnTerminal()
	if failure := started.child.execFailure(); failure != nil {
		return 0, &ExecError{command, failure}
	}
	return status, err
}
