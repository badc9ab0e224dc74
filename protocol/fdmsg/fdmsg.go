// Package fdmsg divides a Unix stream socket into messages that carry bytes and
// descriptors. A frame is "MSG!", the size of the payload, the number of
// descriptors, and the payload padded to four bytes. The peer is not trusted.
// It carries the filesystem protocol, but knows nothing of that. Start at [Conn].
package fdmsg

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"syscall"
	"time"

	"nailgun/internal/fdpass"

	"golang.org/x/sys/unix"
)

const (
	// DefaultMaxSize is the largest payload that a new Conn receives.
	DefaultMaxSize = 4 << 20
	// MaxFDs is the most descriptors that one message may carry.
	MaxFDs = 16

	magic      = "MSG!"
	headerSize = 12
	// maxQueued bounds the descriptors that have come ahead of their messages.
	maxQueued = fdpass.MaxFDs + MaxFDs
	// maxHold is how long such descriptors are kept while the peer is silent.
	maxHold = 10 * time.Second
	// readSize is the least room that a read is offered.
	readSize = 4096
)

// ErrFrame is wrapped by every error about bytes that are not a frame, or a frame
// beyond the limits. The stream cannot be read any further.
var ErrFrame = errors.New("broken frame")

// A Message is a payload with its descriptors.
type Message struct {
	Data []byte
	FDs  []int
}

// Close closes the message's descriptors.
func (m Message) Close() {
	for _, fd := range m.FDs {
		unix.Close(fd)
	}
}

// A Socket is a Unix stream socket, such as a *net.UnixConn or an *os.File.
// Its blocking mode is left alone, since other processes may share it.
type Socket interface {
	syscall.Conn
	io.Closer
}

// A Conn sends and receives messages. One goroutine may send while another receives.
type Conn struct {
	// MaxSize is the largest payload that Receive accepts.
	MaxSize int

	socket Socket
	raw    syscall.RawConn
	buffer []byte // what unread returns to once it is empty
	unread []byte
	queued []int
	hold   time.Duration
	watch  watch
}

// NewConn takes over a socket.
func NewConn(socket Socket) (*Conn, error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		socket.Close()
		return nil, err
	}
	return &Conn{
		MaxSize: DefaultMaxSize,
		socket:  socket,
		raw:     raw,
		hold:    maxHold,
		buffer:  make([]byte, 0, 2*readSize),
	}, nil
}

