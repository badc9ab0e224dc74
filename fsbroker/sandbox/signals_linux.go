package sandbox

import (
	"slices"
	"strconv"

	"golang.org/x/sys/unix"
)

// The calls here name a process, a process group or a descriptor's owner. They may name only those inside.

// Requests of ioctl that package unix does not name.
const (
	fioAsync  = 0x5452
	fioSetOwn = 0x8901
)

// A descriptorOwner is the kernel's f_owner_ex.
type descriptorOwner struct{ kind, id int32 }

// Kinds of descriptorOwner.
const (
	ownerProcess = 1
	ownerGroup   = 2
)

// inside fails for a process or thread outside. The kernel judges numbers that name none.
func (c *call) inside(pid int) error {
	switch {
	case pid <= 0 || c.sandbox.family.includes(pid):
		return nil
	case readStatus(pid) == "":
		return unix.ESRCH
	}
	return unix.EPERM
}

// proceedIf has the kernel make a call that passed its check.
func proceedIf(err error) error {
	if err != nil {
		return err
	}
	return errProceed
}

// onProcess takes a process or thread.
func onProcess(c *call) error { return proceedIf(c.inside(c.int(0))) }

// joinable tells whether a process inside may join a group or give it the terminal: it was made
// inside, or it is the job that the program started in.
func (c *call) joinable(group int) bool {
	return group == unix.Getpgrp() || c.sandbox.family.includesGroup(group)
}

// setpgid keeps processes out of other jobs, which the terminal would stop along with them.
func setpgid(c *call) error {
	if group := c.int(1); group > 0 && !c.joinable(group) {
		return unix.EPERM
	}
	return errProceed
}

// kill signals those members of a group that are inside, as the kernel would if it could tell them.
func kill(c *call) error {
	target, family := c.int(0), &c.sandbox.family
	if target > 0 || target < -1 && family.includesGroup(-target) {
		return proceedIf(c.inside(target))
	}
	var candidates []int
	switch target {
	case -1:
		self := c.process()
		candidates = slices.DeleteFunc(processes(), func(pid int) bool { return pid == self })
	case 0:
		group, _ := unix.Getpgid(c.tid)
		candidates = members(group)
	default:
		candidates = members(-target)
	}
	if err := c.pending(); err != nil {
		return err
	}
	result := error(unix.ESRCH)
	if len(candidates) > 0 && target != -1 {
		result = unix.EPERM
	}
	// All are picked out first, since the death of one moves its children about in the family.
	for _, pid := range slices.DeleteFunc(candidates, func(pid int) bool { return !family.includes(pid) }) {
		if err := family.signal(pid, unix.Signal(c.int(1))); result != nil {
			result = err
		}
	}
	return result
}

// pidfdSendSignal sends the signal itself, since another thread could replace the descriptor.
func pidfdSendSignal(c *call) error {
	return c.withCopy(c.int(0), func(pidfd int) error {
		pid, err := strconv.Atoi(readProc("/proc/self/fdinfo/" + strconv.Itoa(pidfd)).field("Pid"))
		switch {
		case err != nil:
			return unix.EBADF
		case c.int(3) != 0:
			return unix.EINVAL
		case pid <= 0:
			return unix.ESRCH
		}
		var info *unix.Siginfo
		if err = c.inside(pid); err == nil && c.args[2] != 0 {
			info = new(unix.Siginfo)
			err = c.read(c.args[2], bytesOf(info))
		}
		if err != nil {
			return err
		}
		return unix.PidfdSendSignal(pidfd, unix.Signal(c.int(1)), info, 0)
	})
}

// control serves the requests of fcntl and ioctl that choose who gets a signal. Their numbers do not overlap.
func control(c *call) error {
	request := uint32(c.args[1])
	if request == unix.TIOCSPGRP {
		return setForeground(c)
	}
	value := int32(c.args[2])
	if request == fioAsync || request == fioSetOwn || request == unix.SIOCSPGRP {
		if err := c.read(c.args[2], bytesOf(&value)); err != nil {
			return err
		}
	}
	return c.withCopy(c.int(0), func(fd int) error {
		flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
		switch request {
		case unix.F_SETSIG:
			return c.changeSignals(fd, unix.F_SETSIG, int(value))
		case unix.F_SETFL:
			return c.setFlags(fd, flags, int(value))
		case fioAsync:
			if value == 0 {
				return c.setFlags(fd, flags, flags&^unix.O_ASYNC)
			}
			return c.setFlags(fd, flags, flags|unix.O_ASYNC)
		}
		owner := descriptorOwner{ownerProcess, value}
		if request == unix.F_SETOWN_EX {
			if err := c.read(c.args[2], bytesOf(&owner)); err != nil {
				return err
			}
		} else if value < 0 {
			owner = descriptorOwner{ownerGroup, -value}
		}
		if err := c.ownerInside(owner); err != nil {
			return err
		}
		return pointerCall(unix.SYS_FCNTL, fd, unix.F_SETOWN_EX, &owner)
	})
}

func (c *call) ownerInside(owner descriptorOwner) error {
	if owner.kind == ownerGroup && owner.id > 0 && !c.sandbox.family.includesGroup(int(owner.id)) {
		return unix.EPERM
	}
	if owner.kind == ownerGroup {
		return nil
	}
	return c.inside(int(owner.id))
}

func (c *call) setFlags(fd, before, flags int) error {
	if flags&^before&unix.O_ASYNC == 0 {
		_, err := unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags)
		return err
	}
	if isTerminal(fd) {
		return unix.EPERM // the kernel would make the foreground job the owner, whichever it is
	}
	return c.changeSignals(fd, unix.F_SETFL, flags)
}

// changeSignals makes a request of fcntl, unless a process outside owns the descriptor and would get its signals.
func (c *call) changeSignals(fd, request, value int) error {
	var owner descriptorOwner
	err := pointerCall(unix.SYS_FCNTL, fd, unix.F_GETOWN_EX, &owner)
	if err == nil {
		err = c.ownerInside(owner)
	}
	if err == nil {
		_, err = unix.FcntlInt(uintptr(fd), request, value)
	}
	return err
}
