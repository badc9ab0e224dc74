package fsbroker

import (
	"io"
	"net"
	"os"

	"nailgun/fsbroker/internal/broker"
)

// Grants returns the grants in force, with their paths resolved.
func (ns *Namespace) Grants() []Grant { return (*broker.Namespace)(ns).Grants() }

// A Server serves a namespace by the filesystem protocol. Two fields may be set before it serves:
//
//	Log   *Log   // records every call
//	Umask uint32 // is cleared in the modes of new files, besides the process's own
type Server broker.Server

// NewServer returns a server whose connections start in the directory cwd of the namespace.
func NewServer(ns *Namespace, cwd string) (*Server, error) {
	server, err := broker.NewServer((*broker.Namespace)(ns), cwd)
	return (*Server)(server), err
}

// Serve serves the connections for which admit returns nil, until the listener is closed.
func (s *Server) Serve(listener net.Listener, admit func(net.Conn) error) error {
	return (*broker.Server)(s).Serve(listener, admit)
}

// Connect returns the client's end of a new connection, in blocking mode.
func (s *Server) Connect() (*os.File, error) { return (*broker.Server)(s).Connect() }

// Close ends every connection and waits for their calls. The namespace stays open.
func (s *Server) Close() { (*broker.Server)(s).Close() }

// A Log records calls as JSON lines.
type Log = broker.Log

// NewLog returns a log that writes to w, and tells onError of the first line that it loses.
func NewLog(w io.Writer, onError func(error)) *Log { return broker.NewLog(w, onError) }