// Detach returns a copy of a socket in blocking mode, of which Go's poller knows
// nothing. A thread that waits in the kernel answers sooner than one that the poller wakes.
func Detach(socket syscall.Conn) (*os.File, error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil, err
	}
	var copied int
	var dupErr error
	err = raw.Control(func(fd uintptr) { copied, dupErr = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	if err = errors.Join(err, dupErr); err != nil {
		return nil, err
	}
	_ = unix.SetNonblock(copied, false) // it works in either mode
	return os.NewFile(uintptr(copied), "socket"), nil
}

// Shutdown ends the stream for all who hold the socket, which interrupts Send and Receive.
func (c *Conn) Shutdown() {
	_ = c.raw.Control(func(fd uintptr) { _ = unix.Shutdown(int(fd), unix.SHUT_RDWR) }) // it may have ended already
}

// HungUp tells whether the stream has ended in both directions.
func (c *Conn) HungUp() bool {
	return c.ready(0, 0)
}

// ready tells whether the socket is closed, or meets poll's condition within a time.
func (c *Conn) ready(events int16, limit time.Duration) (ready bool) {
	closed := c.raw.Control(func(fd uintptr) { ready = poll(int(fd), events, limit) })
	return ready || closed != nil
}

// poll waits for one of the events, a hang-up or an error, and is false if none comes in time.
func poll(fd int, events int16, limit time.Duration) bool {
	polled := [1]unix.PollFd{{Fd: int32(fd), Events: events}}
	for deadline := time.Now().Add(limit); ; limit = max(time.Until(deadline), 0) {
		if n, err := unix.Poll(polled[:], int(limit.Milliseconds())); err != unix.EINTR {
			return n != 0
		}
	}
}

// Close closes the socket and the descriptors that no message has claimed.
// No Send or Receive may be in progress.
func (c *Conn) Close() error {
	Message{FDs: c.queued}.Close()
	c.queued = nil
	return c.socket.Close()
}

// Send writes a message. The caller keeps its descriptors.
func (c *Conn) Send(m Message) error {
	if len(m.FDs) > MaxFDs {
		return fmt.Errorf("%d descriptors in a message, the limit is %d", len(m.FDs), MaxFDs)
	}
	frame := make([]byte, headerSize+padded(len(m.Data)))
	copy(frame, magic)
	binary.NativeEndian.PutUint32(frame[4:], uint32(len(m.Data)))
	binary.NativeEndian.PutUint32(frame[8:], uint32(len(m.FDs)))
	copy(frame[headerSize:], m.Data)
	_, err := fdpass.Send(c.raw, frame, m.FDs...)
	return err
}

// Receive reads the next message. The caller owns its descriptors; its data is
// valid until the next Receive. A stream that ends between messages gives io.EOF.
func (c *Conn) Receive() (Message, error) {
	if len(c.unread) == 0 {
		c.unread = c.buffer
	}
	if err := c.fill(headerSize); err != nil {
		return Message{}, err
	}
	size, count, err := parseHeader(c.unread, c.MaxSize)
	if err != nil {
		return Message{}, err
	}
	end := headerSize + padded(size)
	if err := c.fill(end); err != nil {
		return Message{}, err
	}
	if count > len(c.queued) {
		return Message{}, fmt.Errorf("%w: %d descriptors announced, %d sent", ErrFrame, count, len(c.queued))
	}
	m := Message{Data: c.unread[headerSize:][:size:size], FDs: c.queued[:count:count]}
	c.unread, c.queued = c.unread[end:], c.queued[count:]
	return m, nil
}

func parseHeader(header []byte, maxSize int) (size, count int, err error) {
	size = int(binary.NativeEndian.Uint32(header[4:]))
	count = int(binary.NativeEndian.Uint32(header[8:]))
	switch {
	case string(header[:4]) != magic:
		err = fmt.Errorf("%w: it starts with %q", ErrFrame, header[:4])
	case size > maxSize:
		err = fmt.Errorf("%w: %d bytes, the limit is %d", ErrFrame, size, maxSize)
	case count > MaxFDs:
		err = fmt.Errorf("%w: %d descriptors, the limit is %d", ErrFrame, count, MaxFDs)
	}
	return size, count, err
}

// fill reads until want bytes are unread. Memory grows with what has come, not with what was announced.
func (c *Conn) fill(want int) error {
	for len(c.unread) < want {
		// A queued descriptor may be the peer's own socket, which would keep the stream open after the peer has ended.
		if len(c.queued) > 0 && !c.ready(unix.POLLIN, c.hold) {
			return fmt.Errorf("%w: %d descriptors waited %v for their message", ErrFrame, len(c.queued), c.hold)
		}
		c.unread = slices.Grow(c.unread, readSize)
		n, err := c.read(c.unread[len(c.unread):cap(c.unread)])
		switch {
		case err != nil:
			return err
		case n == 0 && len(c.unread) == 0:
			return io.EOF
		case n == 0:
			return fmt.Errorf("%w: %w", ErrFrame, io.ErrUnexpectedEOF)
		}
		c.unread = c.unread[:len(c.unread)+n]
	}
	return nil
}

// read receives once, and queues the descriptors that came along.
func (c *Conn) read(into []byte) (n int, err error) {
	var got fdpass.Received
	waitErr := c.raw.Read(func(fd uintptr) bool {
		c.watch.await(int(fd))
		got, err = fdpass.Receive(int(fd), into, fdpass.MaxFDs)
		return !errors.Is(err, unix.EAGAIN)
	})
	if waitErr != nil {
		return 0, waitErr
	}
	c.queued = append(c.queued, got.FDs...)
	switch {
	case got.Lost:
		return 0, fmt.Errorf("%w: its descriptors were lost: %w", ErrFrame, unix.EMFILE)
	case len(c.queued) > maxQueued:
		return 0, fmt.Errorf("%w: over %d descriptors belong to no message", ErrFrame, maxQueued)
	}
	return got.Size, err
}

func padded(size int) int { return (size + 3) &^ 3 }
