package address

import (
	"net"

	"golang.org/x/sys/unix"
)

// PeerPID returns the process that made the other end of a Unix socket, or 0 if that is not known or cannot be seen.
func PeerPID(conn net.Conn) (pid int) {
	if conn, ok := conn.(*net.UnixConn); ok {
		if raw, err := conn.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) {
				if credentials, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
					pid = int(credentials.Pid)
				}
			})
		}
	}
	return pid
}
