// Package sandbox confines an unmodified program to a namespace of grants. A
// seccomp filter hands the program's path calls to this process, the
// supervisor, which performs them in the namespace; Landlock lies underneath.
// It assumes that it owns the process: its umask, signals and children.
package sandbox

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/internal/relay"
	"nailgun/protocol/fsop"
)

// defaultPath is searched for a command when PATH is not set.
const defaultPath = "/usr/local/bin:/usr/bin:/bin"

// Config says what a program may reach.
type Config struct {
	Grants []broker.Grant
	// NoDefaults drops the system's files and the private temporary directory.
	NoDefaults bool
	// Net allows TCP and UDP.
	Net bool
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
	ns       *broker.Namespace
	private  *privateDir
	family   family
	relay    *relay.Relay
	refusals refusals
	names    socketNames

	listener  int
	calls     []brokered // by number
	receivers sync.WaitGroup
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
	s := &Sandbox{config: config}
	if s.relay, err = relay.New(); err != nil {
		return nil, err
	}
	s.relay.Grouped = config.Grouped
	if s.cwd, err = unix.Getwd(); err != nil {
		return nil, fmt.Errorf("cannot find the working directory: %w", err)
	}
	if s.private, err = newPrivateDir(); err != nil {
		return nil, fmt.Errorf("cannot make a private directory: %w\nhint: set TMPDIR to a writable directory", err)
	}
	if s.ns, err = broker.New(s.grants()); err != nil {
		s.private.remove()
		return nil, err
	}
	return s, nil
}

// Grants returns every grant in force, the defaults included.
func (s *Sandbox) Grants() []broker.Grant { return s.ns.Grants() }

// Close releases the grants and removes the temporary directory.
func (s *Sandbox) Close() {
	s.ns.Close()
	s.private.remove()
}

// Run runs a command with this process's standard descriptors and environment,
// and waits for it. Processes that the command leaves behind are killed.
func (s *Sandbox) Run(command string, argv []string) (unix.WaitStatus, error) {
	rules, err := s.landlockRules()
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

	// The child is killed when the thread that made it ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	calls := brokeredCalls()
	child, err := launch(program{
		path: path, argv: argv, env: s.environment(comm), umask: umask,
		inherit: int(comm.Fd()), landlock: rules, filter: buildFilter(calls, s.config.Net),
	})
	comm.Close()
	if err != nil {
		return 0, err
	}
	defer child.close()
	s.supervise(child.listener, calls)
	status, err := s.relay.Wait(child.pid)
	s.family.killAll()
	s.receivers.Wait()
	if failure := child.execFailure(); failure != nil {
		return 0, &ExecError{command, failure}
	}
	return status, err
}

func (s *Sandbox) environment(comm *os.File) []string {
	set := []string{fsop.EnvFD + "=" + strconv.Itoa(int(comm.Fd()))}
	if !s.config.NoDefaults {
		set = append(set, "TMPDIR="+s.private.tmp())
	}
	env := os.Environ()
	for _, entry := range set {
		name, _, _ := strings.Cut(entry, "=")
		env = slices.DeleteFunc(env, func(old string) bool { return strings.HasPrefix(old, name+"=") })
	}
	return append(env, set...)
}

// lookPath searches PATH as a shell inside would.
func (s *Sandbox) lookPath(command string) (string, error) {
	if strings.Contains(command, "/") {
		return command, nil
	}
	search, ok := os.LookupEnv("PATH")
	if !ok {
		search = defaultPath
	}
	view := broker.View{Namespace: s.ns, Refused: s.refusals.add}
	cwd, err := view.Lookup(nil, s.cwd, true)
	if err != nil {
		return "", err
	}
	defer cwd.Close()
	failure := unix.ENOENT
	for dir := range strings.SplitSeq(search, ":") {
		path := command
		if dir != "" {
			path = dir + "/" + command
		}
		file, err := view.Lookup(cwd, path, true)
		if err != nil {
			continue
		}
		if err = unix.EISDIR; !file.IsDir() {
			err = view.Access(file, unix.X_OK)
		}
		if file.Close(); err == nil {
			return path, nil
		}
		if errors.Is(err, unix.EACCES) {
			failure = unix.EACCES
		}
	}
	return "", failure
}
