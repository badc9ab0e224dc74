package ngp

import (
	"net"

	"golang.org/x/sys/unix"
)

// quickAck acknowledges what has arrived at once. The stock client holds a
// payload back until its header is acknowledged, so a delay would stall every chunk.
func quickAck(conn net.Conn) {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return
	}
	if raw, err := tcp.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_QUICKACK, 1) })
	}
}
