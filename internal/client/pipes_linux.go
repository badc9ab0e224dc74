package client

import (
	"time"

	"golang.org/x/sys/unix"

	"nailgun/internal/self"
)

const (
	// pipeCheck is the first pause between looks at the caller's pipes.
	pipeCheck = 5 * time.Millisecond
	halfPipe  = 32 << 10
	largePipe = 1 << 20
)

// watchPipes enlarges the pipes on stdin and stdout once one of them has filled and drained, which marks a long
// copy. Writer and reader of a small pipe take many turns, and the nail's turns come late, since it is scheduled with
// the server's session. A pipe that is idle or stuck stays as it is: a user's large pipes share a quota.
func watchPipes() (stop func() bool) {
	if self.CheckSpare(self.PollerDescriptors) != nil {
		return func() bool { return false } // The first timer starts Go's poller.
	}
	return time.AfterFunc(2*pipeCheck, enlargeFlowingPipes).Stop
}

func enlargeFlowingPipes() {
	var pipes []int
	for fd := range 2 {
		if size, err := unix.FcntlInt(uintptr(fd), unix.F_GETPIPE_SZ, 0); err == nil && size < largePipe {
			pipes = append(pipes, fd)
		}
	}
	var filled [2]bool
	for pause, drained := pipeCheck, len(pipes) == 0; !drained; pause = min(pause+pause/8, time.Second) {
		time.Sleep(pause)
		for _, fd := range pipes {
			waiting, _ := unix.IoctlGetInt(fd, unix.TIOCINQ)
			drained = drained || filled[fd] && waiting < halfPipe
			filled[fd] = waiting >= halfPipe
		}
	}
	for _, fd := range pipes {
		_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETPIPE_SZ, largePipe) // It only saves time.
	}
}
