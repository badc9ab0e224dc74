// Package streams gives a call's stdin, stdout and stderr the form of files, which a process needs.
// A client on TCP sends them as chunks, and then they become pipes. Start at [Open].
package streams

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/mattn/go-isatty"
	"golang.org/x/sys/unix"

	"nailgun/protocol/ngp"
)

const (
	// A copy starts with a small buffer, since most calls move little and many may be open.
	firstBuffer = 4 << 10
	lastBuffer  = 256 << 10
)

// Streams is a call's stdin, stdout and stderr as files that a process can be given:
// the client's own, or else pipes that are copied from and to its chunks.
type Streams struct {
	// Files stay open until Close.
	Files [3]*os.File

	call    *ngp.Call
	ends    []*os.File // our ends of the pipes: stdin's, then the outputs'
	outputs sync.WaitGroup

	mu      sync.Mutex // held while input is being written
	written int64      // input that has gone into the pipe
}

// Open provides the files. Close them when the process has ended.
func Open(call *ngp.Call) (*Streams, error) {
	if call.Files != nil {
		return &Streams{Files: [3]*os.File(call.Files)}, nil
	}
	s := &Streams{call: call}
	for fd := range s.Files {
		if fd == 2 && call.Merged {
			s.Files[2] = s.Files[1]
			break
		}
		theirs, ours, err := pipe(fd)
		if err == nil && fd == 0 && call.NoStdin {
			// The program is given the pipe's writing end, so that a read fails as on the caller's own stdin.
			theirs, ours = ours, theirs
		}
		if err != nil {
			s.closeAll()
			return nil, fmt.Errorf("cannot make a pipe: %w", err)
		}
		s.Files[fd], s.ends = theirs, append(s.ends, ours)
	}
	if !call.NoStdin {
		go s.copyInput(s.ends[0])
	}
	for i, from := range s.ends[1:] {
		s.outputs.Go(func() { copyOutput([]io.Writer{call.Stdout, call.Stderr}[i], from) })
	}
	return s, nil
}

// Terminals returns the digits of the streams that are terminals.
func Terminals(files []*os.File) (digits string) {
	for i, file := range files {
		// Fd would change the blocking mode, which the caller's shell shares.
		if raw, err := file.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) {
				if isatty.IsTerminal(fd) {
					digits += strconv.Itoa(i)
				}
			})
		}
	}
	return digits
}

// pipe makes a pipe whose one end blocks, as a process expects of fd, and whose other does not.
func pipe(fd int) (theirs, ours *os.File, err error) {
	var ends [2]int
	syscall.ForkLock.RLock()
	if err = syscall.Pipe(ends[:]); err == nil {
		syscall.CloseOnExec(ends[0])
		syscall.CloseOnExec(ends[1])
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, nil, err
	}
	if fd != 0 {
		ends[0], ends[1] = ends[1], ends[0]
	}
	_ = syscall.SetNonblock(ends[1], true)
	return os.NewFile(uintptr(ends[0]), "pipe"), os.NewFile(uintptr(ends[1]), "pipe"), nil
}

// copyInput ends when the input does, or the call.
func (s *Streams) copyInput(to *os.File) {
	for buffer := make([]byte, firstBuffer); ; {
		n, err := s.call.Stdin.Read(buffer)
		s.mu.Lock()
		written, writeErr := to.Write(buffer[:n])
		s.written += int64(written)
		s.mu.Unlock()
		// After any other error the pipe stays open: cut-off input must not look complete.
		if errors.Is(err, io.EOF) {
			_ = to.Close()
		}
		if err != nil || writeErr != nil {
			return
		}
		buffer = grown(buffer, n)
	}
}

// copyOutput copies until the pipe's deadline is set, and then what is in it at that moment.
func copyOutput(to io.Writer, from *os.File) {
	defer from.Close()
	for buffer := make([]byte, firstBuffer); ; {
		n, err := from.Read(buffer)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			_ = from.SetReadDeadline(time.Time{})
			if waiting := bytesWaiting(from); waiting > 0 {
				_, _ = io.CopyN(to, from, int64(waiting))
			}
		}
		if err != nil {
			return
		}
		if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
		buffer = grown(buffer, n)
	}
}

func grown(buffer []byte, used int) []byte {
	if used == len(buffer) && used < lastBuffer {
		return make([]byte, 4*used)
	}
	return buffer
}

func bytesWaiting(pipe *os.File) (n int) {
	if raw, err := pipe.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { n, _ = unix.IoctlGetInt(int(fd), ioctlBytesWaiting) })
	}
	return n
}

// Close delivers all output written so far, and gives back unused input. It does
// not wait for a pipe's end, which a child left in the background may hold.
func (s *Streams) Close() {
	if s.call == nil {
		return
	}
	_ = s.ends[0].Close()
	s.mu.Lock()
	s.call.Used(s.written - int64(bytesWaiting(s.Files[0])))
	s.mu.Unlock()
	for _, from := range s.ends[1:] {
		_ = from.SetReadDeadline(time.Unix(1, 0))
	}
	s.outputs.Wait()
	s.closeAll()
}

func (s *Streams) closeAll() {
	for _, file := range append(s.ends, s.Files[:]...) {
		_ = file.Close()
	}
}
