package brokered

import (
	"fmt"
	"unsafe"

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
	if !c.service.hasForeground() {
		return c.refuseInBackground()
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

// changeTerminal keeps the program from changing the terminal while another job has it. The kernel would allow
// that to a process which ignores SIGTTOU or has left the session, and a new size or key can signal the other job.
func changeTerminal(c *Call, request uint32, size int) error {
	if c.service.hasForeground() {
		return notify.ErrProceed
	}
	// The request is made here, since another thread could put the terminal in the place of the descriptor.
	return c.WithCopy(c.Int(0), func(fd int) error {
		ours, _ := unix.Getsid(0)
		if session, err := unix.IoctlGetUint32(fd, unix.TIOCGSID); err == nil && int(session) == ours {
			return c.refuseInBackground()
		}
		c.Relieve() // some requests wait for the output to be sent
		if size == 0 {
			return unix.IoctlSetInt(fd, uint(request), c.Int(2))
		}
		argument := make([]byte, size)
		if err := c.Read(c.Args[2], argument); err != nil {
			return err
		}
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), uintptr(request), uintptr(unsafe.Pointer(&argument[0]))); errno != 0 {
			return errno
		}
		return nil
	})
}

// hasForeground tells whether the terminal is with the job that the program started in, or with a group inside.
func (s *Service) hasForeground() bool {
	self, _ := procfs.Self.Process()
	// A group that has ended was one inside if the terminal was inside before, as when a shell's command has ended.
	has := self.HasTerminal && (s.Family.MayJoin(self.Foreground) || s.hadForeground.Load() && len(family.Members(self.Foreground)) == 0)
	s.hadForeground.Store(has)
	return has
}

// refuseInBackground stops the caller's job as the kernel would, so that the call is made again once the job is
// continued. Where SIGTTOU would not stop the caller, the call fails.
func (c *Call) refuseInBackground() error {
	const bit = 1 << (unix.SIGTTOU - 1)
	status := procfs.Of(c.TID).Status()
	ignored, _ := status.Number("SigIgn", 16)
	blocked, _ := status.Number("SigBlk", 16)
	group, err := unix.Getpgid(c.TID)
	process := c.Process()
	if err != nil || (ignored|blocked)&bit != 0 || family.IsOrphaned(group) || c.Pending() != nil {
		return unix.EIO
	}
	// Only a thread that has a signal of its own pending restarts its call.
	if unix.Tgkill(process, c.TID, unix.SIGTTOU) != nil {
		return unix.EIO
	}
	_ = unix.Kill(-group, unix.SIGTTOU)
	return notify.Restart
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
