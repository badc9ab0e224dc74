package terminal

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/internal/caller"
	"nailgun/internal/procfs"
)

const (
	// No event tells that /dev/tty was opened or is being read, so the relay also looks at these intervals.
	closedTick = 50 * time.Millisecond
	openTick   = 10 * time.Millisecond
	// reactionTime is how long a program is given to act on input, and perhaps to exit, before it gets more.
	reactionTime = 25 * time.Millisecond
	// leaveTime is how long a reader that cannot be seen to sleep is given to return from the read that took its input.
	leaveTime = 250 * time.Millisecond
)

type relay struct {
	master, real int
	pid          int // the caller's
	stopped      atomic.Bool

	mirrored modes // what both terminals had at the last look
	behind   bool  // the program has set modes while the caller was in the background
	size     unix.Winsize
	// interactive says that the program has turned echo or editing off through /dev/tty,
	// and prompted that it has written the start of a line there.
	interactive, prompted bool
	// fed is when the program last got input, and signalled when the caller was last told to stop.
	fed, signalled time.Time
	// linesAhead counts the lines that have been shown, and that the master has yet to give.
	linesAhead int
}

// Relay connects a pseudo-terminal's master, which must not block, to the caller's terminal until stop is called.
func Relay(master *os.File, c *caller.Caller) (stop func(), err error) {
	r := &relay{pid: c.Process.PID}
	raw, err := master.SyscallConn()
	realRaw, realErr := c.Terminal.SyscallConn()
	if err = errors.Join(err, realErr); err == nil {
		err = errors.Join(raw.Control(func(fd uintptr) { r.master = int(fd) }), realRaw.Control(func(fd uintptr) { r.real = int(fd) }))
	}
	if err == nil {
		err = r.reset()
	}
	if err != nil {
		return nil, fmt.Errorf("cannot relay the terminal: %w", err)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		r.run(master, raw)
	}()
	return func() {
		r.stopped.Store(true)
		_ = master.SetReadDeadline(time.Unix(1, 0))
		<-done
	}, nil
}

// reset makes the pseudo-terminal a copy of the caller's, with nothing left of an earlier call.
func (r *relay) reset() (err error) {
	// A confined host may have sent any descriptor. Only the master of a pseudo-terminal can tell a terminal's number.
	if _, err = unix.IoctlGetUint32(r.master, unix.TIOCGPTN); err != nil {
		return err
	}
	if r.mirrored, err = getModes(r.real); err != nil {
		return err
	}
	r.mirrored = r.mirrored.external(false)
	// TCSETSF on a master drops the slave's unread input. Packet mode, set anew, then starts with no news.
	t, err := unix.IoctlGetTermios(r.master, unix.TCGETS)
	if err != nil {
		return err
	}
	err = errors.Join(
		unix.IoctlSetTermios(r.master, unix.TCSETSF, t), unix.IoctlSetInt(r.master, unix.TCFLSH, unix.TCIFLUSH),
		setModes(r.master, r.mirrored.external(true)),
		unix.IoctlSetPointerInt(r.master, unix.TIOCPKT, 0), unix.IoctlSetPointerInt(r.master, unix.TIOCPKT, 1),
	)
	r.copySize()
	return err
}

func (r *relay) run(master *os.File, raw syscall.RawConn) {
	for {
		_ = master.SetReadDeadline(time.Now().Add(closedTick))
		if r.stopped.Load() {
			break
		}
		// While nobody has the slave open, poll would return at once. Go's poller waits for a change.
		switch err := raw.Read(func(uintptr) bool { return r.copyOutput() }); {
		case err == nil:
			r.serveOpen()
		case !errors.Is(err, os.ErrDeadlineExceeded):
			return
		}
	}
	// A child that outlives the call could write for ever.
	for range 64 {
		r.copyOutput()
		if poll(r.master, unix.POLLIN, 0)&unix.POLLIN == 0 {
			break
		}
	}
}

// serveOpen relays while somebody has /dev/tty open.
func (r *relay) serveOpen() {
	for !r.stopped.Load() && r.copyOutput() {
		since := time.Since(r.fed)
		fds, wait := []unix.PollFd{{Fd: int32(r.master), Events: unix.POLLIN | unix.POLLPRI}}, openTick
		if since < reactionTime {
			wait = time.Millisecond
		}
		reader, unread := slaveState(r.master)
		// Only a blocked read shows for certain that input is wanted. A program that polls must also have changed the modes, or written a prompt.
		polls := since > reactionTime && (r.interactive || r.prompted && poll(r.real, unix.POLLIN, 0) != 0 && hasPoller(r.master))
		if !unread && (reader || polls) && r.mayUseTerminal(reader, unix.SIGTTIN) {
			fds = append(fds, unix.PollFd{Fd: int32(r.real), Events: unix.POLLIN})
		}
		_, _ = unix.Poll(fds, int(wait.Milliseconds()))
		if len(fds) == 1 || fds[0].Revents != 0 || fds[1].Revents == 0 {
			continue
		}
		if reader && since < leaveTime && !hasSleepingReader(r.master) {
			time.Sleep(time.Millisecond) // The reader may have been preempted on its way out of the last read.
			continue
		}
		r.copyInput(reader)
	}
}

