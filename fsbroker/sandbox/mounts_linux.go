package sandbox

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
)

// Under mounts, this process forks an init process into new namespaces. That builds the tree and forks the
// program. This process stays outside, and still brokers the few calls that mounts cannot judge.

const (
	setID         = unix.S_ISUID | unix.S_ISGID
	landlockRead  = unix.LANDLOCK_ACCESS_FS_READ_FILE
	landlockWrite = unix.LANDLOCK_ACCESS_FS_WRITE_FILE
)

// guards say how the rights that a tree of mounts leaves open are taken away.
type guards struct {
	landlockRights uint64 // those that Landlock is to deny outside the grants
	writes, reads  bool   // such opens are brokered
	attributes     bool   // changes to modes, owners, times and sizes are brokered
}

// guards uses Landlock where that is enough, since it costs less than the supervisor.
func (t *tree) guards(l landlock) (g guards) {
	g.attributes = t.exposes || t.receives
	if l.version < landlockRefer { // the first version would forbid renaming between directories
		g.writes, g.reads = true, t.hidesContent
		return g
	}
	// A read-only mount does not keep a FIFO or a device from being written.
	g.landlockRights = landlockWrite | unix.LANDLOCK_ACCESS_FS_REFER
	if g.writes = t.nestsReadOnly || t.readsNameless || t.receives; t.hidesContent {
		g.landlockRights |= landlockRead
	}
	return g
}

// startMounted starts a program in a tree of mounts. Without a program, it only tries all the steps before the exec.
func (s *Sandbox) startMounted(t *tree, p *program) (_ *running, err error) {
	g := t.guards(s.landlock)
	r := restrictions{ruleset: -1, filter: s.mountsFilter(g), filterFlags: killableWait()}
	if g.landlockRights != 0 {
		if r.ruleset, err = s.landlock.newRuleset(g.landlockRights); err != nil {
			return nil, err
		}
		defer unix.Close(r.ruleset)
	}
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("pipe", err)
	}
	statuses := os.NewFile(uintptr(pipe[0]), "statuses")
	namespaces := uintptr(unix.CLONE_NEWUSER | unix.CLONE_NEWNS | unix.CLONE_NEWPID | unix.CLONE_NEWIPC)
	if !s.config.Net {
		namespaces |= unix.CLONE_NEWNET
	}
	init, err := launch(namespaces, func(script *script) { s.writeMounted(script, t, p, r, pipe[1]) })
	if unix.Close(pipe[1]); err != nil {
		statuses.Close()
		return nil, err
	}
	started := &running{child: init, end: func() {
		init.kill() // its end is that of every process inside
		statuses.Close()
	}}
	root, _, err := init.receive()
	if err == nil {
		s.root = os.NewFile(uintptr(root), "root")
		err = t.addRules(r.ruleset, root, g.landlockRights)
	}
	if err == nil {
		init.proceed()
		started.listener, started.pid, err = init.receive()
	}
	if err == nil && t.awaitClosed() {
		unix.Close(started.listener)
		err = errClosedFiles
	}
	if err == nil {
		err = s.ns.Remount(root, t.isFresh)
	}
	if err != nil {
		started.end()
		init.close()
		s.root.Close()
		s.root = nil
		return nil, err
	}
	s.family.ancestor = init.pid
	// The program waits until it is followed, since its number is free again as soon as it ends.
	begin := sync.OnceFunc(init.proceed)
	started.next = func() (unix.WaitStatus, error) {
		begin()
		var status [4]byte
		if _, err := io.ReadFull(statuses, status[:]); err != nil {
			return unix.WaitStatus(unix.SIGKILL), nil //nolint:nilerr // init was killed, and the program with it
		}
		return unix.WaitStatus(binary.NativeEndian.Uint32(status[:])), nil
	}
	return started, nil
}

func (s *Sandbox) writeMounted(script *script, t *tree, p *program, r restrictions, statuses int) {
	script.add("tie the sandbox to its supervisor", unix.SYS_PRCTL, unix.PR_SET_PDEATHSIG, int(unix.SIGKILL))
	for _, file := range [][2]string{
		{"setgroups", "deny"},
		{"uid_map", fmt.Sprintf("%d %[1]d 1", os.Geteuid())},
		{"gid_map", fmt.Sprintf("%d %[1]d 1", os.Getegid())},
	} {
		opened := script.add("open "+file[0], unix.SYS_OPENAT, unix.AT_FDCWD, "/proc/self/"+file[0], unix.O_WRONLY|unix.O_CLOEXEC)
		script.add("write "+file[0], unix.SYS_WRITE, opened, file[1], len(file[1]))
	}
	script.add("clear the umask", unix.SYS_UMASK, 0)
	var held any = statuses
	if holder := t.build(script); holder != nil {
		held = holder
	}
	script.handOver(script.add("open the root", unix.SYS_OPENAT, unix.AT_FDCWD, "/", unix.O_PATH|unix.O_CLOEXEC))
	if !s.config.Net {
		up, _ := unix.NewIfreq("lo") // it fails only for a long name
		up.SetUint16(unix.IFF_UP)
		socket := script.add("make a socket", unix.SYS_SOCKET, unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC)
		script.add("start the loopback interface", unix.SYS_IOCTL, socket, unix.SIOCSIFFLAGS, up)
	}
	script.add("enter the working directory", unix.SYS_CHDIR, s.cwd)
	for _, device := range t.reopened {
		opened := script.add("open "+device.path, unix.SYS_OPENAT, unix.AT_FDCWD, device.path, device.flags|unix.O_NOCTTY|unix.O_CLOEXEC)
		script.add("pass "+device.path, unix.SYS_DUP3, opened, device.fd, 0)
	}
	if p != nil {
		script.prepare(*p)
	}
	// A fork without threads ignores its last two arguments, so they carry what init keeps.
	script.add("fork the program", unix.SYS_CLONE, int(unix.SIGCHLD), 0, 0, 0, statuses, held).becomesInit = true
	script.pause()
	script.confine(r)
	script.pause()
	if p != nil {
		script.execute(*p)
	}
}

