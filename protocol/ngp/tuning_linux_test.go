package ngp

import (
	"context"
	"io"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestOnlyAPipeThatFlowsIsEnlarged(t *testing.T) {
	stdin, feed, err := os.Pipe()
	check(t, err)
	defer stdin.Close()
	defer feed.Close()
	size := func() (size int) {
		withFd(stdin, func(fd int32) { size, _ = unix.FcntlInt(uintptr(fd), unix.F_GETPIPE_SZ, 0) })
		return size
	}
	usual, load := size(), make([]byte, 48<<10)
	connect := start(t, "unix", &Server{}, func(_ context.Context, call *Call) int {
		_, _ = feed.Write(load)
		time.Sleep(20 * pipeCheck)
		if size() != usual {
			t.Error("a stuck pipe was enlarged")
		}
		for pause := pipeCheck; size() == usual && pause < 10*time.Second; pause *= 2 {
			_, _ = io.ReadFull(call.Stdin, load)
			time.Sleep(pause)
			_, _ = feed.Write(load)
			time.Sleep(pause)
		}
		return 0
	})
	stdout := tempFile(t, "")
	status, err := new(Client).Run(t.Context(), connect().Conn, &Request{Stdin: stdin, Stdout: stdout, Stderr: stdout})
	equal(t, ending{status, err}, ending{})
	equal(t, size(), maxChunk)
}
