package ngp

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/internal/fdpass"
)

var (
	// ErrBroken means that the connection ended before the exit code came.
	ErrBroken = errors.New("the server hung up before the call ended")
	// ErrNoAnswer comes with ErrBroken, or with a time-out, if the server sent nothing at all. A [Server]
	// answers a [Client] before it begins a call, so it has not run this one.
	ErrNoAnswer = errors.New("it never answered")
	// ErrUnexpectedChunk means that the peer broke the protocol.
	ErrUnexpectedChunk = errors.New("unexpected chunk")
)

const (
	heartbeatInterval = 500 * time.Millisecond
	// lastLook is how long an answer may still take that was there before the client looked for it.
	lastLook = 50 * time.Millisecond
	// maxTold bounds a handler's note, which may repeat a whole request.
	maxTold = 128 << 20
)

// A Client makes calls. Its zero value suits our server and current stock ones.
type Client struct {
	// Stdin is how the server expects stdin. With StdinOnce and StdinEager, the client sends no heartbeats.
	Stdin StdinMode
	// Signals, if set, carries signals for the nail. One may be marked with [SignalAlone].
	Signals <-chan os.Signal
	// Raise, if set, gives the calling process a signal with its default action. It is called when the
	// signal has stopped the nail, or when the server cannot take it. For a stop signal it must
	// return only when the process runs again.
	Raise func(syscall.Signal)
	// Told, if set, gets what the handler sends with [Call.Tell].
	Told func(note string)
	// AnswerTimeout, if set, is how long the server may take to send anything at all. After that the error is
	// both [ErrNoAnswer] and [os.ErrDeadlineExceeded]. On a Unix socket, a [Server] will then never begin the call.
	AnswerTimeout time.Duration
	// Resume says that the request has been sent on the connection already, and that nothing of the answer has been read.
	Resume bool
}

// A Status tells how a call ended.
type Status struct {
	// Code is the exit code as sent. A shell would see its low 8 bits.
	Code int
	// Signal is what killed the nail, if the server said so.
	Signal syscall.Signal
}

// Run makes one call on conn, and closes it. If conn is a Unix socket and the three
// streams are files, it offers them to the server. A Read of request.Stdin that is
// blocked when the call ends is left to finish by itself.
func (c *Client) Run(ctx context.Context, conn net.Conn, request *Request) (Status, error) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	x := &exchange{
		client: c, request: request, mode: cmp.Or(c.Stdin, StdinPerChunk),
		answered: make(chan struct{}), raised: make(chan struct{}, 1), done: make(chan struct{}),
	}
	x.conn = conn
	defer close(x.done)

	if c.AnswerTimeout > 0 {
		_ = conn.SetDeadline(time.Now().Add(c.AnswerTimeout))
	}
	// If this fails, the server's reason for hanging up may still be there to read.
	if !c.Resume {
		x.sendRequest()
	}
	if x.mode == StdinEager {
		x.askedForStdin()
	}
	if x.mode == StdinPerChunk {
		defer time.AfterFunc(heartbeatInterval, x.beat).Stop()
	}
	if c.Signals != nil {
		go x.forwardSignals()
	}
	status, err := x.receive()
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	} else if failed := x.stdinErr.Load(); err != nil && failed != nil {
		err = *failed
	}
	return status, err
}

// An exchange is the client's side of one connection.
type exchange struct {
	sender
	client  *Client
	request *Request
	mode    StdinMode

	answered chan struct{} // closed at the server's first chunk
	extended bool          // set before that, if the chunk announced the extensions
	raised   chan struct{} // tells the forwarder of signals that the last one has had its effect
	done     chan struct{}

	stdin    *outbox
	stdinErr atomic.Pointer[error]
	buffer   []byte
	// streaming is set once stdin flows unasked. A signal could wait behind it for ever.
	streaming atomic.Bool
	// writes counts the beginnings and ends of writes to the caller's output.
	writes atomic.Uint64
	// stoppedEarly is set when the caller has stopped without waiting for the nail to.
	stoppedEarly atomic.Bool
}

func (x *exchange) sendRequest() {
	data := x.request.encode()
	if conn, ok := x.conn.(*net.UnixConn); ok && x.mode != StdinEager {
		write := func(size int, fds []int) {
			if raw, err := conn.SyscallConn(); err == nil {
				written, _ := fdpass.Send(raw, data[:size], fds...) // What is left goes below, without descriptors.
				data = data[written:]
			}
		}
		streams, extra := descriptors[any](x.request.Stdin, x.request.Stdout, x.request.Stderr), descriptors(x.request.ExtraFiles...)
		switch {
		case len(streams) != 3:
		case len(extra) == 0 || len(extra) > maxExtraFiles:
			write(len(data), streams)
		default:
			// In two writes, since a server that expects no extra ones takes the first batch only if it is three.
			write(1, streams)
			write(len(data), extra)
		}
	}
	if len(data) > 0 {
		_, _ = x.conn.Write(data)
	}
}

