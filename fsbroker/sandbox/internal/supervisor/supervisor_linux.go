// Package supervisor is the engine that needs no namespaces and can express every grant that stays at its own
// path. The program is a child of this process, with a filter that hands over each call which names a file, a
// peer or another process; Landlock lets it do nothing to files by itself but execute granted ones. That costs
// two context switches a call.
//
// Package brokered performs most of those calls. Here is what only this engine needs: making up for the
// namespaces (private directories, System V IPC, terminals), and chdir and execve, which no process can make for
// another. Start at [Engine.Start].
package supervisor

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/brokered"
	"nailgun/fsbroker/sandbox/internal/family"
	"nailgun/fsbroker/sandbox/internal/landlock"
	"nailgun/fsbroker/sandbox/internal/network"
	"nailgun/fsbroker/sandbox/internal/policy"
	"nailgun/fsbroker/sandbox/internal/spawn"
	"nailgun/fsbroker/sandbox/internal/syscalls"
)

// An Engine confines one program.
type Engine struct {
	policy   *policy.Policy
	landlock landlock.Support
	refusals *network.Refusals

	// Start sets these up.
	private     *privateDir
	gate        *network.Gate
	family      *family.Family
	executables executables
	tracer      tracer
	terminals   ownTerminals
	ipc         ownIPC
}

// New returns an engine that notes in refusals what the program lacks of the network. The caller must close it.
func New(p *policy.Policy, support landlock.Support, refusals *network.Refusals) *Engine {
	return &Engine{policy: p, landlock: support, refusals: refusals, terminals: ownTerminals{handles: map[int]int{}}}
}

// Try tells why the kernel cannot run the supervisor, as far as that is known without starting a program.
func (e *Engine) Try() error {
	if e.landlock.Missing == nil {
		return nil
	}
	return fmt.Errorf("cannot run the supervisor without Landlock: %w\n"+
		"hint: it needs Linux 6.1 with landlock in the kernel's lsm= list", e.landlock.Missing)
}

// Start forks the process that becomes the program. Its execve is handed over, so it waits until its listener is served.
func (e *Engine) Start(program spawn.Program) (*spawn.Running, error) {
	if err := e.prepare(); err != nil {
		return nil, err
	}
	ruleset, err := e.executables.makeRuleset(e.landlock, e.policy.Namespace, e.private)
	if err != nil {
		return nil, err
	}
	defer unix.Close(ruleset)
	grants := e.policy.Namespace.Grants()
	restrictions := spawn.Restrictions{
		Capabilities: keptCapabilities(grants),
		Ruleset:      ruleset,
		FilterFlags:  unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV,
		Filter: syscalls.SupervisorFilter(syscalls.Options{
			Net: e.policy.Net, Loopback: e.policy.Loopback, SignalsScoped: e.landlock.ScopesSignals(),
			// Besides the user's, the private directory is hidden if a grant covers it.
			Hides: slices.ContainsFunc(grants, func(grant broker.Grant) bool { return grant.Access == broker.Hide }),
		}),
	}
	if e.family, err = family.AdoptOrphans(); err != nil {
		return nil, err
	}
	child, err := spawn.Start(0, func(steps *spawn.Sequence) {
		steps.Prepare(program)
		steps.Confine(restrictions)
		steps.Execute(program)
	})
	if err != nil {
		return nil, err
	}
	listener, _, err := child.Receive()
	var untie func()
	if err == nil {
		untie, err = tieToThisProcess(child.PID)
	}
	if err != nil {
		child.Kill()
		child.Close()
		return nil, err
	}
	e.tracer.ended = make(chan struct{})
	return &spawn.Running{
		Child: child, PID: child.PID, Listener: listener,
		Next: func() (unix.WaitStatus, error) { return e.nextStatus(child.PID) },
		End: func() {
			close(e.tracer.ended)
			e.family.KillAll()
			untie()
		},
	}, nil
}

// prepare makes the program's private directories and its gate to the network.
func (e *Engine) prepare() (err error) {
	if err := e.Try(); err != nil {
		return err
	}
	if e.private, err = newPrivateDir(); err == nil {
		err = e.policy.Namespace.BackPrivate(e.private.root)
	}
	if err != nil {
		return fmt.Errorf("cannot make a private directory: %w\nhint: set TMPDIR to a writable directory", err)
	}
	reach := network.Nothing
	if e.policy.Net {
		reach = network.Everything
	} else if e.policy.Loopback {
		reach = network.SharedLoopback
	}
	e.gate, err = network.NewGate(reach, e.refusals)
	return err
}

// Parts returns what serves the calls of the program that Start has started.
func (e *Engine) Parts() brokered.Parts {
	handlers := brokered.Shared()
	handlers[syscalls.Exec] = e.execveat
	handlers[syscalls.Chdir] = e.chdir
	handlers[syscalls.GetIPC] = byKind(e.ipc.get)
	handlers[syscalls.ControlIPC] = byKind(e.ipc.control)
	handlers[syscalls.UseIPC] = byKind(e.ipc.use)
	return brokered.Parts{Handlers: handlers, Translator: translator{e.family, e.private, &e.terminals}, Family: e.family, Network: e.gate}
}

// Close removes what the program has left: its private directories and its System V objects.
func (e *Engine) Close() {
	e.terminals.close()
	e.ipc.remove()
	e.private.remove()
	e.gate.Close()
}

// nextStatus waits for a child to stop or end. It reaps the others, and leaves ptrace's stops to the tracer.
func (e *Engine) nextStatus(pid int) (status unix.WaitStatus, err error) {
	for {
		switch who, err := unix.Wait4(-1, &status, unix.WUNTRACED, nil); {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return 0, os.NewSyscallError("wait", err)
		case !e.tracer.claim(who, status) && who == pid:
			return status, nil
		}
	}
}

// tieToThisProcess has the kernel kill a process as soon as two descriptors are closed, as they are by
// untie or when this process dies. They are the ends of a pipe, each set to send SIGKILL when the
// other closes. A parent-death signal would not do, since the process can clear it.
func tieToThisProcess(pid int) (untie func(), err error) {
	var ends [2]int
	if err := unix.Pipe2(ends[:], unix.O_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("pipe", err)
	}
	untie = func() {
		unix.Close(ends[0])
		unix.Close(ends[1])
	}
	for _, fd := range ends {
		for _, request := range [][2]int{{unix.F_SETOWN, pid}, {unix.F_SETSIG, int(unix.SIGKILL)}, {unix.F_SETFL, unix.O_ASYNC}} {
			if _, err := unix.FcntlInt(uintptr(fd), request[0], request[1]); err != nil {
				untie()
				return nil, fmt.Errorf("cannot tie the program to its supervisor: %w", err)
			}
		}
	}
	return untie, nil
}
