package sandbox

import (
	"maps"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
)

// Device numbers: /dev/tty, /dev/ptmx, and the files of /dev/pts.
const (
	ttyMajor, ttyMinor, ptmxMinor = 5, 0, 2
	ptsMajor                      = 136
)

// ownTerminals are the pseudo-terminals that were made inside. Each is held by a handle of its
// file in /dev/pts, which loses its name when the terminal is closed and its number is free again.
type ownTerminals struct {
	mu      sync.Mutex
	handles map[int]int
}

// add records the terminal whose master has just been opened.
func (o *ownTerminals) add(master int) {
	number, err := unix.IoctlGetUint32(master, unix.TIOCGPTN)
	if err != nil {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.forget(func(handle int) bool { return !hasName(handle) })
	if handle, err := unix.Open(terminalPath(number), unix.O_PATH|unix.O_CLOEXEC, 0); err == nil {
		o.handles[int(number)] = handle
	}
}

func (o *ownTerminals) forget(which func(handle int) bool) {
	maps.DeleteFunc(o.handles, func(_, handle int) bool { return which(handle) && unix.Close(handle) == nil })
}

func (o *ownTerminals) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.forget(func(int) bool { return true })
}

func terminalPath(number uint32) string { return "/dev/pts/" + strconv.Itoa(int(number)) }

func hasName(fd int) bool {
	var stat unix.Stat_t
	return unix.Fstat(fd, &stat) == nil && stat.Nlink > 0
}

// OwnsTerminal tells whether a pseudo-terminal was made inside.
func (c *call) OwnsTerminal(number int) bool {
	o := &c.sandbox.terminals
	o.mu.Lock()
	defer o.mu.Unlock()
	handle, ok := o.handles[number]
	return c.sandbox.root != nil || ok && hasName(handle)
}

// openDevice opens a character device, minding the two whose meaning depends on who opens them.
func (c *call) openDevice(file *broker.File, flags int) (int, error) {
	if file.Stat.Rdev == unix.Mkdev(ttyMajor, ttyMinor) {
		ours, _ := unix.Getsid(0)
		if theirs, _ := unix.Getsid(c.tid); theirs != ours {
			return c.openControllingTerminal(flags)
		}
	}
	fd, err := c.Reopen(file, flags)
	if err == nil && file.Stat.Rdev == unix.Mkdev(ttyMajor, ptmxMinor) && c.sandbox.root == nil {
		c.sandbox.terminals.add(fd)
	}
	return fd, err
}

// openControllingTerminal opens /dev/tty for a process that has started a session of its own.
func (c *call) openControllingTerminal(flags int) (int, error) {
	device := controllingTerminal(c.tid)
	if unix.Major(device) != ptsMajor {
		return -1, unix.ENXIO
	}
	fd, err := unix.Open(c.sandbox.rootPath()+terminalPath(unix.Minor(device)), flags&^(unix.O_CREAT|unix.O_TRUNC)|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err == nil && (controllingTerminal(c.tid) != device || c.pending() != nil) { // the number may be another terminal's by now
		unix.Close(fd)
		return -1, unix.ENXIO
	}
	return fd, err
}

// controllingTerminal returns the device number of a process's terminal, or 0.
func controllingTerminal(pid int) uint64 {
	const terminalField = 4 // counted from the state, which follows the command's name
	stat := string(readProc(procFile(pid, "stat")))
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:])
	if len(fields) <= terminalField {
		return 0
	}
	device, _ := strconv.ParseUint(fields[terminalField], 10, 32)
	return device
}

// setForeground is tcsetpgrp. The terminal's signals must not be turned on another job.
func setForeground(c *call) error {
	ours, _ := unix.Getsid(0)
	if theirs, err := unix.Getsid(c.tid); err != nil || theirs != ours {
		return proceedIf(err) // a session that was started inside holds no other process
	}
	var group int32
	if err := c.read(c.args[2], bytesOf(&group)); err != nil {
		return err
	}
	file, err := c.descriptor(c.int(0))
	if err != nil {
		return err
	}
	if file.Type() != unix.S_IFCHR || file.Stat.Rdev != unix.Mkdev(ttyMajor, ttyMinor) && file.Stat.Rdev != controllingTerminal(c.tid) {
		return unix.ENOTTY
	}
	return withTerminal(func(terminal int, foreground uint32) error {
		c.sandbox.firstForeground.CompareAndSwap(0, foreground)
		switch mounted := c.sandbox.root != nil; {
		case mounted && group != 0:
			return errProceed // only groups inside have a number there
		case mounted: // a shell gives the terminal back to the job that it started in
			group = int32(unix.Getpgrp())
		case group > 0 && !c.joinable(int(group)):
			return unix.EPERM
		}
		return unix.IoctlSetPointerInt(terminal, unix.TIOCSPGRP, int(group))
	})
}

// returnTerminal gives the terminal back to the job that had it, if a group inside took it and has ended.
// Under mounts, a shell cannot name that job.
func (s *Sandbox) returnTerminal() {
	if first := s.firstForeground.Load(); first != 0 {
		_ = withTerminal(func(terminal int, foreground uint32) error { // the terminal or the job may be gone
			if len(members(int(foreground))) > 0 {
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
