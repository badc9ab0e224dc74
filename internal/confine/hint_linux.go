package confine

import (
	"io"
	"net"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// A warm worker outlives its calls, so its sandbox cannot give a hint when it ends. The server
// asks for one after a call has failed, at an abstract name, which no confined program can reach.

const (
	hintPatience = time.Second
	maxHint      = 64 << 10
)

func hintAddress(pid int) *net.UnixAddr {
	return &net.UnixAddr{Net: "unix", Name: "@nailgun-hint-" + strconv.Itoa(pid)}
}

// ServeHints answers each AskHint of this user's with a text, until the process ends. Without the name, it gives no hints.
func ServeHints(text func() string) {
	listener, err := net.ListenUnix("unix", hintAddress(os.Getpid()))
	for err == nil {
		var conn *net.UnixConn
		if conn, err = listener.AcceptUnix(); err != nil {
			return
		}
		if int(peer(conn).Uid) == os.Geteuid() {
			_ = conn.SetDeadline(time.Now().Add(hintPatience))
			_, _ = io.WriteString(conn, text())
		}
		conn.Close()
	}
}

// AskHint returns the lines with which a running "fsbroker run --grouped" names what it has refused since it was last asked.
func AskHint(pid int) string {
	conn, err := net.DialUnix("unix", nil, hintAddress(pid))
	if err != nil {
		return ""
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(hintPatience))
	text, err := io.ReadAll(io.LimitReader(conn, maxHint))
	if err != nil || int(peer(conn).Pid) != pid {
		return ""
	}
	return string(text)
}

// peer tells who is at the other end, or else nobody.
func peer(conn *net.UnixConn) unix.Ucred {
	who := unix.Ucred{Uid: 1<<32 - 1}
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			if told, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
				who = *told
			}
		})
	}
	return who
}
