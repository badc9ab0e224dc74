package warm

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
)

// BlockingPair returns the two ends of a new socket, which the runtime's poller does not watch.
func BlockingPair() (ours, theirs *os.File, err error) {
	syscall.ForkLock.RLock()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err == nil {
		syscall.CloseOnExec(fds[0])
		syscall.CloseOnExec(fds[1])
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	return os.NewFile(uintptr(fds[0]), "socket"), os.NewFile(uintptr(fds[1]), "socket"), nil
}

// socketPair returns a connection, and its other end as a file for a host.
func socketPair() (*net.UnixConn, *os.File, error) {
	ours, theirs, err := BlockingPair()
	if err != nil {
		return nil, nil, err
	}
	defer ours.Close()
	askForSenders(int(ours.Fd()))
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
	header, control := make([]byte, 4), make([]byte, senderSpace+syscall.CmsgSpace(4))
	n, size, _, _, err := conn.ReadMsgUnix(header, control)
	if err != nil {
		return nil, 0, nil, err
	}
	parts, _ := syscall.ParseSocketControlMessage(control[:size])
	for _, part := range parts {
		fds, _ := syscall.ParseUnixRights(&part)
		for _, fd := range fds {
			_, _ = file.Close(), syscall.SetNonblock(fd, true)
			file = os.NewFile(uintptr(fd), "pseudo-terminal")
		}
	}
	m, err = Receive(io.MultiReader(bytes.NewReader(header[:n]), conn))
	if pid = senderOf(m, parts); err == nil && pid <= 1 {
		err = errors.New("the sender of a message is unknown")
	}
	return m, pid, file, err
}
