package client_test

import (
	"io"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/internal/ngtest"
)

func TestOnlyAPipeThatFlowsIsEnlarged(t *testing.T) {
	w := ngtest.NewWorld(t)
	w.Serve()
	stdin, feed, err := os.Pipe()
	ngtest.Check(t, err)
	defer stdin.Close()
	defer feed.Close()
	size := func() int {
		size, _ := unix.FcntlInt(stdin.Fd(), unix.F_GETPIPE_SZ, 0)
		return size
	}
	usual, load := size(), make([]byte, 48<<10)
	cmd := w.Command("ng", "sh", "-c", "echo $$ >pid; until [ -e done ]; do sleep 0.05; done")
	cmd.Stdin = stdin
	wait := w.Start(cmd)
	w.AwaitPID("pid")

	_, _ = feed.Write(load)
	time.Sleep(100 * time.Millisecond)
	ngtest.Equal(t, size(), usual) // It is stuck.
	for pause := 5 * time.Millisecond; size() == usual && pause < 10*time.Second; pause *= 2 {
		_, _ = io.ReadFull(stdin, load)
		time.Sleep(pause)
		_, _ = feed.Write(load)
		time.Sleep(pause)
	}
	w.Write("done", "")
	ngtest.Equal(t, wait(), ngtest.Result{})
	ngtest.Equal(t, size(), 1<<20)
}
