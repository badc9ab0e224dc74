package broker

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/protocol/fdmsg"
	"nailgun/protocol/fsop"
)

// maxConnections is how many connections a server holds at once, forked ones included.
const maxConnections = 1024

// acceptPause is how long a server that has run out of descriptors waits for some to be closed.
const acceptPause = 20 * time.Millisecond

// A Server serves a namespace by the filesystem protocol.
type Server struct {
	// Log, if set, records every call.
	Log *Log
	// Umask is cleared in the modes of new files, besides the process's own.
	Umask uint32

	ns  *Namespace
	cwd *File

	mu       sync.Mutex
	sessions map[*session]bool // nil once the server is closed
	running  sync.WaitGroup
}

// NewServer returns a server whose connections start in the directory cwd of the namespace.
func NewServer(ns *Namespace, cwd string) (*Server, error) {
	dir, err := (&View{Namespace: ns}).Enter(nil, cwd)
	if err != nil {
		return nil, fmt.Errorf("cannot start in %q: %w", cwd, err)
	}
	return &Server{ns: ns, cwd: dir, sessions: map[*session]bool{}}, nil
}

// Serve serves the connections that admit accepts, until the listener is closed.
func (s *Server) Serve(listener net.Listener, admit func(net.Conn) error) error {
	for {
		socket, err := listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return nil
		case errors.Is(err, unix.EMFILE), errors.Is(err, unix.ENFILE), errors.Is(err, unix.ENOMEM), errors.Is(err, unix.ENOBUFS):
			time.Sleep(acceptPause)
			continue
		case err != nil:
			return err
		}
		if err = admit(socket); err == nil {
			err = s.adopt(socket)
		}
		if err != nil {
			s.record("accept", nil, err)
		}
		socket.Close()
	}
}

// adopt serves a copy of a socket.
func (s *Server) adopt(socket net.Conn) error {
	local, ok := socket.(*net.UnixConn)
	if !ok {
		return errors.New("only a Unix socket can pass descriptors")
	}
	detached, err := fdmsg.Detach(local)
	if err != nil {
		return err
	}
	return s.start(detached, s.cwd)
}

// ServeSocket takes over a connected socket, and serves it.
func (s *Server) ServeSocket(socket *os.File) error { return s.start(socket, s.cwd) }

// Connect returns the client's end of a new connection, in blocking mode.
func (s *Server) Connect() (*os.File, error) {
	fd, err := s.pair(s.cwd)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), "broker"), nil
}

// Close ends every connection and waits for their calls. The namespace stays open.
func (s *Server) Close() {
	s.mu.Lock()
	for session := range s.sessions {
		session.conn.Shutdown()
	}
	s.sessions = nil
	s.cwd.Close()
	s.mu.Unlock()
	s.running.Wait()
}

func (s *Server) pair(cwd *File) (int, error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	if err := s.start(os.NewFile(uintptr(fds[0]), "client"), cwd); err != nil {
		unix.Close(fds[1])
		return -1, err
	}
	return fds[1], nil
}

// start takes over a socket and serves it.
func (s *Server) start(socket *os.File, cwd *File) error {
	conn, err := fdmsg.NewConn(socket)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.sessions == nil:
		err = unix.ESHUTDOWN
	case len(s.sessions) >= maxConnections:
		err = unix.EMFILE
	default:
		cwd, err = cwd.clone()
	}
	if err != nil {
		conn.Close()
		return err
	}
	c := &session{server: s, conn: conn, cwd: cwd}
	c.View = View{
		Namespace: s.ns,
		Umask:     func() uint32 { return s.Umask },
		Blocking:  func() func() error { return c.hungUp },
	}
	s.sessions[c] = true
	s.running.Go(func() {
		if err := c.serve(); errors.Is(err, fdmsg.ErrFrame) {
			s.record("frame", nil, err)
		}
		c.cwd.Close()
		s.mu.Lock()
		defer s.mu.Unlock()
		conn.Close()
		delete(s.sessions, c)
	})
	return nil
}

func (s *Server) record(call string, paths []string, err error) {
	if s.Log != nil {
		s.Log.Record(call, paths, err)
	}
}

// A session is one connection. Its goroutine answers one call after another.
type session struct {
	View
	server *Server
	conn   *fdmsg.Conn
	cwd    *File
}

func (c *session) serve() error {
	for {
		request, err := c.conn.Receive()
		if err != nil {
			return err
		}
		call, err := fsop.ParseRequest(request)
		if err == nil {
			c.Settle()
			err = c.perform(call)
			c.Settle()
		}
		request.Close()
		reply, err := fsop.Reply(call, err)
		if call == nil {
			c.server.record("unknown", nil, err)
		} else if c.server.Log != nil {
			tag, paths := fsop.Describe(call)
			slices.Reverse(paths) // on the wire, the new path comes first
			c.server.record(tag, paths, err)
		}
		err = c.conn.Send(reply)
		reply.Close()
		if err != nil {
			return err
		}
	}
}

// hungUp fails once nobody is left to read a reply.
func (c *session) hungUp() error {
	if c.conn.HungUp() {
		return unix.ECONNRESET
	}
	return nil
}
