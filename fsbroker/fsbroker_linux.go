package fsbroker

import (
	"io"

	"nailgun/fsbroker/internal/broker"
)

type (
	// A Server serves a namespace by the filesystem protocol.
	Server = broker.Server
	// A Log records calls as JSON lines.
	Log = broker.Log
)

// NewServer returns a server whose connections start in the directory cwd of the namespace.
func NewServer(ns *Namespace, cwd string) (*Server, error) { return broker.NewServer(ns, cwd) }

// NewLog returns a log that writes to w, and tells onError of the first line that it loses.
func NewLog(w io.Writer, onError func(error)) *Log { return broker.NewLog(w, onError) }
