package ngp

import (
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"syscall"

	"nailgun/internal/fdpass"

	"golang.org/x/sys/unix"
)

// maxExtraFiles is within what Linux takes in one message.
const maxExtraFiles = 250

// A fileReceiver reads a connection. It keeps the three descriptors that may come with the first
// bytes, and one batch of extra ones that may follow in the request. The kernel closes any others.
type fileReceiver struct {
	conn         net.Conn
	started      bool
	awaitsExtra  bool
	files, extra []*os.File
}

func (r *fileReceiver) Read(p []byte) (n int, err error) {
	conn, ok := r.conn.(*net.UnixConn)
	switch {
	case ok && !r.started:
		n, r.files, err = readWithFiles(conn, p, 3)
		if len(r.files) != 3 {
			r.close()
		}
		r.started, r.awaitsExtra = true, r.files != nil
	case ok && r.awaitsExtra:
		n, r.extra, err = readWithFiles(conn, p, maxExtraFiles)
		r.awaitsExtra = r.extra == nil
	default:
		return r.conn.Read(p)
	}
	return n, err
}

// readWithFiles returns all the descriptors that came with the bytes, or none if they did not all arrive.
func readWithFiles(conn *net.UnixConn, p []byte, room int) (n int, files []*os.File, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, nil, err
	}
	got, err := fdpass.Await(raw, p, room)
	for i, fd := range got.FDs {
		name := "descriptor"
		if room == 3 {
			name = [...]string{"stdin", "stdout", "stderr"}[i]
		}
		files = append(files, os.NewFile(uintptr(fd), name))
	}
	return got.Size, files, err
}

func (r *fileReceiver) close() {
	closeAll(r.files)
	closeAll(r.extra)
	r.files, r.extra = nil, nil
}

func closeAll(files []*os.File) {
	for _, file := range files {
		_ = file.Close()
	}
}

// A fileWriter writes to the client's own stdout or stderr as a process would.
type fileWriter struct {
	session *session
	file    *os.File
}

func (w fileWriter) Write(p []byte) (int, error) {
	if err := w.session.awaitTurn(); err != nil {
		return 0, err
	}
	n, err := w.file.Write(p)
	if errors.Is(err, syscall.EPIPE) {
		w.session.kill(syscall.SIGPIPE)
	}
	return n, err
}

// A fileReader reads the client's own stdin. A blocked read cannot be called off,
// and would take the next line from the caller's shell, so it waits in poll.
type fileReader struct {
	session *session
	file    *os.File

	mu        sync.Mutex
	cancelled *os.File // a pipe that reaches its end when the call does
}

func (r *fileReader) Read(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for {
		if err := r.session.awaitTurn(); err != nil {
			return 0, err
		}
		if !readable(r.file, nil) {
			if err := r.wait(); err != nil {
				return 0, err
			}
		} else if !r.session.isStopped() {
			return r.file.Read(p)
		}
	}
}

func (r *fileReader) wait() error {
	if r.cancelled == nil {
		cancelled, alive, err := os.Pipe()
		if err != nil {
			return err
		}
		r.cancelled = cancelled
		context.AfterFunc(r.session.ctx, func() {
			_ = alive.Close()
			_ = cancelled.Close()
		})
	}
	readable(r.file, r.cancelled)
	return nil
}

// readable reports whether reading file would return at once. Given a second file,
// it waits until one of the two is so.
func readable(file, other *os.File) bool {
	ready := true // If it cannot be polled, a read will tell why.
	withFd(file, func(fd int32) {
		fds := []unix.PollFd{{Fd: fd, Events: unix.POLLIN}}
		var err error
		if other == nil {
			_, err = unix.Poll(fds, 0)
		} else {
			withFd(other, func(fd int32) {
				fds = append(fds, unix.PollFd{Fd: fd, Events: unix.POLLIN})
				_, err = unix.Poll(fds, -1)
			})
		}
		ready = fds[0].Revents != 0 || err != nil && !errors.Is(err, unix.EINTR)
	})
	return ready
}

// withFd runs use while the file cannot be closed, and not at all if it is.
func withFd(file *os.File, use func(fd int32)) {
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { use(int32(fd)) })
	}
}
