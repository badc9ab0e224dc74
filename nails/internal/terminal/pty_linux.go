package terminal

import (
	"context"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/nails/internal/process"
)

// Open makes a pseudo-terminal.
func Open() (master, slave *os.File, err error) {
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot open a pseudo-terminal: %w", err)
	}
	peer := -1
	if err = unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0); err == nil {
		peer, err = openSlave(fd)
	}
	if err != nil {
		unix.Close(fd)
		return nil, nil, fmt.Errorf("cannot open a pseudo-terminal: %w", err)
	}
	return os.NewFile(uintptr(fd), "pseudo-terminal"), os.NewFile(uintptr(peer), "pseudo-terminal"), nil
}

// CloseAfterSession closes a master once the leader of its session has ended, or after some seconds.
// A hang-up before that would send SIGHUP to the children that a program has left in the background.
func CloseAfterSession(master *os.File) {
	defer master.Close()
	var leader uint32
	if raw, err := master.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { leader, _ = unix.IoctlGetUint32(int(fd), unix.TIOCGSID) })
	}
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	process.AwaitExit(ctx, int(leader))
}

func openSlave(master int) (int, error) {
	fd, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(master), unix.TIOCGPTPEER, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC)
	if errno != 0 {
		return -1, errno
	}
	return int(fd), nil
}

// slaveState tells whether a process is within a read of the slave, and whether input waits there.
func slaveState(master int) (reader, unread bool) {
	slave, err := openSlave(master)
	if err != nil {
		return false, false
	}
	defer unix.Close(slave)
	// Waiting input is looked for first. Otherwise a reader could take its last input between the two looks, and seem to want more.
	unread = poll(slave, unix.POLLIN, 0)&unix.POLLIN != 0
	// A reader holds the terminal's read lock. Only that makes a read of no bytes fail.
	_, err = unix.Read(slave, nil)
	return err == unix.EAGAIN, unread //nolint:errorlint // a bare errno
}

// poll returns the events of one descriptor.
func poll(fd int, events int16, milliseconds int) int16 {
	fds := []unix.PollFd{{Fd: int32(fd), Events: events}}
	_, _ = unix.Poll(fds, milliseconds)
	return fds[0].Revents
}

// modes are the settings of a terminal that a pseudo-terminal has too.
type modes struct {
	input, output, local uint32
	characters           [19]uint8
}

func getModes(fd int) (modes, error) {
	t, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	return modes{t.Iflag, t.Oflag, t.Lflag, t.Cc}, err
}

func setModes(fd int, m modes) error {
	t, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil {
		return err
	}
	t.Iflag, t.Oflag, t.Lflag, t.Cc = m.input, m.output, m.local, m.characters
	return unix.IoctlSetTermios(fd, unix.TCSETS, t)
}

// external returns the modes with or without EXTPROC, under which a terminal neither echoes nor edits its input.
func (m modes) external(on bool) modes {
	m.local &^= unix.EXTPROC
	if on {
		m.local |= unix.EXTPROC
	}
	return m
}

// changed returns m with the changes that lead from before to after.
func (m modes) changed(before, after modes) modes {
	merge := func(own, before, after uint32) uint32 { return own&^(before^after) | after&(before^after) }
	m.input, m.output, m.local = merge(m.input, before.input, after.input), merge(m.output, before.output, after.output), merge(m.local, before.local, after.local)
	for i, c := range after.characters {
		if c != before.characters[i] {
			m.characters[i] = c
		}
	}
	return m
}

// ordinary reports whether lines are edited and echoed, as a shell leaves them for its commands.
func (m modes) ordinary() bool { return m.local&(unix.ICANON|unix.ECHO) == unix.ICANON|unix.ECHO }
