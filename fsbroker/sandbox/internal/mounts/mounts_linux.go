// Package mounts is the engine that runs a program at nearly native speed. It builds the grants as a tree of mounts
// in new namespaces, so that the kernel answers almost every call by itself. This process stays outside, forks an
// init process that builds the tree and forks the program, and performs the few calls that mounts cannot judge.
//
// Mounts cannot express every grant, so the engine first looks for objections, and refuses to start if one stands.
// Start at [Engine.Start]; plan finds the objections, and tree.build makes the mounts.
package mounts

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/brokered"
	"nailgun/fsbroker/sandbox/internal/family"
	"nailgun/fsbroker/sandbox/internal/landlock"
	"nailgun/fsbroker/sandbox/internal/network"
	"nailgun/fsbroker/sandbox/internal/notify"
	"nailgun/fsbroker/sandbox/internal/policy"
	"nailgun/fsbroker/sandbox/internal/seccomp"
	"nailgun/fsbroker/sandbox/internal/spawn"
	"nailgun/fsbroker/sandbox/internal/syscalls"
)

// An Engine confines one program.
type Engine struct {
	policy    *policy.Policy
	landlock  landlock.Support
	refusals  *network.Refusals
	tolerance Tolerance
	tree      *tree
	planned   objections // those that show before any file is searched

	// Start sets these up.
	root     *os.File
	gate     *network.Gate
	family   *family.Family
	follower *follower
	// onlyForHints are handed over just so that their refusal for an Internet socket can be noted.
	onlyForHints []syscalls.Operation
	failure      atomic.Pointer[error] // why the follower has ended the program
}

// New plans the mounts for a policy. The engine notes in refusals what the program lacks of the network. The caller must close it.
func New(p *policy.Policy, support landlock.Support, refusals *network.Refusals, tolerance Tolerance) *Engine {
	e := &Engine{policy: p, landlock: support, refusals: refusals, tolerance: tolerance}
	e.tree, e.planned = plan(p)
	return e
}

// HasOnlyWeakness tells whether the plan has a weakness and no obstacle, so that AcceptWeakness would let it run.
func (e *Engine) HasOnlyWeakness() bool { return e.planned.obstacle == "" && e.planned.weakness != "" }

// Try makes all the steps of a start but the exec. Its error is as for Start.
func (e *Engine) Try() error {
	started, err := e.start(nil)
	if err == nil {
		started.End()
		started.Child.Close()
		unix.Close(started.Listener)
	}
	return err
}

// Start starts a program, which waits until Next is first called. The error is a reason why
// mounts cannot be used. Nothing has then run, and the policy is fit for another engine.
func (e *Engine) Start(program spawn.Program) (*spawn.Running, error) { return e.start(&program) }

func (e *Engine) start(program *spawn.Program) (*spawn.Running, error) {
	t, found := e.tree, e.planned
	if err := found.standing(e.tolerance); err != nil {
		return nil, err
	}
	// Few users may read a file that is not public, so the mounts are built during the search, and again if it finds any.
	searched := make(chan []nonPublicFile, 1)
	t.searched = searched
	go func() { searched <- t.findNonPublic() }()
	if isLikeRoot() { // it always finds some
		t.awaitNonPublic()
	}
	for {
		t.judgeNonPublic(&found)
		if err := found.standing(e.tolerance); err != nil {
			return nil, err
		}
		started, err := e.launch(program)
		if err == nil {
			return started, nil
		}
		if !errors.Is(err, errNonPublicFiles) {
			t.awaitNonPublic()
			return nil, fmt.Errorf("namespaces do not work here: %w", err)
		}
	}
}

// launch forks the init process, and follows it until the program is confined.
func (e *Engine) launch(program *spawn.Program) (_ *spawn.Running, err error) {
	denied, gaps := e.tree.gaps(e.landlock)
	options := syscalls.Options{
		Net: e.policy.Net, Loopback: e.policy.Loopback, Hosts: e.policy.Hosts, Terminal: e.policy.SharesTerminal,
		ForeignOwners: e.policy.HasForeignOwners(), SignalsScoped: e.landlock.ScopesSignals(), Gaps: gaps,
	}
	switch {
	case e.policy.Net:
	case gaps.Names:
		e.onlyForHints = []syscalls.Operation{syscalls.Listen}
	default:
		e.onlyForHints = []syscalls.Operation{syscalls.Listen, syscalls.Bind}
	}
	r := spawn.Restrictions{Ruleset: -1, Filter: syscalls.MountsFilter(options), FilterFlags: seccomp.KillableWait()}
	if denied != 0 {
		if r.Ruleset, err = e.landlock.NewRuleset(denied); err != nil {
			return nil, err
		}
		defer unix.Close(r.Ruleset)
	}
	namespaces, reach := e.namespaces()
	if e.gate, err = network.NewGate(reach, e.refusals); err != nil {
		return nil, err
	}
	streams, err := openStreams(e.tree.relayed)
	if err != nil {
		return nil, err
	}
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
		streams.discard()
		return nil, os.NewSyscallError("pipe", err)
	}
	statuses := os.NewFile(uintptr(pipe[0]), "statuses")
	var writable []string
	init, err := spawn.Start(namespaces, func(steps *spawn.Sequence) { writable = e.write(steps, program, r, streams, pipe[1]) })
	unix.Close(pipe[1])
	if err != nil {
		statuses.Close()
		streams.discard()
		return nil, err
	}
	started := e.running(init, statuses, streams)
	if started.Listener, started.PID, err = e.complete(init, writable, r.Ruleset, denied); err != nil {
		started.End()
		init.Close()
		return nil, err
	}
	e.family = family.Below(init.PID)
	return started, nil
}