// descriptors returns those of the streams that are files.
func descriptors[T any](streams ...T) (fds []int) {
	for _, stream := range streams {
		if file, ok := any(stream).(*os.File); ok {
			withFd(file, func(fd int32) { fds = append(fds, int(fd)) })
		}
	}
	return fds
}

func (x *exchange) beat() {
	for x.send(chunkHeartbeat, nil) == nil {
		select {
		case <-x.done:
			return
		case <-time.After(heartbeatInterval):
		}
	}
}

// awaitAnswer returns the header of the server's first chunk.
func (x *exchange) awaitAnswer(in *bufio.Reader) (header, error) {
	h, err := readHeader(in)
	if x.client.AnswerTimeout > 0 {
		_ = x.conn.SetDeadline(time.Time{})
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		// This process may be the one that was stopped, or got no processor, and the answer may be there.
		_ = x.conn.SetReadDeadline(time.Now().Add(lastLook))
		h, err = readHeader(in)
		_ = x.conn.SetReadDeadline(time.Time{})
	}
	switch conn, local := x.conn.(*net.UnixConn); {
	case err == nil:
		return h, nil
	case !errors.Is(err, os.ErrDeadlineExceeded):
		return h, fmt.Errorf("%w: %w", ErrBroken, ErrNoAnswer)
	case local && conn.CloseRead() == nil:
		// From here on the server fails to send its answer, and so begins nothing. One that has just sent it may have begun.
		if _, err := in.Peek(1); err == nil {
			return h, ErrBroken
		}
	}
	return h, fmt.Errorf("%w: %w", ErrNoAnswer, os.ErrDeadlineExceeded)
}

func (x *exchange) receive() (status Status, err error) {
	in := bufio.NewReader(x.conn)
	h, err := x.awaitAnswer(in)
	if err != nil {
		return status, err
	}
	x.extended = h.kind == chunkBegun
	close(x.answered)
	for ; err == nil; h, err = readHeader(in) {
		switch {
		case h.kind == chunkStdout:
			err = x.copyOutput(x.request.Stdout, in, h.size)
		case h.kind == chunkStderr:
			err = x.copyOutput(x.request.Stderr, in, h.size)
		case h.kind == chunkNote && x.extended && x.client.Told != nil && h.size <= maxTold:
			var note strings.Builder
			if _, err = io.CopyN(&note, in, h.size); err != nil {
				return status, ErrBroken
			}
			x.client.Told(note.String())
		case h.kind == chunkAskStdin, h.kind == chunkExit,
			x.extended && (h.kind == chunkBegun || h.kind == chunkSignal || h.kind == chunkUsed):
			err = x.handleNote(in, h, &status)
		default:
			err = fmt.Errorf("%w from the server: %q", ErrUnexpectedChunk, h.kind)
		}
		if err != nil || h.kind == chunkExit {
			return status, err
		}
	}
	return status, ErrBroken
}

func (x *exchange) handleNote(in *bufio.Reader, h header, status *Status) error {
	note, err := readNote(in, h)
	if errors.Is(err, ErrUnexpectedChunk) {
		return err
	} else if err != nil {
		return ErrBroken
	}
	switch h.kind {
	case chunkAskStdin:
		x.askedForStdin()
	case chunkUsed:
		if used, err := strconv.ParseInt(note, 10, 64); err == nil && x.stdin != nil {
			x.stdin.rewind(used)
		}
	case chunkSignal:
		if sig := unix.SignalNum(note); !isStopSignal(sig) {
			status.Signal = sig
		} else if x.stoppedEarly.Swap(false) {
			x.sendSignal(syscall.SIGCONT)
		} else {
			x.raise(sig)
		}
	case chunkExit:
		if status.Code, err = strconv.Atoi(strings.Trim(note, " \t\r\n\x00")); err != nil {
			return fmt.Errorf("%w from the server: the exit code %q is no number", ErrUnexpectedChunk, note)
		}
	}
	return nil
}

func (x *exchange) copyOutput(to io.Writer, in io.Reader, size int64) error {
	if want := min(size, blockSize); int64(len(x.buffer)) < want {
		x.buffer = make([]byte, min(2*want, blockSize))
	}
	for size > 0 {
		n, err := in.Read(x.buffer[:min(size, int64(len(x.buffer)))])
		if err != nil {
			return ErrBroken
		}
		size -= int64(n)
		if to != nil {
			x.writes.Add(1)
			_, err = to.Write(x.buffer[:n])
			x.writes.Add(1)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
