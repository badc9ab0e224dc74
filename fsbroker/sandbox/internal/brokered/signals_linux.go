package brokered

import (
	"slices"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/family"
	"nailgun/fsbroker/sandbox/internal/notify"
	"nailgun/fsbroker/sandbox/internal/syscalls"
	"nailgun/internal/procfs"
	"nailgun/internal/sigaction"
)

// The calls here name a process, a process group or a descriptor's owner. They may name only those inside.

// A descriptorOwner is the kernel's f_owner_ex.
type descriptorOwner struct{ kind, id int32 }

// Kinds of descriptorOwner.
const (
	ownerProcess = 1
	ownerGroup   = 2
)

// checkInside fails for a process or thread outside. The kernel judges numbers that name none.
func (c *Call) checkInside(pid int) error {
	switch {
	case pid <= 0 || c.service.Family.Includes(pid):
		return nil
	case procfs.Of(pid).Status() == "":
		return unix.ESRCH
	}
	return unix.EPERM
}

// proceedIf has the kernel make a call that passed its check.
func proceedIf(err error) error {
	if err != nil {
		return err
	}
	return notify.ErrProceed
}

func onProcess(c *Call) error { return proceedIf(c.checkInside(c.Int(0))) }

// setpgid keeps processes out of other jobs, which the terminal would stop along with them.
func setpgid(c *Call) error {
	if group := c.Int(1); group > 0 && !c.service.Family.MayJoin(group) {
		return unix.EPERM
	}
	return notify.ErrProceed
}

// kill signals those members of a group that are inside, as the kernel would if it could tell them.
func kill(c *Call) error {
	target, inside := c.Int(0), c.service.Family
	if target > 0 || target < -1 && inside.IncludesGroup(-target) {
		return proceedIf(c.checkInside(target))
	}
	var candidates []int
	switch target {
	case -1:
		self := c.Process()
		candidates = slices.DeleteFunc(procfs.Processes(), func(pid int) bool { return pid == self })
	case 0:
		group, _ := unix.Getpgid(c.TID)
		candidates = family.Members(group)
	default:
		candidates = family.Members(-target)
	}
	if err := c.Pending(); err != nil {
		return err
	}
	result := error(unix.ESRCH)
	if len(candidates) > 0 && target != -1 {
		result = unix.EPERM
	}
	// All are picked out first, since the death of one moves its children about in the family.
	for _, pid := range slices.DeleteFunc(candidates, func(pid int) bool { return !inside.Includes(pid) }) {
		err := inside.Signal(pid, unix.Signal(c.Int(1)))
		if result != nil { // one success is enough
			result = err
		}
	}
	return result
}

// pidfdSendSignal sends the signal itself, since another thread could replace the descriptor.
func pidfdSendSignal(c *Call) error {
	return c.WithCopy(c.Int(0), func(pidfd int) error {
		pid, err := strconv.Atoi(procfs.Self.DescriptorInfo(pidfd).Text("Pid"))
		switch {
		case err != nil:
			return unix.EBADF
		case c.Int(3) != 0:
			return unix.EINVAL
		case pid <= 0:
			return unix.ESRCH
		}
		var info *unix.Siginfo
		err = c.checkInside(pid)
		if err == nil && c.Args[2] != 0 {
			info = new(unix.Siginfo)
			err = c.Read(c.Args[2], notify.BytesOf(info))
		}
		if err != nil {
			return err
		}
		return unix.PidfdSendSignal(pidfd, unix.Signal(c.Int(1)), info, 0)
	})
}

// control serves the requests of fcntl and ioctl that choose who gets a signal. Their numbers do not overlap.
func control(c *Call) error {
	request := uint32(c.Args[1])
	if request == unix.TIOCSPGRP {
		return setForeground(c)
	}
	value := int32(c.Args[2])
	if request == syscalls.FIOASYNC || request == syscalls.FIOSETOWN || request == unix.SIOCSPGRP {
		if err := c.Read(c.Args[2], notify.BytesOf(&value)); err != nil {
			return err
		}
	}
	return c.WithCopy(c.Int(0), func(fd int) error {
		flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
		switch request {
		case unix.F_SETSIG:
			return c.changeSignals(fd, unix.F_SETSIG, int(value))
		case unix.F_SETFL:
			return c.setFlags(fd, flags, int(value))
		case syscalls.FIOASYNC:
			if value == 0 {
				return c.setFlags(fd, flags, flags&^unix.O_ASYNC)
			}
			return c.setFlags(fd, flags, flags|unix.O_ASYNC)
		}
		owner := descriptorOwner{ownerProcess, value}
		if request == unix.F_SETOWN_EX {
			if err := c.Read(c.Args[2], notify.BytesOf(&owner)); err != nil {
				return err
			}
		} else if value < 0 {
			owner = descriptorOwner{ownerGroup, -value}
		}
		if err := c.checkOwnerInside(owner); err != nil {
			return err
		}
		return ownerRequest(fd, unix.F_SETOWN_EX, &owner)
	})
}

func (c *Call) checkOwnerInside(owner descriptorOwner) error {
	if owner.kind == ownerGroup && owner.id > 0 && !c.service.Family.IncludesGroup(int(owner.id)) {
		return unix.EPERM
	}
	if owner.kind == ownerGroup {
		return nil
	}
	return c.checkInside(int(owner.id))
}

// setFlags changes a descriptor's flags, and checks who would get its signals if that turns O_ASYNC on.
func (c *Call) setFlags(fd, before, flags int) error {
	if flags&^before&unix.O_ASYNC == 0 {
		_, err := unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags)
		return err
	}
	if _, err := unix.IoctlGetTermios(fd, unix.TCGETS); err == nil {
		return unix.EPERM // for a terminal, the kernel would make the foreground job the owner, whichever it is
	}
	return c.changeSignals(fd, unix.F_SETFL, flags)
}

// changeSignals makes a request of fcntl, unless a process outside owns the descriptor and would get its signals.
func (c *Call) changeSignals(fd, request, value int) error {
	var owner descriptorOwner
	err := ownerRequest(fd, unix.F_GETOWN_EX, &owner)
	if err == nil {
		err = c.checkOwnerInside(owner)
	}
	if err == nil {
		_, err = unix.FcntlInt(uintptr(fd), request, value)
	}
	return err
}

// ownerRequest makes a request of fcntl that takes a descriptorOwner.
func ownerRequest(fd, request int, owner *descriptorOwner) error {
	if _, _, errno := unix.Syscall(unix.SYS_FCNTL, uintptr(fd), uintptr(request), uintptr(unsafe.Pointer(owner))); errno != 0 {
		return errno
	}
	return nil
}

// restartFlag is SA_RESTART.
const restartFlag = 0x10000000

// setAction adds SA_RESTART to a handler for SIGCHLD. A signal that comes before
// this process has picked a call up interrupts it, and shells, whose children
// end at any moment, do not expect that of open or stat.
func setAction(c *Call) error {
	var action sigaction.Action
	if c.Args[1] != 0 && c.Read(c.Args[1], notify.BytesOf(&action)) == nil && action.Handler > sigaction.Ignore && action.Flags&restartFlag == 0 {
		action.Flags |= restartFlag
		_ = c.Write(c.Args[1], notify.BytesOf(&action)) // memory that is read-only stays as it is
	}
	return notify.ErrProceed
}