// running returns the means to follow and to end the program of an init process.
func (e *Engine) running(init *spawn.Child, statuses *os.File, streams *streams) *spawn.Running {
	var begun bool
	var last unix.WaitStatus
	return &spawn.Running{
		Child: init,
		Next: func() (unix.WaitStatus, error) {
			if !begun { // the program waits until it is followed, since its number is free again as soon as it ends
				begun = true
				streams.start(e.policy.Namespace.Settle)
				init.Proceed()
			}
			last = spawn.ReadStatus(statuses)
			if failure := e.failure.Load(); failure != nil {
				return last, *failure
			}
			return last, nil
		},
		End: func() {
			e.follower.stop()
			e.follower = nil
			init.Kill() // its end is that of every process inside
			statuses.Close()
			if begun {
				streams.finish(last)
			} else {
				streams.discard()
			}
		},
	}
}

// namespaces returns the namespaces to make, and the reach that the program then has in its network.
func (e *Engine) namespaces() (uintptr, network.Reach) {
	const always = unix.CLONE_NEWUSER | unix.CLONE_NEWNS | unix.CLONE_NEWPID | unix.CLONE_NEWIPC
	switch {
	case e.policy.Net:
		return always, network.Everything
	case e.policy.Loopback:
		return always | unix.CLONE_NEWNET, network.OwnNamespace
	}
	return always | unix.CLONE_NEWNET, network.Nothing
}

// write adds the steps of the init process, and behind its fork those of the program, which may be nil.
// It returns the paths of the filesystems for which they first send a writable mount.
func (e *Engine) write(steps *spawn.Sequence, program *spawn.Program, r spawn.Restrictions, streams *streams, statuses int) []string {
	steps.Add("tie the sandbox to fsbroker", unix.SYS_PRCTL, unix.PR_SET_PDEATHSIG, int(unix.SIGKILL))
	steps.MapUser()
	steps.Add("clear the umask", unix.SYS_UMASK, 0)
	terminal, writable := e.tree.build(steps)
	steps.Send(steps.Add("open the root", unix.SYS_OPENAT, unix.AT_FDCWD, "/", unix.O_PATH|unix.O_CLOEXEC))
	if !e.policy.Net {
		steps.StartNetwork()
	}
	steps.Add("enter the working directory", unix.SYS_CHDIR, e.policy.Dir)
	for _, device := range e.tree.reopened {
		opened := steps.Add("open "+device.path, unix.SYS_OPENAT, unix.AT_FDCWD, device.path, device.flags|unix.O_NOCTTY|unix.O_CLOEXEC)
		steps.Add("pass "+device.path, unix.SYS_DUP3, opened, device.fd, 0)
	}
	streams.pass(steps, e.tree.relayed)
	if program != nil {
		steps.Prepare(*program)
	}
	steps.ForkUnderInit(statuses, terminal)
	steps.Pause() // until the Landlock rules, which need the root, are complete
	steps.Confine(r)
	steps.Pause() // until the mounts have been checked, and the program is followed
	if program != nil {
		steps.Execute(*program)
	}
	return writable
}

// complete does this process's part in the steps that write adds. It returns the program's listener and number.
func (e *Engine) complete(init *spawn.Child, writable []string, ruleset int, denied uint64) (listener, pid int, err error) {
	e.follower = &follower{writable: map[string]int{}, fail: func(err error) {
		e.failure.CompareAndSwap(nil, &err)
		_ = unix.Kill(init.PID, unix.SIGKILL)
	}}
	for _, path := range writable {
		mount, _, err := init.Receive()
		if err != nil {
			return -1, 0, err
		}
		e.follower.writable[path] = mount
	}
	root, _, err := init.Receive()
	if err != nil {
		return -1, 0, err
	}
	defer func() {
		if err != nil {
			unix.Close(root)
		}
	}()
	if !e.policy.Net {
		socket, _, err := init.Receive()
		if err != nil {
			return -1, 0, err
		}
		e.gate.Adopt(socket)
	}
	if err := e.tree.addRules(ruleset, root, denied); err != nil {
		return -1, 0, err
	}
	init.Proceed()
	if listener, pid, err = init.Receive(); err != nil {
		return -1, 0, err
	}
	if e.tree.awaitNonPublic() {
		err = errNonPublicFiles
	} else if len(e.tree.followed) > 0 {
		e.follower.root = root
		err = e.follower.start(e.tree.followed, init.PID, e.tolerance == Strict)
	}
	if err == nil {
		err = e.policy.Namespace.Remount(root, e.tree.placement)
	}
	if err != nil {
		unix.Close(listener)
		return -1, 0, err
	}
	e.policy.Namespace.SetSettle(e.follower.settle)
	e.root = os.NewFile(uintptr(root), "root")
	return listener, pid, nil
}

// Parts returns what serves the calls of the program that Start has started.
func (e *Engine) Parts() brokered.Parts {
	handlers := brokered.Shared()
	handlers[syscalls.Exec] = func(*brokered.Call) error { return notify.ErrProceed } // the mounts are settled before each handler
	for _, operation := range e.onlyForHints {
		handlers[operation] = brokered.OnlyForInternet(handlers[operation])
	}
	return brokered.Parts{Handlers: handlers, Translator: translator{e.root}, Family: e.family, Network: e.gate}
}

// Close releases the mounts, and with them the program's private directories.
func (e *Engine) Close() {
	e.root.Close()
	e.gate.Close()
}