// mayUseTerminal reports whether the caller is in the foreground. If not, and if the
// program insists, the caller is stopped with the signal that would stop the bare command.
func (r *relay) mayUseTerminal(insists bool, stop syscall.Signal) bool {
	process, alive := procfs.Of(r.pid).Process()
	// To signal a caller that has stopped, or is about to, could stop it again just as the shell resumes it.
	stopping := process.State == procfs.Stopped || time.Since(r.signalled) < time.Second
	if insists && !stopping && process.Group != process.Foreground && process.HasTerminal && process.Group > 1 {
		_ = syscall.Kill(-process.Group, stop)
		r.signalled = time.Now()
	}
	return alive && process.Group == process.Foreground
}

// copyOutput passes on new modes and then some output, and reports whether somebody has the slave open.
func (r *relay) copyOutput() (open bool) {
	var packet [4097]byte
	n, err := unix.Read(r.master, packet[:])
	r.copyModes()
	switch {
	case n <= 0:
		r.copySize()
		open = errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR)
		r.prompted = r.prompted && open
		return open
	case packet[0] == unix.TIOCPKT_DATA:
		r.write(r.withoutLinesAhead(packet[1:n]))
	case packet[0]&unix.TIOCPKT_FLUSHREAD != 0 && r.mayUseTerminal(true, unix.SIGTTOU):
		_ = unix.IoctlSetInt(r.real, unix.TCFLSH, unix.TCIFLUSH)
	}
	return true
}

// copyModes gives each terminal what has been changed on the other.
func (r *relay) copyModes() {
	own, ownErr := getModes(r.master)
	shown, shownErr := getModes(r.real)
	own, shown = own.external(false), shown.external(false)
	if ownErr != nil || shownErr != nil || own == r.mirrored && shown == own && !r.behind {
		return
	}
	// In the background, the terminal has the modes of another job.
	if !r.mayUseTerminal(own != r.mirrored, unix.SIGTTOU) {
		r.mirrored, r.behind = own, r.behind || own != r.mirrored
		return
	}
	if r.behind {
		r.mirrored, r.behind = shown, false
	}
	if own != r.mirrored {
		shown, r.interactive = shown.changed(r.mirrored, own), !own.ordinary()
		_ = setModes(r.real, shown) // It fails if the terminal has hung up, and then the call ends.
	}
	r.mirrored = shown
	if shown != own {
		r.interactive = r.interactive && !shown.ordinary()
		_ = setModes(r.master, shown.external(true))
	}
}

func (r *relay) copySize() {
	if size, err := unix.IoctlGetWinsize(r.real, unix.TIOCGWINSZ); err == nil && *size != r.size {
		r.size = *size
		_ = unix.IoctlSetWinsize(r.master, unix.TIOCSWINSZ, size)
	}
}

// write shows text that has come from the master.
func (r *relay) write(text []byte) {
	r.prompted = len(text) > 0 && !bytes.HasSuffix(text, []byte("\n"))
	if r.mirrored.output&(unix.OPOST|unix.ONLCR) == unix.OPOST|unix.ONLCR {
		// The caller's terminal will add the carriage returns once more.
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	}
	r.show(text)
}

func (r *relay) show(text []byte) {
	for len(text) > 0 {
		n, err := unix.Write(r.real, text)
		text = text[max(n, 0):]
		if err == nil || errors.Is(err, unix.EINTR) {
			continue
		}
		if _, alive := procfs.Of(r.pid).Process(); !alive || !errors.Is(err, unix.EAGAIN) {
			return
		}
		poll(r.real, unix.POLLOUT, int(closedTick.Milliseconds()))
	}
}

// copyInput passes on a line, or a key. A program that is not blocked in a read gets all the keys that wait.
func (r *relay) copyInput(reader bool) {
	const escape = 0x1b
	var input [4096]byte
	size := len(input)
	if reader && r.mirrored.local&unix.ICANON == 0 {
		size = 1
	}
	n, err := unix.Read(r.real, input[:size])
	switch {
	case errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR):
		return
	case n <= 0:
		// Under EXTPROC, this character on its own reads as the end of input.
		input[0], n = r.mirrored.characters[unix.VEOF], 1
	case size == 1 && input[0] == escape:
		// Programs tell a function key from the Escape key by how soon the rest follows.
		rest, _ := unix.Read(r.real, input[1:16])
		n += max(rest, 0)
	}
	if own, err := getModes(r.master); err == nil && own != own.external(true) {
		_ = setModes(r.master, own.external(true)) // The program has cleared EXTPROC, as "stty sane" does.
	}
	r.prompted = false
	if r.endsPassword(input[:n]) && (reader || r.awaitReader()) {
		r.feedPassword(input[:n])
	} else {
		_, _ = unix.Write(r.master, input[:n]) // The slave's queue was empty, so there is room.
	}
	r.fed = time.Now()
}
