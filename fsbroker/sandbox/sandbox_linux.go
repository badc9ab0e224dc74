// Package sandbox confines an unmodified program to a namespace of grants, with one of two engines.
// Under mounts, the grants become a tree of mounts in new namespaces. Under the supervisor, a seccomp
// filter hands the program's path calls to this process, which performs them; Landlock lies underneath.
// The package assumes that it owns the process: its umask, signals and children.
//
// Start at [Config] and [Sandbox.Run]. This package only chooses an engine and joins the parts, which are
// packages below it. Each imports only from the lines beneath its own:
//
//	mounts, supervisor                 the engines
//	brokered                           performs the system calls that a filter hands over
//	syscalls, hints, network           the table of system calls; advice; the calls on sockets
//	spawn                              the steps between fork and exec
//	policy, hosts, family              which files, hosts and processes a program may reach
//	seccomp, notify, landlock          the kernel's interfaces
package sandbox

import (
	"fmt"
	"os"
	"slices"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/brokered"
	"nailgun/fsbroker/sandbox/internal/hints"
	"nailgun/fsbroker/sandbox/internal/network"
	"nailgun/fsbroker/sandbox/internal/policy"
	"nailgun/fsbroker/sandbox/internal/spawn"
	"nailgun/internal/confine"
	"nailgun/internal/fdpass"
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
	// Loopback gives the processes inside a network of their own.
	Loopback bool
	// Connect lists, as HOST:PORT, what the program may reach from that network, and Publish the ports in it
	// that this machine's loopback may reach. Each implies Loopback, and is needless with Net.
	Connect, Publish []string
	// Protect names paths that stay read-only, or missing, within a writable grant.
	Protect []string
	// Env is the program's environment. If it is nil, that of this process is.
	Env []string
	// Args are the program's arguments. It inherits the descriptors that they name as /dev/fd/N.
	Args []string
	// Guarded names files for which Missing must never advise a grant.
	Guarded []string
	// Engine is Mounts or Supervisor. If it is empty, mounts are used unless they would make a difference.
	Engine string
	// Explain gives each name that may not be looked up a false address, so that MissingHosts can tell the port too.
	Explain bool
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
	policy   *policy.Policy
	relay    *relay.Relay
	adviser  *hints.Adviser
	network  network.Refusals
	openings network.Openings

	engine  engine // nil until one is chosen
	mounted atomic.Bool
	found   string // the path of the program inside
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
	s := &Sandbox{config: config}
	if s.openings, err = openingsOf(config); err != nil {
		return nil, err
	}
	if s.relay, err = relay.New(); err != nil {
		return nil, err
	}
	s.relay.Grouped = config.Grouped
	s.policy, err = policy.New(policy.Request{
		Given: config.Grants, Tmp: config.Tmp, Env: config.Env, Args: config.Args, NoDefaults: config.NoDefaults,
		Net: config.Net, Loopback: config.Loopback || len(config.Connect)+len(config.Publish) > 0, Hosts: len(s.openings.Hosts) > 0 || s.openings.Decoys, Protect: config.Protect,
		OnlyStreams: config.OnlyStreams, WriteOnlyFiles: config.WriteOnlyFiles, Grouped: config.Grouped, Logged: config.Log != nil,
	})
	if err != nil {
		return nil, err
	}
	s.adviser = hints.New(s.policy, config.Guarded)
	return s, nil
}

func openingsOf(config Config) (o network.Openings, err error) {
	for _, text := range config.Publish {
		port, err := confine.ParsePort(text)
		if err != nil {
			return o, fmt.Errorf("cannot publish a port: %w", err)
		}
		if !slices.Contains(o.Published, port) {
			o.Published = append(o.Published, port)
		}
	}
	for _, text := range config.Connect {
		host, err := confine.ParseHost(text)
		if err != nil {
			return o, err
		}
		if (host.Name == "localhost" || host.Range.Addr().IsLoopback()) && slices.Contains(o.Published, host.Port) {
			return o, fmt.Errorf("cannot allow %q: that port is published, so it is the sandbox's own", text)
		}
		o.Hosts = append(o.Hosts, host)
	}
	if config.Log != nil {
		o.Record = config.Log.Record
	}
	if config.Net {
		return network.Openings{Record: o.Record}, nil
	}
	o.Decoys = config.Explain
	return o, nil
}

// Grants returns every grant in force, the defaults included.
func (s *Sandbox) Grants() []broker.Grant { return s.policy.Namespace.Grants() }

// Attaches tells whether a grant appears at another path than its own, which only mounts can arrange.
func (s *Sandbox) Attaches() bool {
	_, found := s.policy.FirstAttached()
	return found
}

// Close releases the grants and removes the private directories.
func (s *Sandbox) Close() {
	s.policy.Close()
	if s.engine != nil {
		s.engine.Close()
	}
}

// Run runs a command with this process's standard descriptors, and waits for
// it. Processes that the command leaves behind are killed.
func (s *Sandbox) Run(command string, argv []string) (unix.WaitStatus, error) {
	path, err := s.policy.LookPath(command, func(refused string) { s.adviser.Add(refused, hints.ToExecute) })
	if err != nil {
		return 0, &ExecError{command, err}
	}
	s.found = path
	// On this connection the program can use the filesystem protocol.
	ours, theirs, err := fdpass.Pair()
	if err != nil {
		return 0, err
	}
	defer ours.Close()
	comm := int(theirs.Fd())
	// This process does without a umask, since each file that it makes gets the umask of the process that asks for it.
	umask := unix.Umask(0)
	program := spawn.Program{
		Path: path, Argv: argv, Env: s.policy.Environment(comm), Umask: umask,
		Inherit: append(s.policy.Inherit, comm), LeaveTerminal: s.policy.WithheldTerminal,
	}
	var started *spawn.Running
	name, _, err := s.choose(func(e engine) (err error) {
		started, err = e.Start(program)
		return err
	})
	theirs.Close()
	if err != nil {
		return 0, err
	}
	s.mounted.Store(name == Mounts)
	defer started.Child.Close()
	defer unix.Close(started.Listener)

	status, err := s.serve(started, ours, umask)
	if failure := started.Child.ExecFailure(); failure != nil {
		return 0, &ExecError{command, failure}
	}
	return status, err
}

// serve answers a program's system calls and its connection until it ends, and then ends all that it has started.
func (s *Sandbox) serve(started *spawn.Running, connection *os.File, umask int) (status unix.WaitStatus, err error) {
	service := &brokered.Service{Parts: s.engine.Parts(), Namespace: s.policy.Namespace, Adviser: s.adviser, Inherited: s.policy.Shared(), Log: s.config.Log}
	server, err := broker.NewServer(s.policy.Namespace, s.policy.Dir)
	if err == nil {
		defer server.Close()
		server.Log, server.Umask = s.config.Log, uint32(umask)
		err = server.ServeSocket(connection)
	}
	if err == nil {
		err = service.Network.Open(s.openings)
	}
	if err == nil {
		service.Start(started.Listener)
		status, err = s.relay.Follow(started.PID, started.Next)
	}
	started.End()
	service.Stop()
	return status, err
}
