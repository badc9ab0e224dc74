// Package fdpass is the one way to pass descriptors over a Unix socket. The Nailgun protocol, the filesystem protocol,
// the hosts and the sandbox frame their bytes differently, but must all get the same things right: descriptors travel
// with the first byte, arrive closed on exec, and can be dropped by the kernel. Start at [Send] and [Receive].
package fdpass

import (
	"errors"
	"io"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// MaxFDs is the most descriptors that Linux passes at once.
const MaxFDs = 253

// Send writes all of data, with the descriptors attached to its first byte, and returns how much was written.
// The caller keeps its descriptors. The socket's blocking mode is left alone, and its deadline holds.
func Send(socket syscall.RawConn, data []byte, fds ...int) (written int, err error) {
	var rights []byte
	if len(fds) > 0 {
		rights = unix.UnixRights(fds...)
	}
	waitErr := socket.Write(func(fd uintptr) (done bool) {
		for written < len(data) {
			var size int
			if size, err = unix.SendmsgN(int(fd), data[written:], rights, nil, sendFlags); err == nil {
				written, rights = written+size, nil
			} else if err != unix.EINTR {
				return err != unix.EAGAIN
			}
		}
		return true
	})
	if waitErr != nil {
		return written, waitErr
	}
	return written, err
}

// Received tells what one read has brought.
type Received struct {
	// Size counts the bytes. It is 0 at the end of a stream, and for an empty datagram.
	Size int
	// FDs are the descriptors that came with the bytes. The receiver owns them.
	FDs []int
	// Lost says that more descriptors were sent than there was room for, here or in the process. FDs is then empty.
	Lost bool
	// Sender is the process that wrote the bytes, if [AskForSenders] was called for the socket and the system tells.
	Sender int
}

// Receive reads once, and takes up to room descriptors. A socket that does not block may give EAGAIN.
func Receive(socket int, into []byte, room int) (got Received, err error) {
	var buffer [senderSpace + unix.SizeofCmsghdr + 4*MaxFDs + 8]byte
	control := buffer[:senderSpace+unix.CmsgSpace(4*room)]
	var controlSize, flags int
	for err = unix.EINTR; err == unix.EINTR; {
		got.Size, controlSize, flags, _, err = unix.Recvmsg(socket, into, control, receiveFlags)
	}
	if err != nil {
		return Received{}, err
	}
	for rest := control[:controlSize]; len(rest) >= unix.SizeofCmsghdr; {
		var part unix.SocketControlMessage
		if part.Header, part.Data, rest, err = unix.ParseOneSocketControlMessage(rest); err != nil {
			break
		}
		fds, _ := unix.ParseUnixRights(&part)
		got.FDs = append(got.FDs, fds...)
		got.Sender = max(got.Sender, senderIn(&part))
	}
	got.Lost = err != nil || flags&unix.MSG_CTRUNC != 0 || len(got.FDs) > room
	for _, fd := range got.FDs {
		if got.Lost {
			unix.Close(fd)
		} else if receiveFlags == 0 {
			unix.CloseOnExec(fd)
		}
	}
	if got.Lost {
		got.FDs = nil
	}
	return got, nil
}

// Await is [Receive] for a stream that Go's poller may watch. It waits for bytes, and gives io.EOF at the stream's end.
func Await(socket syscall.RawConn, into []byte, room int) (got Received, err error) {
	waitErr := socket.Read(func(fd uintptr) (done bool) {
		got, err = Receive(int(fd), into, room)
		return !errors.Is(err, unix.EAGAIN)
	})
	switch {
	case waitErr != nil:
		return got, waitErr
	case err == nil && got.Size == 0 && len(into) > 0:
		return got, io.EOF
	}
	return got, err
}

// Numbers returns the descriptors of files, which must stay open while the numbers are used.
// [os.File.Fd] would change a file's blocking mode, which other processes may share.
func Numbers(files ...*os.File) (fds []int, err error) {
	for _, file := range files {
		raw, err := file.SyscallConn()
		if err == nil {
			err = raw.Control(func(fd uintptr) { fds = append(fds, int(fd)) })
		}
		if err != nil {
			return nil, err
		}
	}
	return fds, nil
}

// Pair returns the two ends of a new stream socket. They block, and Go's poller does not watch them.
func Pair() (ours, theirs *os.File, err error) {
	syscall.ForkLock.RLock() // macOS cannot make them closed on exec from the start.
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	if err == nil {
		unix.CloseOnExec(fds[0])
		unix.CloseOnExec(fds[1])
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	return os.NewFile(uintptr(fds[0]), "socket"), os.NewFile(uintptr(fds[1]), "socket"), nil
}
