package bundled

import (
	"context"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// withFile opens a file for use. When the call is cancelled it closes the file, which
// ends any read, and any wait for a FIFO's writer.
func withFile(ctx context.Context, open Opener, name string, use func(*os.File) error) error {
	file, err := open(name, os.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY)
	if err != nil {
		return err
	}
	defer file.Close()
	defer context.AfterFunc(ctx, func() { _ = file.Close() })()
	if info, err := file.Stat(); err == nil && info.Mode().Type() == fs.ModeNamedPipe {
		// Until it has had a writer, a FIFO reads as empty but does not poll as ready.
		if raw, err := file.SyscallConn(); err == nil {
			_ = raw.Read(func(fd uintptr) bool {
				ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
				return ready > 0
			})
		}
	}
	return use(file)
}

// sameRegularFile reports whether copying one file to the other would never end.
func sameRegularFile(from, to *os.File) bool {
	source, err := from.Stat()
	target, targetErr := to.Stat()
	return err == nil && targetErr == nil && source.Mode().IsRegular() && source.Size() > 0 && os.SameFile(source, target)
}
