package address

import (
	"errors"
	"net"
	"syscall"
)

// PeerUID asks the kernel whose socket is at the other end of a Unix or loopback TCP connection.
func PeerUID(conn net.Conn) (uid int, err error) {
	switch conn := conn.(type) {
	case *net.UnixConn:
		var raw syscall.RawConn
		if raw, err = conn.SyscallConn(); err != nil {
			return 0, err
		}
		controlErr := raw.Control(func(fd uintptr) { uid, err = unixPeerUID(int(fd)) })
		return uid, errors.Join(controlErr, err)
	case *net.TCPConn:
		local, peer := conn.LocalAddr().(*net.TCPAddr), conn.RemoteAddr().(*net.TCPAddr)
		if local.IP.IsLoopback() && peer.IP.IsLoopback() {
			return tcpOwner(peer.AddrPort(), local.AddrPort())
		}
	}
	return 0, errors.New("it is not on loopback")
}

// ListenerUID asks the kernel who listens at the other end of a connection that we made.
func ListenerUID(conn net.Conn) (int, error) {
	uid, err := PeerUID(conn)
	if tcp, ok := conn.RemoteAddr().(*net.TCPAddr); ok && errors.Is(err, errNoOwner) {
		// Until it is accepted, a connection has no owner but its listener's.
		return tcpListenerOwner(tcp.AddrPort())
	}
	return uid, err
}

var errNoOwner = errors.New("no process holds its socket")
