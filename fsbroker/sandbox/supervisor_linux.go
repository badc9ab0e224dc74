package sandbox

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"nailgun/protocol/fdmsg"
)

// supervisorMissing tells why the kernel cannot run the supervisor, if it is known before the start.
func (s *Sandbox) supervisorMissing() error {
	if s.landlock.missing == nil {
		return nil
	}
	return fmt.Errorf("cannot run the supervisor without Landlock: %w\n"+
		"hint: it needs Linux 6.1 with landlock in the kernel's lsm= list", s.landlock.missing)
}

// startSupervised starts a program whose every path call this process performs.
func (s *Sandbox) startSupervised(p program) (_ *running, err error) {
	if err := s.supervisorMissing(); err != nil {
		return nil, err
	}
	if s.private, err = newPrivateDir(); err == nil {
		err = s.ns.BackPrivate(s.private.root)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot make a private directory: %w\nhint: set TMPDIR to a writable directory", err)
	}
	if s.config.Loopback && !s.config.Net {
		if s.loopback, err = newLoopback(); err != nil {
			return nil, err
		}
	}
	r := restrictions{capabilities: s.keptCapabilities(), filter: s.supervisorFilter(), filterFlags: unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV}
	if r.ruleset, err = s.executeOnlyRules(); err != nil {
		return nil, err
	}
	defer unix.Close(r.ruleset)
	if err := s.family.adoptOrphans(); err != nil {
		return nil, err
	}
	// The child's execve waits until its listener is served.
	child, err := launch(0, func(script *script) {
		script.prepare(p)
		script.confine(r)
		script.execute(p)
	})
	if err != nil {
		return nil, err
	}
	started := &running{child: child, pid: child.pid, next: func() (unix.WaitStatus, error) { return s.nextStatus(child.pid) }}
	var lifeline fdmsg.Message
	if started.listener, _, err = child.receive(); err == nil {
		lifeline, err = tieToThisProcess(child.pid)
	}
	if err != nil {
		child.kill()
		child.close()
		return nil, err
	}
	s.tracer.ended = make(chan struct{})
	started.end = func() {
		close(s.tracer.ended)
		s.family.killAll()
		lifeline.Close()
	}
	return started, nil
}

// nextStatus waits for a child to stop or end. It reaps the others, and leaves ptrace's stops to the tracer.
func (s *Sandbox) nextStatus(pid int) (status unix.WaitStatus, err error) {
	for {
		switch who, err := unix.Wait4(-1, &status, unix.WUNTRACED, nil); {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return 0, os.NewSyscallError("wait", err)
		case !s.tracer.claim(who, status) && who == pid:
			return status, nil
		}
	}
}

// tieToThisProcess has the kernel kill a process as soon as the returned descriptors are closed, as
// they are when this process dies. They are the ends of a pipe, each set to send SIGKILL when the
// other closes. A parent-death signal would not do, since the process can clear it.
func tieToThisProcess(pid int) (fdmsg.Message, error) {
	ends := fdmsg.Message{FDs: make([]int, 2)}
	if err := unix.Pipe2(ends.FDs, unix.O_CLOEXEC); err != nil {
		return ends, os.NewSyscallError("pipe", err)
	}
	for _, fd := range ends.FDs {
		for _, request := range [][2]int{{unix.F_SETOWN, pid}, {unix.F_SETSIG, int(unix.SIGKILL)}, {unix.F_SETFL, unix.O_ASYNC}} {
			if _, err := unix.FcntlInt(uintptr(fd), request[0], request[1]); err != nil {
				ends.Close()
				return ends, fmt.Errorf("cannot tie the program to its supervisor: %w", err)
			}
		}
	}
	return ends, nil
}
