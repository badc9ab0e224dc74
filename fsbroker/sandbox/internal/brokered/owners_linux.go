package brokered

import (
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/notify"
	"nailgun/fsbroker/sandbox/internal/syscalls"
)

// A descriptor can have an owner, which is the process or group that gets its signals. The requests here
// choose the owner, the signal or the occasion, and none of them may bring a signal to a process outside.

// A descriptorOwner is the kernel's f_owner_ex.
type descriptorOwner struct{ kind, id int32 }

// Kinds of descriptorOwner.
const (
	ownerProcess = 1
	ownerGroup   = 2
)

func ioctl(c *Call) error {
	request := uint32(c.Args[1])
	if request == unix.TIOCSPGRP {
		return setForeground(c)
	}
	if size, found := syscalls.TerminalChanges()[request]; found {
		return changeTerminal(c, request, size)
	}
	var value int32
	if err := c.Read(c.Args[2], notify.BytesOf(&value)); err != nil {
		return err
	}
	return c.WithCopy(c.Int(0), func(fd int) error {
		if request != syscalls.FIOASYNC {
			return c.setOwner(fd, ownerOf(value))
		}
		flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
		if value == 0 {
			return c.setFlags(fd, flags&^unix.O_ASYNC)
		}
		return c.setFlags(fd, flags|unix.O_ASYNC)
	})
}

func fcntl(c *Call) error {
	return c.WithCopy(c.Int(0), func(fd int) error {
		switch c.Int(1) {
		case unix.F_SETSIG:
			// A process outside could become the owner later, and would then get the signal that was chosen here.
			if c.Int(2) != 0 && c.isInherited(fd) {
				return unix.EPERM
			}
			return c.changeSignals(fd, unix.F_SETSIG, c.Int(2))
		case unix.F_SETFL:
			return c.setFlags(fd, c.Int(2))
		case unix.F_SETOWN:
			return c.setOwner(fd, ownerOf(int32(c.Int(2))))
		case unix.F_SETOWN_EX:
			var owner descriptorOwner
			if err := c.Read(c.Args[2], notify.BytesOf(&owner)); err != nil {
				return err
			}
			return c.setOwner(fd, owner)
		}
		// A lease or a watch belongs to the process that asks for it, so the kernel has to make the call. Another
		// thread could by then have put any inherited descriptor in the place of this one.
		if slices.ContainsFunc(append([]int{fd}, c.service.Inherited...), c.signalsOutside) {
			return unix.EPERM
		}
		return notify.ErrProceed
	})
}

// ownerOf reads the number that F_SETOWN takes.
func ownerOf(number int32) descriptorOwner {
	if number < 0 {
		return descriptorOwner{ownerGroup, -number}
	}
	return descriptorOwner{ownerProcess, number}
}

func (c *Call) setOwner(fd int, owner descriptorOwner) error {
	if err := c.checkOwnerInside(owner); err != nil {
		return err
	}
	return ownerRequest(fd, unix.F_SETOWN_EX, &owner)
}

// isInherited tells whether a descriptor's file is one that the program has inherited.
func (c *Call) isInherited(fd int) bool {
	var file, inherited unix.Stat_t
	return unix.Fstat(fd, &file) != nil || slices.ContainsFunc(c.service.Inherited, func(shared int) bool {
		return unix.Fstat(shared, &inherited) == nil && broker.SameFile(&file, &inherited)
	})
}

// signalsOutside tells whether a descriptor's owner is outside.
func (c *Call) signalsOutside(fd int) bool {
	var owner descriptorOwner
	return ownerRequest(fd, unix.F_GETOWN_EX, &owner) == nil && c.checkOwnerInside(owner) != nil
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
func (c *Call) setFlags(fd, flags int) error {
	before, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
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
	if c.signalsOutside(fd) {
		return unix.EPERM
	}
	_, err := unix.FcntlInt(uintptr(fd), request, value)
	return err
}

// ownerRequest makes a request of fcntl that takes a descriptorOwner.
func ownerRequest(fd, request int, owner *descriptorOwner) error {
	if _, _, errno := unix.Syscall(unix.SYS_FCNTL, uintptr(fd), uintptr(request), uintptr(unsafe.Pointer(owner))); errno != 0 {
		return errno
	}
	return nil
}
