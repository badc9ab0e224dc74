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
	namesByTCP  bool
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
	if e.family, err = family.AdoptOrphans(); err != nil {
		return nil, err
	}
	child, listener, err := e.launch(program, ruleset, !e.policy.Net)
	if err != nil && !e.policy.Net { // namespaces are probably forbidden, and the gate can do without them
		e.namesByTCP = e.policy.Hosts
		child, listener, err = e.launch(program, ruleset, false)
	}
	if err != nil {
		return nil, err
	}
	untie, err := tieToThisProcess(child.PID)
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

// prepare makes the program's private directories.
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
	return nil
}

// launch makes the gate to the network, forks the program's process, and follows it until it is confined.
func (e *Engine) launch(program spawn.Program, ruleset int, ownNetwork bool) (_ *spawn.Child, listener int, err error) {
	e.gate.Close()
	if e.gate, err = network.NewGate(e.reach(ownNetwork), e.refusals); err != nil {
		return nil, -1, err
	}
	var namespaces uintptr
	if ownNetwork {
		namespaces = unix.CLONE_NEWNET
		if os.Geteuid() != 0 { // root needs no user namespace, in which it would lose its rights to the files of others
			namespaces |= unix.CLONE_NEWUSER
		}
	}
	child, err := spawn.Start(namespaces, func(steps *spawn.Sequence) {
		if namespaces&unix.CLONE_NEWUSER != 0 {
			steps.MapUser()
		}
		if ownNetwork {
			steps.StartNetwork()
		}
		steps.Prepare(program)
		steps.Confine(e.restrictions(ruleset, ownNetwork))
		steps.Execute(program)
	})
	if err != nil {
		return nil, -1, err
	}
	if ownNetwork {
		var socket int
		if socket, _, err = child.Receive(); err == nil {
			e.gate.Adopt(socket)
		}
	}
	if err == nil {
		listener, _, err = child.Receive()
	}
	if err != nil {
		child.Kill()
		child.Close()
		return nil, -1, err
	}
	return child, listener, nil
}

func (e *Engine) reach(ownNetwork bool) network.Reach {
	switch {
	case e.policy.Net:
		return network.Everything
	case !e.policy.Loopback:
		return network.Nothing
	case ownNetwork:
		return network.OwnNamespace
	}
	return network.SharedLoopback
}

func (e *Engine) restrictions(ruleset int, ownNetwork bool) spawn.Restrictions {
	grants := e.policy.Namespace.Grants()
	return spawn.Restrictions{
		Capabilities: keptCapabilities(grants),
		Ruleset:      ruleset,
		FilterFlags:  unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV,
		Filter: syscalls.SupervisorFilter(syscalls.Options{
			Net: e.policy.Net, Loopback: e.policy.Loopback, Hosts: e.policy.Hosts, OwnNetwork: ownNetwork, Terminal: e.policy.SharesTerminal,
			ForeignOwners: e.policy.HasForeignOwners(), SignalsScoped: e.landlock.ScopesSignals(),
			// Besides the user's, the private directory is hidden if a grant covers it.
			Hides: slices.ContainsFunc(grants, func(grant broker.Grant) bool { return grant.Access == broker.Hide }),
		}),
	}
}

// Parts returns what serves the calls of the program that Start has started.
func (e *Engine) Parts() brokered.Parts {
	handlers := brokered.Shared()
	handlers[syscalls.Exec] = e.execveat
	handlers[syscalls.Chdir] = e.chdir
	handlers[syscalls.GetIPC] = byKind(e.ipc.get)
	handlers[syscalls.ControlIPC] = byKind(e.ipc.control)
	handlers[syscalls.UseIPC] = byKind(e.ipc.use)
	return brokered.Parts{Handlers: handlers, Translator: translator{e.family, e.private, &e.terminals}, Family: e.family, Network: e.gate, NamesByTCP: e.namesByTCP}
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
