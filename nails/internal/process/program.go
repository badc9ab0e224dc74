// Package process starts programs as children of the server, and passes a call's signals to the
// one that works for it. It assumes that nothing else in the process changes the umask or waits for
// these children, and that no goroutine ends while locked to its thread, since children die with that thread.
//
// Start at [Program] and [Run]. job.go passes signals on, and lineage.go knows the calls that are made from within calls.
package process

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"nailgun/internal/caller"
	"nailgun/internal/lookup"
	"nailgun/internal/self"
	"nailgun/protocol/ngp"
)

// A Program is a command as a shell would be about to execute it.
type Program struct {
	// Path is the executable, as found: absolute, or relative to Dir.
	Path string
	// Args begins with argv[0].
	Args []string
	Env  []string
	Dir  string
	// Umask is nil for the server's own.
	Umask *int
	// Sandbox, if not nil, holds the flags of "fsbroker run" that confine the program.
	// Its paths are absolute, so equal flags mean equal grants.
	Sandbox []string
	Settings
	// Terminals holds the digits of the program's streams that are terminals, such as "02".
	Terminals string
	// Explain asks for a line on stderr that says how the program ran.
	Explain bool
	// Caller, if not nil, is the ng whose context the program must have. It runs the program itself if that is cold.
	Caller *caller.Caller
}

// Settings are what a nail's definition says about its workers.
type Settings struct {
	// Fresh forbids using a worker for more than one call.
	Fresh bool
	// KeepState lets a worker show each call what the earlier ones left in the program's own variables.
	KeepState bool
	// Preload names the Python modules that a worker imports before the program begins.
	Preload []string
	// KeyFlags spells out, as flags, every key of the definition that a worker's key must include.
	KeyFlags []string
}

// Getenv returns a variable of the program's environment, or "".
func (p Program) Getenv(name string) string { return (&ngp.Request{Env: p.Env}).Getenv(name) }

// Abs resolves a path against the program's directory, without cleaning away ".." after a link.
func (p Program) Abs(path string) string { return lookup.Abs(p.Dir, path) }

// LookPath finds a command as a shell in the program's directory and environment would.
func (p Program) LookPath(name string) (string, error) {
	return lookup.Find(name, p.Getenv("PATH"), p.Dir)
}

// Mask returns the umask that the program gets.
func (p Program) Mask() int {
	if p.Umask == nil {
		return OwnUmask()
	}
	return *p.Umask & 0o777
}

// Start starts the program as the leader of a new process group, and returns its
// id. The caller must wait for it. It is killed if the server dies.
func (p Program) Start(files [3]*os.File) (int, error) { return p.start(files, Extras{}, false) }

// Extras are what a worker gets for the sake of its callers, besides the attributes of the program's Caller.
type Extras struct {
	// Terminal, if set, is the slave that becomes its controlling terminal. The process that is started is then
	// the session's leader, which starts the program in a group of its own and ends as that does.
	Terminal *os.File
	// Reserved lists descriptors at which it has /dev/null.
	Reserved []int
}

// StartWith is like Start. Only a program that has a Caller can have extras.
func (p Program) StartWith(files [3]*os.File, extras Extras) (int, error) {
	return p.start(files, extras, false)
}

// StartTraced is like Start, but leaves the program stopped at its exec, for the calling thread to trace.
func (p Program) StartTraced(files [3]*os.File) (int, error) { return p.start(files, Extras{}, true) }

func (p Program) start(files [3]*os.File, extras Extras, traced bool) (int, error) {
	attr := &syscall.ProcAttr{
		Dir: p.Dir, Env: p.Env,
		// In the session of the server's terminal, it would take that terminal for its own.
		Sys: &syscall.SysProcAttr{Setsid: hasTerminal(), Setpgid: !hasTerminal(), Ptrace: traced},
	}
	for _, file := range files {
		attr.Files = append(attr.Files, file.Fd())
	}
	defer runtime.KeepAlive(files)
	dieWithServer(attr.Sys, p.Sandbox != nil)
	path, args := p.commandLine("--grouped")
	binary, _ := self.Path()
	if path == "" {
		path = binary
	}
	if slave := extras.Terminal; p.Caller != nil && (!p.Caller.Plain || slave != nil || extras.Reserved != nil) {
		lead, reserved := "", strings.Trim(fmt.Sprint(extras.Reserved), "[]")
		if slave != nil {
			lead, attr.Files = "lead", append(attr.Files, slave.Fd())
			attr.Sys.Setsid, attr.Sys.Setpgid, attr.Sys.Setctty, attr.Sys.Ctty = true, false, true, 3
			defer runtime.KeepAlive(slave)
		}
		path, args = binary, slices.Concat([]string{"nailgun", caller.LaunchFlag, p.Caller.Attributes.ForWorker().String(), lead, reserved, path}, args)
	}

	defer useUmask(p.Umask)()
	pid, err := syscall.ForkExec(path, args, attr)
	if errors.Is(err, syscall.ENOEXEC) && lookup.IsText(p.Abs(path)) {
		// This is how shells and execvp run a script that lacks a #! line.
		pid, err = syscall.ForkExec("/bin/sh", slices.Concat([]string{"sh", path}, args[1:]), attr)
	}
	if err == nil {
		return pid, nil
	}
	if _, dirErr := os.Stat(p.Dir + "/."); dirErr != nil {
		return 0, fmt.Errorf("cannot enter the working directory %q: %w", p.Dir, errors.Unwrap(dirErr))
	}
	return 0, fmt.Errorf("cannot run %q: %w", p.Path, err)
}

// commandLine returns what to execute: the program itself, or else "fsbroker run"
// with some more flags. The path is then empty, and stands for this binary.
func (p Program) commandLine(flags ...string) (path string, args []string) {
	if p.Sandbox == nil {
		return p.Path, p.Args
	}
	return "", slices.Concat([]string{"fsbroker", "run", "--literal", "--argv0=" + p.Args[0]}, flags, p.Sandbox, []string{"--", p.Path}, p.Args[1:])
}

var (
	terminalOnce sync.Once
	terminal     bool
)

// ReportsStops tells whether the kernel lets SIGTSTP stop the programs that [Program.Start] starts.
func ReportsStops() bool { return !hasTerminal() }

// hasTerminal reports whether the server has a controlling terminal. It first tries
// to give that up, which leaves it the keyboard's signals. The leader of a session
// cannot, so its programs get sessions of their own, where the kernel ignores SIGTSTP.
func hasTerminal() bool {
	terminalOnce.Do(func() {
		if file, err := os.Open("/dev/tty"); err == nil {
			defer file.Close()
			session, _ := unix.Getsid(0)
			terminal = session == os.Getpid() || unix.IoctlSetInt(int(file.Fd()), unix.TIOCNOTTY, 0) != nil
		}
	})
	return terminal
}

var (
	umaskOnce sync.Once
	umaskLock sync.RWMutex
	ownUmask  int
)

// OwnUmask returns the server's umask, which a program gets if its caller names none.
func OwnUmask() int {
	umaskOnce.Do(func() {
		ownUmask = syscall.Umask(0o077)
		syscall.Umask(ownUmask)
	})
	return ownUmask
}

// useUmask sets the process's umask until done is called: a child can only inherit one.
// The server's own files are made with modes for the owner alone, so they do not mind.
func useUmask(mask *int) (done func()) {
	if own := OwnUmask(); mask == nil || *mask == own {
		umaskLock.RLock()
		return umaskLock.RUnlock
	}
	umaskLock.Lock()
	syscall.Umask(*mask)
	return func() {
		syscall.Umask(ownUmask)
		umaskLock.Unlock()
	}
}
