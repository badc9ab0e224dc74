package ngp

import (
	"net"
	"os"
	"time"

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

// widenPipes enlarges the caller's stdin and stdout once one of them has filled and drained, which marks a long copy.
// The ends of a small pipe take many turns, and the nail's are slow, since it is scheduled with the server's session.
// A pipe that is idle or stuck stays as it is: a user's large pipes share a quota.
func (x *exchange) widenPipes() {
	const halfPipe = 32 << 10
	var pipes []*os.File
	for _, stream := range []any{x.request.Stdin, x.request.Stdout} {
		if file, ok := stream.(*os.File); ok {
			if info, err := file.Stat(); err == nil && info.Mode().Type() == os.ModeNamedPipe {
				pipes = append(pipes, file)
			}
		}
	}
	var filled [2]bool
	for pause, drained := pipeCheck, len(pipes) == 0; !drained; pause = min(pause+pause/8, time.Second) {
		select {
		case <-x.done:
			return
		case <-time.After(pause):
		}
		for i, pipe := range pipes {
			withFd(pipe, func(fd int32) {
				waiting, _ := unix.IoctlGetInt(int(fd), unix.TIOCINQ)
				drained = drained || filled[i] && waiting < halfPipe
				filled[i] = waiting >= halfPipe
			})
		}
	}
	for _, pipe := range pipes {
		withFd(pipe, func(fd int32) {
			if size, _ := unix.FcntlInt(uintptr(fd), unix.F_GETPIPE_SZ, 0); size < maxChunk {
				_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETPIPE_SZ, maxChunk) // it only saves time
			}
		})
	}
}
