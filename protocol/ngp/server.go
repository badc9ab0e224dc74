package ngp

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// ErrServerClosed is what [Server.Serve] returns after Shutdown or Close.
var ErrServerClosed = errors.New("ngp: server closed")

// A Server runs a Handler for each connection. Only Handler must be set.
type Server struct {
	Handler Handler
	// Stdin fixes how stdin is asked for. By default each client's way is followed.
	Stdin StdinMode
	// Heartbeat is how long a client may be silent. If it is zero, only a client
	// on another machine that has sent a heartbeat is timed, and has 10 seconds.
	Heartbeat time.Duration
	// MaxRequest bounds one request, by default to 64 MiB.
	MaxRequest int64
	// MaxPending bounds all unfinished requests together, by default to 256 MiB.
	MaxPending int64
	// RequestTimeout is how long a request may take to arrive, by default 30 seconds.
	RequestTimeout time.Duration
	// Decline, if set, is asked before a call begins. If it returns true the server
	// hangs up, and a [Client] reports [ErrNoAnswer].
	Decline func(*Call) bool
	// Logger gets refusals and panics. By default it is slog's.
	Logger *slog.Logger

	pending atomic.Int64

	mu        sync.Mutex
	closed    bool
	listeners map[net.Listener]struct{}
	sessions  map[*session]struct{}
	running   sync.WaitGroup // sessions whose exit code is not sent yet
	open      sync.WaitGroup // sessions whose connection is open
}

// Serve accepts connections until the server is shut down. It closes the listener.
func (s *Server) Serve(listener net.Listener) error {
	defer listener.Close()
	if !s.track(listener) {
		return ErrServerClosed
	}
	// Giving up the spare lets a server with no descriptor left say so to its callers.
	spare, _ := os.Open(os.DevNull)
	defer func() { _ = spare.Close() }()
	for {
		conn, err := listener.Accept()
		switch {
		case err == nil && spare == nil:
			if spare, err = os.Open(os.DevNull); outOfResources(err) {
				s.turnAway(conn)
				continue
			}
			s.begin(conn)
		case err == nil:
			s.begin(conn)
		case s.isClosed():
			return ErrServerClosed
		case !outOfResources(err):
			return err
		case spare != nil:
			_ = spare.Close()
			spare = nil
		default:
			time.Sleep(10 * time.Millisecond)
		}
	}
}

func outOfResources(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	return errno == syscall.EMFILE || errno == syscall.ENFILE || errno == syscall.ENOBUFS || errno == syscall.ENOMEM
}

func (s *Server) turnAway(conn net.Conn) {
	defer conn.Close()
	s.refuse(conn, &refusal{ExitServerException, "the server has no file descriptor left; try again, or raise its limit"})
}

// refuse tells a caller why nothing runs, and gives it a moment to hear that.
func (s *Server) refuse(conn net.Conn, why *refusal) {
	s.log().Warn("request refused", "reason", why.reason)
	_ = conn.SetDeadline(time.Now().Add(shortLinger))
	(&sender{conn: conn}).sendLast(why.chunks())
	drain(conn)
}

func (s *Server) track(listener net.Listener) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.listeners == nil {
		s.listeners, s.sessions = map[net.Listener]struct{}{}, map[*session]struct{}{}
	}
	s.listeners[listener] = struct{}{}
	return !s.closed
}

func (s *Server) isClosed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.closed
}

func (s *Server) begin(conn net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		_ = conn.Close()
		return
	}
	session := newSession(s, conn)
	s.sessions[session] = struct{}{}
	s.running.Add(1)
	s.open.Go(func() {
		linger := session.serve()
		s.running.Done()
		linger()
		_ = conn.Close()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.sessions, session)
	})
}

// Shutdown stops listening, and waits until the running calls have ended and their
// clients have hung up. If ctx ends first, it does what Close does and returns the context's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.stopListening()
	defer s.Close()
	return wait(ctx, &s.open)
}

// Close stops listening, cancels every call, gives the handlers a moment to
// return, and hangs up.
func (s *Server) Close() error {
	s.stopListening()
	s.eachSession(func(session *session) { session.cancel(ErrServerClosed) })
	ctx, cancel := context.WithTimeout(context.Background(), shortLinger)
	defer cancel()
	_ = wait(ctx, &s.running)
	s.eachSession(func(session *session) { _ = session.conn.Close() })
	return nil
}

func (s *Server) stopListening() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for listener := range s.listeners {
		_ = listener.Close()
	}
}

func (s *Server) eachSession(do func(*session)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for session := range s.sessions {
		do(session)
	}
}

func (s *Server) log() *slog.Logger { return cmp.Or(s.Logger, slog.Default()) }

func wait(ctx context.Context, group *sync.WaitGroup) error {
	done := make(chan struct{})
	go func() {
		group.Wait()
		close(done)
	}()
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
