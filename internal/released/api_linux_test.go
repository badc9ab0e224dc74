package released_test

import (
	"net"
	"os"

	"nailgun/fsbroker"
	"nailgun/nails"
)

// The release d942821 has Namespace and Server as aliases of internal types. To apidiff they are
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

// Both releases have WorkerStatus as such an alias.
var _ = nails.Status{Workers: []nails.WorkerStatus{{
	PID: int(0), Runtime: "", Label: "", Busy: false, Confined: false, Calls: int(0), MemoryBytes: int64(0), IdleSeconds: int(0),
}}}

func _(worker nails.WorkerStatus) (isZero bool, held, milliseconds float64, module, reason string) {
	missing := worker.Imports.Missing[0]
	return worker == nails.WorkerStatus{}, worker.Imports.Held, missing.Milliseconds, missing.Module, missing.Reason
}
