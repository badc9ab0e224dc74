package process

import (
	"context"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// AwaitExit waits until a process that is no child has ended, but not beyond ctx.
func AwaitExit(ctx context.Context, pid int) {
	fd, err := unix.PidfdOpen(pid, unix.PIDFD_NONBLOCK)
	if err != nil {
		return
	}
	file := os.NewFile(uintptr(fd), "process")
	defer file.Close()
	defer context.AfterFunc(ctx, func() { _ = file.SetReadDeadline(time.Unix(1, 0)) })()
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Read(func(fd uintptr) bool {
			n, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
			return n > 0
		})
	}
}

// CanAwaitExit reports whether [AwaitExit] waits. Before Linux 5.10 it returns at once.
func CanAwaitExit() bool {
	fd, err := unix.PidfdOpen(os.Getpid(), unix.PIDFD_NONBLOCK)
	return err == nil && unix.Close(fd) == nil
}
