package streams

import (
	"context"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// Apart returns a call's files with a new pipe in the place of each that takes its output, and passes the bytes on.
// It is for a confined worker, which could open the caller's pipe again for reading, and take what others write there.
// Finish delivers all that has been written so far, unless its context ends first.
func Apart(files []*os.File) (own []*os.File, finish func(context.Context), err error) {
	own = slices.Clone(files)
	var pipes [][2]*os.File // the end for reading, which may be nil, and that for writing
	var copying sync.WaitGroup
	var finishing atomic.Bool
	finish = func(ctx context.Context) {
		finishing.Store(true)
		for _, pipe := range pipes {
			_ = pipe[0].SetReadDeadline(time.Unix(1, 0))
			_ = pipe[1].Close()
		}
		delivered, cancel := context.WithCancel(ctx)
		go func() {
			copying.Wait()
			cancel()
		}()
		<-delivered.Done()
	}
	var stdout os.FileInfo
	for fd := 1; fd <= 2; fd++ {
		info, err := files[fd].Stat()
		if err != nil || info.Mode()&os.ModeNamedPipe == 0 {
			continue
		}
		var from *os.File
		if stdout != nil && os.SameFile(stdout, info) { // one pipe keeps the two in order
			own[fd], err = duplicate(own[1])
		} else {
			own[fd], from, err = pipe(fd)
		}
		if err != nil {
			finish(context.Background())
			return nil, nil, fmt.Errorf("cannot make a pipe: %w", err)
		}
		stdout, pipes = info, append(pipes, [2]*os.File{from, own[fd]})
		if from == nil {
			continue
		}
		copying.Go(func() {
			copyOutput(files[fd], from)
			if fd == 1 && !finishing.Load() { // the program has closed its stdout, which the reader must notice
				_ = files[fd].Close()
			}
		})
	}
	return own, finish, nil
}

func duplicate(file *os.File) (*os.File, error) {
	fd, err := unix.FcntlInt(file.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	return os.NewFile(uintptr(fd), file.Name()), err
}
