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
	"runtime/debug"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Closing a socket with unread input resets it, and the client may lose output
// that it has not read yet. So the client is left to hang up first.
const (
	// longLinger is for a client whose output waits in a pager.
	longLinger = time.Hour
	// shortLinger is for one that was refused, or whose server is ending.
	shortLinger = 2 * time.Second
)

// A session is the server's side of one connection.
type session struct {
	sender
	dialect
	server *Server
	in     *bufio.Reader
	ctx    context.Context
	cancel context.CancelCauseFunc

	stdin    inbox
	beats    chan struct{}
	signals  signalState
	alone    bool // the client has marked its next signal
	killedBy atomic.Int32
	refused  atomic.Bool
}

func newSession(server *Server, conn net.Conn) *session {
	s := &session{server: server, beats: make(chan struct{}, 1)}
	s.conn = conn
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	return s
}

// serve runs the connection's call, and returns what remains to do before hanging up.
func (s *session) serve() (linger func()) {
	defer s.cancel(nil)
	source := &fileReceiver{conn: s.conn}
	defer source.close()
	s.in = bufio.NewReader(source)

	request, err := s.readRequest()
	if why, ok := errors.AsType[*refusal](err); ok {
		return func() { s.server.refuse(s.conn, why) }
	}
	request.ExtraFiles, source.awaitsExtra = source.extra, false
	call := &Call{Request: request, Conn: s.conn, Files: source.files, session: s}
	if err != nil || s.server.Decline != nil && s.server.Decline(call) {
		return func() {}
	}
	s.connectStreams(call)
	if s.extended && s.send(chunkBegun, nil) != nil {
		return func() {}
	}

	gone := make(chan struct{})
	go func() {
		defer close(gone)
		s.cancel(s.receive())
		if !errors.Is(context.Cause(s.ctx), errCallEnded) {
			// A handler may be stuck writing to a client that will never read.
			_ = s.conn.SetWriteDeadline(time.Now().Add(shortLinger))
		}
		drain(s.conn)
	}()
	code := s.run(call)
	s.cancel(errCallEnded)
	source.close()
	s.finish(code)
	return func() {
		limit := longLinger
		if s.refused.Load() {
			limit = shortLinger
		}
		timer := time.AfterFunc(limit, func() { _ = s.conn.Close() })
		defer timer.Stop()
		<-gone
	}
}

var errCallEnded = errors.New("the call has ended")

func (s *session) readRequest() (request Request, err error) {
	timeout := cmp.Or(s.server.RequestTimeout, 30*time.Second)
	room := allowance{
		limit:  cmp.Or(s.server.MaxRequest, 64<<20),
		shared: &s.server.pending, sharedLimit: cmp.Or(s.server.MaxPending, 256<<20),
	}
	defer room.release()
	_ = s.conn.SetReadDeadline(time.Now().Add(timeout))
	request, s.dialect, err = readRequest(s.in, &room)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = &refusal{ExitBadArguments, fmt.Sprintf("the request did not arrive within %v", timeout)}
	}
	_ = s.conn.SetReadDeadline(time.Time{})
	return request, err
}

func (s *session) connectStreams(call *Call) {
	s.stdin.init(s)
	if call.Files == nil {
		call.Stdin, call.Stdout, call.Stderr = &s.stdin, chunkWriter{s, chunkStdout}, chunkWriter{s, chunkStderr}
		return
	}
	call.Stdin = &fileReader{session: s, file: call.Files[0]}
	call.Stdout, call.Stderr = fileWriter{s, call.Files[1]}, fileWriter{s, call.Files[2]}
}

func (s *session) run(call *Call) (code int) {
	defer func() {
		if cause := recover(); cause != nil {
			s.server.log().Error("nail panicked", "command", call.Command, "panic", cause, "stack", string(debug.Stack()))
			fmt.Fprintf(call.Stderr, "nailgun: %q crashed: %v\n", call.Command, cause)
			code = ExitCrashed
		}
	}()
	code = s.server.Handler.ServeCall(s.ctx, call)
	cause := context.Cause(s.ctx)
	if sig, ok := errors.AsType[signalError](cause); ok {
		return call.Killed(syscall.Signal(sig))
	}
	if cause != nil {
		// Whatever a cancelled handler returns, it must not pass for the command's result.
		_ = s.send(chunkStderr, fmt.Appendf(nil, "nailgun: the call was cancelled: %v\n", cause))
		return ExitBroken
	}
	return code
}

// finish sends the exit code. Only its first use has an effect.
func (s *session) finish(code int) {
	var last []byte
	if s.extended && s.stdin.asked.Load() {
		last = appendChunk(last, chunkUsed, strconv.FormatInt(s.stdin.used(), 10))
	}
	if sig := syscall.Signal(s.killedBy.Load()); s.extended && sig != 0 && code == signalCode(sig) {
		last = appendChunk(last, chunkSignal, unix.SignalName(sig))
	}
	s.sendLast(appendChunk(last, chunkExit, strconv.Itoa(code)))
}

func drain(conn net.Conn) {
	var sink [512]byte
	if _, err := conn.Read(sink[:]); err == nil {
		_, _ = io.Copy(io.Discard, conn)
	}
}

// A chunkWriter sends one output stream. It blocks while the client does not read.
type chunkWriter struct {
	session *session
	kind    byte
}

func (w chunkWriter) Write(p []byte) (n int, err error) {
	for n < len(p) {
		if err := w.session.awaitTurn(); err != nil {
			return n, err
		}
		part := p[n:min(len(p), n+maxChunk)]
		if err := w.session.send(w.kind, part); err != nil {
			w.session.cancel(errCallerGone)
			return n, err
		}
		n += len(part)
	}
	return n, nil
}
