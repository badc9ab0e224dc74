package brokered

import (
	"fmt"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/family"
	"nailgun/fsbroker/sandbox/internal/notify"
	"nailgun/internal/procfs"
)

// Device numbers: /dev/tty, /dev/ptmx, and the files of /dev/pts.
const (
	ttyMajor, ttyMinor, ptmxMinor = 5, 0, 2
	ptsMajor                      = 136
)

// openDevice opens a character device, minding the two whose meaning depends on who opens them.
func (c *Call) openDevice(file *broker.File, flags int) (int, error) {
	if file.Stat.Rdev == unix.Mkdev(ttyMajor, ttyMinor) {
		ours, _ := unix.Getsid(0)
		if theirs, _ := unix.Getsid(c.TID); theirs != ours {
			return c.openControllingTerminal(flags)
		}
	}
	fd, err := c.Reopen(file, flags)
	if err == nil && file.Stat.Rdev == unix.Mkdev(ttyMajor, ptmxMinor) {
		c.service.Translator.AddTerminal(fd)
	}
	return fd, err
}

// openControllingTerminal opens /dev/tty for a process that has started a session of its own.
func (c *Call) openControllingTerminal(flags int) (int, error) {
	device := controllingTerminal(c.TID)
	if unix.Major(device) != ptsMajor {
		return -1, unix.ENXIO
	}
	path := fmt.Sprint(c.service.Translator.RootPath(), "/dev/pts/", unix.Minor(device))
	fd, err := unix.Open(path, flags&^(unix.O_CREAT|unix.O_TRUNC)|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err == nil && (controllingTerminal(c.TID) != device || c.Pending() != nil) { // the number may be another terminal's by now
		unix.Close(fd)
		return -1, unix.ENXIO
	}
	return fd, err
}

// controllingTerminal returns the device number of a process's terminal, or 0.
func controllingTerminal(pid int) uint64 {
	process, _ := procfs.Of(pid).Process()
	return process.Terminal
}

// setForeground is tcsetpgrp. The terminal's signals must not be turned on another job.
func setForeground(c *Call) error {
	ours, _ := unix.Getsid(0)
	if theirs, err := unix.Getsid(c.TID); err != nil || theirs != ours {
		return proceedIf(err) // a session that was started inside holds no other process
	}
	var group int32
	if err := c.Read(c.Args[2], notify.BytesOf(&group)); err != nil {
		return err
	}
	file, err := c.File(c.Int(0))
	if err != nil {
		return err
	}
	if file.Type() != unix.S_IFCHR || file.Stat.Rdev != unix.Mkdev(ttyMajor, ttyMinor) && file.Stat.Rdev != controllingTerminal(c.TID) {
		return unix.ENOTTY
	}
	return withTerminal(func(terminal int, foreground uint32) error {
		c.service.firstForeground.CompareAndSwap(0, foreground)
		outside, err := c.service.Translator.ForegroundGroup(int(group))
		if err != nil {
			return err
		}
		return unix.IoctlSetPointerInt(terminal, unix.TIOCSPGRP, outside)
	})
}

// returnTerminal gives the terminal back to the job that had it, if a group inside took it and has ended.
// Under mounts, a shell cannot name that job.
func (s *Service) returnTerminal() {
	if first := s.firstForeground.Load(); first != 0 {
		_ = withTerminal(func(terminal int, foreground uint32) error { // the terminal or the job may be gone
			if len(family.Members(int(foreground))) > 0 {
				return nil
			}
			return unix.IoctlSetPointerInt(terminal, unix.TIOCSPGRP, int(first))
		})
	}
}

// withTerminal uses this process's controlling terminal, and the group that is in its foreground.
func withTerminal(use func(terminal int, foreground uint32) error) error {
	terminal, err := unix.Open("/dev/tty", unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return unix.ENOTTY
	}
	defer unix.Close(terminal)
	foreground, err := unix.IoctlGetUint32(terminal, unix.TIOCGPGRP)
	if err != nil {
		return err
	}
	return use(terminal, foreground)
}
