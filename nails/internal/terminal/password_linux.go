package terminal

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/internal/procfs"
)

// Nothing echoes the Enter that ends a password, so the program writes a newline to /dev/tty, and goes on to print on its
// stdout. That is the caller's terminal itself, which no relay can reach first. So the pseudo-terminal's output is
// suspended before the program gets its line. The program then waits in its write, while the relay shows the text.

const (
	// longestAnswer bounds the text that is shown in this way, and answerTime the wait for the program's read and for its write.
	longestAnswer = 4096
	answerTime    = 2 * time.Second
	// mostLooks is how often a writer is looked for. One that is another user's, or does not call write, is never found.
	mostLooks = 25
)

// endsPassword reports whether some input completes a line that is not echoed.
func (r *relay) endsPassword(input []byte) bool {
	return r.mirrored.local&(unix.ECHO|unix.ECHONL) == 0 && bytes.HasSuffix(input, []byte("\n"))
}

// awaitReader reports whether a program that has just asked for a line comes to block in a read.
// One that polls instead may not expect a write to wait.
func (r *relay) awaitReader() (reader bool) {
	if r.mirrored.local&unix.ICANON == 0 || hasPoller(r.master) {
		return false
	}
	for began := time.Now(); !reader && r.mayWait(began); time.Sleep(time.Millisecond) {
		reader, _ = slaveState(r.master)
	}
	return reader
}

// mayWait reports whether the program still has /dev/tty open, and there is time left. A thread
// that polls may be waiting for that very terminal, so there is less time then.
func (r *relay) mayWait(began time.Time) bool {
	waited := time.Since(began)
	inTime := waited < leaveTime || waited < answerTime && !hasPoller(r.master)
	return inTime && !r.stopped.Load() && slices.ContainsFunc(sessionOf(r.master), readsTerminal)
}

// feedPassword gives input to a program that is blocked in a read, and shows its answer before the program can go on.
func (r *relay) feedPassword(input []byte) {
	slave, err := openSlave(r.master)
	if err == nil {
		defer unix.Close(slave)
		_ = unix.IoctlSetInt(slave, unix.TCXONC, unix.TCOOFF)
		defer func() { _ = unix.IoctlSetInt(slave, unix.TCXONC, unix.TCOON) }()
	}
	_, _ = unix.Write(r.master, input)
	for began, looks := time.Now(), 0; err == nil && looks < mostLooks && r.mayWait(began); time.Sleep(time.Millisecond) {
		r.copyOutput()
		// A writer holds the terminal's write lock. Only that makes a write of no bytes fail.
		if _, err := unix.Write(slave, nil); errors.Is(err, unix.EAGAIN) {
			if text, found := blockedText(r.master); found {
				r.showAhead(text)
				return
			}
			looks++
		} else if reader, unread := slaveState(r.master); reader && !unread && hasSleepingReader(r.master) {
			return // It wants more input first.
		}
	}
}

// showAhead shows whole lines that are yet to come from the master. Other text is left to come in its time.
func (r *relay) showAhead(text []byte) {
	if bytes.HasSuffix(text, []byte("\n")) {
		r.show(text)
		r.linesAhead += bytes.Count(text, []byte("\n"))
	}
}

// withoutLinesAhead drops from the master's output what showAhead has shown.
func (r *relay) withoutLinesAhead(text []byte) []byte {
	for found := true; found && r.linesAhead > 0; {
		if _, text, found = bytes.Cut(text, []byte("\n")); found {
			r.linesAhead--
		}
	}
	return text
}

// blockedText finds a thread that sleeps in a write to /dev/tty, and returns what that writes, or nil if it cannot be read.
func blockedText(master int) (text []byte, found bool) {
	for _, process := range sessionOf(master) {
		for _, thread := range process.Threads() {
			var number, fd int
			var address, size int64
			_, err := fmt.Sscanf(thread.Read("syscall"), "%d %v %v %v", &number, &fd, &address, &size)
			if err == nil && number == unix.SYS_WRITE && thread.Link(fmt.Sprint("fd/", fd)) == "/dev/tty" {
				return readMemory(thread, address, size), true
			}
		}
	}
	return nil, false
}

func readMemory(thread procfs.Dir, address, size int64) []byte {
	if size < 0 || size > longestAnswer {
		return nil
	}
	memory, err := os.Open(thread.Path("mem"))
	if err != nil {
		return nil
	}
	defer memory.Close()
	text := make([]byte, size)
	if _, err := memory.ReadAt(text, address); err != nil {
		return nil
	}
	return text
}
