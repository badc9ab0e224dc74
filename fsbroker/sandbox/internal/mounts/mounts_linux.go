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
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/brokered"
	"nailgun/fsbroker/sandbox/internal/family"
	"nailgun/fsbroker/sandbox/internal/landlock"
	"nailgun/fsbroker/sandbox/internal/network"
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
	root   *os.File
	gate   *network.Gate
	family *family.Family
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
	go func() { searched <- findNonPublic(t.points) }()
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
	options := syscalls.Options{Net: e.policy.Net, Loopback: e.policy.Loopback, SignalsScoped: e.landlock.ScopesSignals(), Gaps: gaps}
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
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("pipe", err)
	}
	statuses := os.NewFile(uintptr(pipe[0]), "statuses")
	init, err := spawn.Start(namespaces, func(steps *spawn.Sequence) { e.write(steps, program, r, pipe[1]) })
	unix.Close(pipe[1])
	if err != nil {
		statuses.Close()
		return nil, err
	}
	// The program waits until it is followed, since its number is free again as soon as it ends.
	begin := sync.OnceFunc(init.Proceed)
	started := &spawn.Running{
		Child: init,
		Next: func() (unix.WaitStatus, error) {
			begin()
			return spawn.ReadStatus(statuses), nil
		},
		End: func() {
			init.Kill() // its end is that of every process inside
			statuses.Close()
		},
	}
	if started.Listener, started.PID, err = e.complete(init, r.Ruleset, denied); err != nil {
		started.End()
		init.Close()
		return nil, err
	}
	e.family = family.Below(init.PID)
	return started, nil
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
func (e *Engine) write(steps *spawn.Sequence, program *spawn.Program, r spawn.Restrictions, statuses int) {
	steps.Add("tie the sandbox to fsbroker", unix.SYS_PRCTL, unix.PR_SET_PDEATHSIG, int(unix.SIGKILL))
	for _, file := range [][2]string{
		{"setgroups", "deny"},
		{"uid_map", fmt.Sprintf("%d %[1]d 1", os.Geteuid())},
		{"gid_map", fmt.Sprintf("%d %[1]d 1", os.Getegid())},
	} {
		opened := steps.Add("open "+file[0], unix.SYS_OPENAT, unix.AT_FDCWD, "/proc/self/"+file[0], unix.O_WRONLY|unix.O_CLOEXEC)
		steps.Add("write "+file[0], unix.SYS_WRITE, opened, file[1], len(file[1]))
	}
	steps.Add("clear the umask", unix.SYS_UMASK, 0)
	terminal := e.tree.build(steps)
	steps.Send(steps.Add("open the root", unix.SYS_OPENAT, unix.AT_FDCWD, "/", unix.O_PATH|unix.O_CLOEXEC))
	if !e.policy.Net {
		up, _ := unix.NewIfreq("lo") // it fails only for a long name
		up.SetUint16(unix.IFF_UP)
		socket := steps.Add("make a socket", unix.SYS_SOCKET, unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC)
		steps.Add("start the loopback interface", unix.SYS_IOCTL, socket, unix.SIOCSIFFLAGS, up)
	}
	steps.Add("enter the working directory", unix.SYS_CHDIR, e.policy.Dir)
	for _, device := range e.tree.reopened {
		opened := steps.Add("open "+device.path, unix.SYS_OPENAT, unix.AT_FDCWD, device.path, device.flags|unix.O_NOCTTY|unix.O_CLOEXEC)
		steps.Add("pass "+device.path, unix.SYS_DUP3, opened, device.fd, 0)
	}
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
}

// complete does this process's part in the steps that write adds. It returns the program's listener and number.
func (e *Engine) complete(init *spawn.Child, ruleset int, denied uint64) (listener, pid int, err error) {
	root, _, err := init.Receive()
	if err != nil {
		return -1, 0, err
	}
	defer func() {
		if err != nil {
			unix.Close(root)
		}
	}()
	if err := e.tree.addRules(ruleset, root, denied); err != nil {
		return -1, 0, err
	}
	init.Proceed()
	if listener, pid, err = init.Receive(); err != nil {
		return -1, 0, err
	}
	if e.tree.awaitNonPublic() {
		err = errNonPublicFiles
	} else {
		err = e.policy.Namespace.Remount(root, e.tree.getsNewFilesystem)
	}
	if err != nil {
		unix.Close(listener)
		return -1, 0, err
	}
	e.root = os.NewFile(uintptr(root), "root")
	return listener, pid, nil
}

// Parts returns what serves the calls of the program that Start has started.
func (e *Engine) Parts() brokered.Parts {
	return brokered.Parts{Handlers: brokered.Shared(), Translator: translator{e.root}, Family: e.family, Network: e.gate}
}

// Close releases the mounts, and with them the program's private directories.
func (e *Engine) Close() {
	e.root.Close()
	e.gate.Close()
}