// addRules lets Landlock allow reading inside, writing in the writable grants, and what the inherited descriptors allow anyway.
func (t *tree) addRules(ruleset, root int, handled uint64) error {
	if ruleset < 0 {
		return nil
	}
	var failures []error
	allow := func(fd int, rights uint64) {
		if rights &= handled; rights != 0 {
			failures = append(failures, allowBeneath(ruleset, fd, rights))
		}
	}
	allow(root, landlockRead)
	for _, f := range t.foreign {
		allow(f.fd, [...]uint64{landlockRead, landlockWrite, landlockRead | landlockWrite, 0}[f.flags&unix.O_ACCMODE])
	}
	for _, p := range t.points {
		if !p.Access.Writable() && p.Access != broker.OwnProc {
			continue
		}
		fd, err := unix.Openat2(root, p.Path[1:], &unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS})
		if err != nil {
			return fmt.Errorf("cannot open %q: %w", p.Path, err)
		}
		if kind := p.Stat.Mode & unix.S_IFMT; kind == 0 || kind == unix.S_IFDIR {
			allow(fd, handled)
		} else {
			allow(fd, landlockRead|landlockWrite)
		}
		unix.Close(fd)
	}
	return errors.Join(failures...)
}

// killableWait returns the flag that keeps a signal from repeating a brokered call, if the kernel knows it.
func killableWait() int {
	const flags = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER | unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
	if _, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, 0); errno == unix.EINVAL {
		return 0
	}
	return unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
}

// mountsFilter hands the supervisor only the calls that the mounts and Landlock cannot judge.
func (s *Sandbox) mountsFilter(g guards) code {
	// Mounts do not know a socket in a read-only grant from another, nor a whiteout from a FIFO.
	always := callsNamed("connect", "mknod")
	if s.config.Net {
		always = append(always, unix.SYS_BIND, unix.SYS_LISTEN, unix.SYS_GETSOCKNAME)
	}
	if g.attributes {
		always = slices.Concat(always, callsNamed("chmod", "chown", "utime", "setxattr", "removexattr", "truncate"))
	}
	rules := among(notify(), always...)
	for _, call := range chmodCalls() {
		rules = append(rules, on(call.number, arg(call.mode), when(unix.BPF_JSET, setID, notify()), allow())...)
	}
	for _, call := range openCalls() {
		rules = append(rules, on(call.number, g.openRules(call))...)
	}
	if g.writes {
		rules = append(rules, childSignalRule()...)
	}
	if !s.landlock.scopesSignals() { // of all outside, only the program's own job can be named
		rules = slices.Concat(rules, on(unix.SYS_KILL, arg(0), among(notify(), 0), allow()), asyncRules())
	}
	internet := s.config.Net || s.config.Loopback
	return s.buildFilter(slices.Concat(rules,
		priorityRules(allow()),
		passing(unix.SYS_IOCTL, arg(1), among(notify(), unix.TIOCSPGRP)),
		on(unix.SYS_RENAMEAT2, arg(4), when(unix.BPF_JSET, unix.RENAME_WHITEOUT, refuse(unix.EINVAL)), allow()),
		on(unix.SYS_SOCKET, socketRules(internet, internet))))
}

// openRules hand on an open that would make a set-id file, or that needs one of the guards.
func (g guards) openRules(call modeCall) code {
	const creating = unix.O_CREAT | unix.O_TMPFILE&^unix.O_DIRECTORY
	flags := arg(call.mode - 1)
	if call.fixedFlags != 0 {
		flags = code{{Code: unix.BPF_LD | unix.BPF_IMM, K: call.fixedFlags}}
	}
	rules := slices.Concat(flags,
		when(unix.BPF_JSET, unix.O_PATH, allow()),
		when(unix.BPF_JSET, creating, slices.Concat(arg(call.mode), when(unix.BPF_JSET, setID, notify()), flags)),
		// These never open a file that exists, except for a directory.
		when(unix.BPF_JSET, unix.O_DIRECTORY, allow()),
		masked(unix.O_CREAT|unix.O_EXCL), among(allow(), unix.O_CREAT|unix.O_EXCL), flags)
	if g.reads {
		return append(rules, notify()...)
	}
	if g.writes {
		rules = append(rules, when(unix.BPF_JSET, unix.O_ACCMODE, notify())...)
	}
	if g.attributes { // Landlock takes this for reading
		rules = slices.Concat(rules, masked(unix.O_ACCMODE|unix.O_TRUNC), among(notify(), unix.O_RDONLY|unix.O_TRUNC))
	}
	return append(rules, allow()...)
}
