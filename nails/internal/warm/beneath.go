package warm

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"nailgun/internal/caller"
	"nailgun/internal/procfs"
	"nailgun/internal/self"
	"nailgun/nails/internal/intercept"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm/account"
	"nailgun/nails/internal/warm/reason"
	"nailgun/protocol/ngp"
)

// This file is about the tools that run beneath a call: those that its command starts, at any depth. Package intercept makes
// each of them an ng, whose call comes to [Pool.ServeIntercepted] with the context that its parent has given it.

// claimTime is how long such an ng has to make its call.
const claimTime = time.Minute

var (
	errOnlyStarts  = reason.NoTool.Errorf("it only starts other programs; the tools among those are counted under their own names")
	errNoOwnTool   = reason.NoTool.Errorf("the script did not execute a tool as its own; any that it starts are counted under their own names")
	errFirstInner  = reason.FirstCall.Errorf("another program started it, and it has not been seen to run to its end before")
	errConfinedRun = errors.New("it is confined, so the tools that it starts run cold")
)

// A root is what the calls beneath a followed command need to know of it.
type root struct {
	// session and ignored are what a program inherits from the command if nothing detaches it. The session is nil
	// if it is unknown. It is 0 where its leader is outside the process namespace, as in many containers.
	session *int
	ignored caller.Attributes
	// counter and settings are set if the command is a script, which may be the launcher of a tool.
	counter  *counter
	settings process.Settings
}

// A foundTool is a process that has been made an ng.
type foundTool struct {
	root *root
	intercept.Origin
}

func (p *Pool) isTool(path string) bool {
	return slices.ContainsFunc(p.runtimes, func(runtime Runtime) bool { return runtime.IsLauncher(path) })
}

// treeFor returns what to do with the tools beneath a program, or why they cannot be given workers.
func (p *Pool) treeFor(ctx context.Context, program process.Program, r *root) (tree intercept.Tree, err error) {
	var socket string
	switch c := program.Caller; {
	case program.Sandbox != nil:
		err = errConfinedRun
	case c == nil:
		socket, err = caller.InnerSocket(ctx)
	default:
		socket, err, r.ignored = c.Socket, cmp.Or(c.Foreign, c.Inexact), c.Attributes
	}
	return intercept.Tree{
		Path: self.PathForOthers(), Words: []string{"nailgun", caller.InterceptedFlag, socket},
		Found: func(pid int, origin intercept.Origin) {
			found := &foundTool{r, origin}
			p.found.Store(pid, found)
			time.AfterFunc(claimTime, func() { p.found.CompareAndDelete(pid, found) })
		},
	}, err
}

// serveStarter runs a command that starts other programs, as it is, and follows it.
func (p *Pool) serveStarter(ctx context.Context, call *ngp.Call, program process.Program, isScript bool) int {
	counter, r, why := p.counter(call.Command), &root{}, errOnlyStarts
	if isScript {
		r.counter, r.settings, why = counter, program.Settings, errNoOwnTool
	}
	cold := func(call *ngp.Call, why error) int {
		counter.count(why)
		if program.Explain {
			explain(call.Stderr, call.Command, "cold", time.Time{}, reason.Context.Wrap(why))
		}
		return runCold(ctx, call, program)
	}
	tree, err := p.treeFor(ctx, program, r)
	if err != nil {
		return cold(call, err)
	}
	counter.count(why)
	if c := program.Caller; c != nil {
		r.session = &c.Process.Session
		if err := p.follower.Follow(c.Process.PID, tree); err != nil {
			return cold(call, err)
		}
		return process.HandBack(ctx, program, caller.ExecuteFollowed)
	}
	return process.OnFiles(call, func(call *ngp.Call) int {
		code, err := p.follower.Run(ctx, call, program, tree)
		if err != nil {
			return cold(call, err)
		}
		return code
	})
}

// ServeIntercepted runs a tool that a followed program was about to execute.
func (p *Pool) ServeIntercepted(ctx context.Context, call *ngp.Call, program process.Program) int {
	entry, _ := p.found.LoadAndDelete(program.Caller.Process.PID)
	found, _ := entry.(*foundTool)
	if found == nil {
		return runCold(ctx, call, program)
	}
	ctx = process.Inherit(ctx, program.Caller)
	request := p.recognize(program)
	// A script that ends in a tool, or runs one that has no name of its own, is that tool's launcher. Its call is the tool's.
	if r := found.root; r.counter != nil && (found.IsRoot || found.ViaShells && request.name() == "") {
		program.Settings = r.settings
		request = p.recognize(program)
		request.counter = r.counter
	} else {
		name := cmp.Or(request.name(), filepath.Base(cmp.Or(found.Script, program.Path)))
		defer p.Begin(name)()
		request.counter, request.inner = p.counter(name), true
	}
	request.reason = cmp.Or(reason.Context.Wrap(program.Caller.Foreign), found.root.detached(call, program.Caller), request.reason)
	return p.serve(ctx, call, program, request)
}

