package warm

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"syscall"

	"nailgun/internal/fdpass"
)

// socketPair returns a connection, and its other end as a file for a host.
func socketPair() (*net.UnixConn, *os.File, error) {
	ours, theirs, err := fdpass.Pair()
	if err != nil {
		return nil, nil, err
	}
	defer ours.Close()
	_ = fdpass.AskForSenders(int(ours.Fd())) // If this fails, so does receiveWithSender.
	conn, err := net.FileConn(ours)
	if err != nil {
		_ = theirs.Close()
		return nil, nil, err
	}
	return conn.(*net.UnixConn), theirs, nil
}

// receiveWithSender returns the next message, the id of the process that wrote it, and an attached file or nil. The
// server signals that process, so where a host may be confined the id is the kernel's word and not the host's.
func receiveWithSender(conn *net.UnixConn) (m Message, pid int, file *os.File, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, 0, nil, err
	}
	header := make([]byte, 4)
	got, err := fdpass.Await(raw, header, 1)
	if err != nil {
		return nil, 0, nil, err
	}
	if len(got.FDs) == 1 {
		_ = syscall.SetNonblock(got.FDs[0], true) // so that Go's poller takes it
		file = os.NewFile(uintptr(got.FDs[0]), "pseudo-terminal")
	}
	m, err = Receive(io.MultiReader(bytes.NewReader(header[:got.Size]), conn))
	pid = got.Sender
	if runtime.GOOS != "linux" {
		// The kernel does not tell. No host is confined here, so its own word will do.
		ready, _ := m.Number("ready")
		began, _ := m.Number("began")
		pid = cmp.Or(ready, began)
	}
	if err == nil && pid <= 1 {
		err = errors.New("the sender of a message is unknown")
	}
	return m, pid, file, err
}
