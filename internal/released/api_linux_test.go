package released_test

import (
	"net"
	"os"

	"nailgun/fsbroker"
)

// The release has Namespace and Server as aliases of internal types. To apidiff they are
// other types now, and it does not look inside them, so the compiler checks their API here.
var (
	_ func([]fsbroker.Grant) (*fsbroker.Namespace, error)         = fsbroker.New
	_ func(*fsbroker.Namespace, string) (*fsbroker.Server, error) = fsbroker.NewServer

	_ interface {
		Close()
		Grants() []fsbroker.Grant
		OpenFile(dir, name string, flags int, mode uint32) (*os.File, error)
	} = (*fsbroker.Namespace)(nil)

	_ interface {
		Close()
		Connect() (*os.File, error)
		Serve(listener net.Listener, admit func(net.Conn) error) error
	} = &fsbroker.Server{Log: (*fsbroker.Log)(nil), Umask: uint32(0)}
)