// detached tells why a program seems meant to run by itself, or returns nil. A daemon must
// not depend on the server, and the kernel's job control does not reach into a worker.
func (r *root) detached(call *ngp.Call, c *caller.Caller) error {
	newlyIgnored := func(sig syscall.Signal) bool { return c.Attributes.Ignores(sig) && !r.ignored.Ignores(sig) }
	switch process := c.Process; {
	case newlyIgnored(syscall.SIGINT), // as a shell without job control arranges for it
		process.Group == process.PID && process.HasTerminal && process.Group != process.Foreground && call.Terminal[0]:
		return reason.Daemon.Errorf("it runs in the background")
	case newlyIgnored(syscall.SIGHUP), r.session != nil && process.Session != *r.session:
		return reason.Daemon.Errorf("it is started as a daemon")
	}
	return nil
}

// Most tools start no programs, and are better left without a tracer. So a tool is followed only once it has been seen with
// a child that runs a program: from that moment in the present call, and from the beginning in later ones.
// A look can miss a brief child, so a call that is to explain each tool is always followed.

const (
	// The pauses between looks for such a child grow from the first of these to the last.
	firstLook = 8 * time.Millisecond
	lastLook  = 250 * time.Millisecond
)

// followTool follows the process that runs the attempt's tool if that starts programs, until ctx ends or stop is called.
// The worker is nil for a tool that runs in ng's place, where it may not have been executed yet.
func (a *attempt) followTool(ctx context.Context, pid int, worker *Worker) (stop func()) {
	if a.program.Sandbox != nil || worker != nil && worker.followed.Load() {
		return func() {}
	}
	tool := a.toolAccount()
	known := tool.StartsPrograms()
	if (known || a.program.Explain) && worker != nil {
		_ = a.attach(ctx, pid, worker) // Without that, the tools beneath it run bare.
		return func() {}
	}
	watch, cancel := context.WithCancel(a.pool.ctx)
	first := time.AfterFunc(firstLook, func() {
		began, _ := procfs.Of(pid).Process()
		for pause := firstLook; watch.Err() == nil; pause = min(pause+pause/4, lastLook) {
			if now, seen := procfs.Of(pid).Process(); !seen || now.ID != began.ID || now.State == procfs.Zombie {
				return
			}
			if !known && hasExecutedChild(procfs.Of(pid)) {
				known = true
				tool.NoteStartsPrograms()
			}
			if known && !errors.Is(a.attach(ctx, pid, worker), intercept.ErrNoTool) {
				return
			}
			time.Sleep(pause)
		}
	})
	return func() {
		first.Stop()
		cancel()
	}
}

// toolAccount returns the account that says whether the attempt's tool starts programs.
func (a *attempt) toolAccount() *account.Tool {
	if a.account != nil {
		return a.account
	}
	// No worker can run it, so only its command line tells it from others.
	return a.pool.accounts.Tool(KeyOf([]string{a.program.Path}, a.program.Args))
}

// treeBeneathTool is treeFor for the attempt's tool, which runs in the given session.
func (a *attempt) treeBeneathTool(ctx context.Context, session int) (intercept.Tree, error) {
	tree, err := a.pool.treeFor(ctx, a.program, &root{session: &session})
	tool, found := a.toolAccount(), tree.Found
	tree.Found = func(pid int, origin intercept.Origin) {
		tool.NoteStartsPrograms()
		found(pid, origin)
	}
	return tree, err
}

// hasExecutedChild reports whether a process has a child that is more than a fork of it.
func hasExecutedChild(parent procfs.Dir) bool {
	return slices.ContainsFunc(parent.Children(), func(pid int) bool {
		child := procfs.Of(pid)
		args := child.Args()
		return args != nil && !strings.HasPrefix(child.Read("comm"), idleName) && !slices.Equal(args, parent.Args())
	})
}

// attach traces a running tool. A worker that runs calls in its own process stays traced for as long as it lives.
func (a *attempt) attach(ctx context.Context, pid int, worker *Worker) error {
	running, _ := procfs.Of(pid).Process()
	tree, err := a.treeBeneathTool(ctx, running.Session)
	if err != nil {
		return err
	}
	if worker == nil || worker.way == Forked {
		return a.pool.follower.Attach(pid, tree, nil)
	}
	if !process.CanAwaitExit() || worker.followed.Swap(true) {
		return nil
	}
	return a.pool.follower.Attach(pid, tree, func(status syscall.WaitStatus) { worker.reaped <- status })
}
