package mounts

import (
	"errors"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/spawn"
	"nailgun/internal/procfs"
	"nailgun/internal/relay"
	"nailgun/internal/sigaction"
)

// Mounts cannot confine two kinds of inherited descriptor. A pipe for writing can be opened again for reading, through
// /proc, which takes what others write there. A socket can bring a directory, which leads out of the mounts. So
// the program gets a pipe of its own in the place of each, and this process passes the bytes on. A pipe on stdin
// is replaced too while a granted file is followed, so that no news of the file's replacement comes before its new mount.

const (
	// pipeUnit is the most that a pipe keeps together, and the least that it can be made to contain.
	pipeUnit = 4096
	// lastOutputGrace is how long the output of a program that somebody has ended waits for its reader.
	lastOutputGrace = 200 * time.Millisecond
)

// A relayed is an inherited descriptor that is replaced so.
type relayed struct {
	fd      int
	inode   uint64
	isInput bool
}

// isOneWayStream tells whether a pipe can stand for a socket: it is a connected Unix stream on a standard
// descriptor, it does not serve for both input and output, and no descriptor waits in it.
func isOneWayStream(fd int, stat *unix.Stat_t) bool {
	family, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	kind, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE)
	listens, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ACCEPTCONN)
	waiting, _ := procfs.Self.DescriptorInfo(fd).Number("scm_fds", 10)
	var input unix.Stat_t
	isBoth := fd != 0 && unix.Fstat(0, &input) == nil && broker.SameFile(&input, stat)
	return fd <= 2 && family == unix.AF_UNIX && kind == unix.SOCK_STREAM && listens == 0 && waiting == 0 && !isBoth
}

// streams are the pipes of one program.
type streams struct {
	pipes   []stream
	ending  int // an eventfd that is readable once no process is left inside
	running sync.WaitGroup
}

type stream struct {
	relayed
	ours, theirs int
}

// openStreams makes a pipe for each file. Descriptors of one file share it, so that what they write stays in order.
func openStreams(all []relayed) (s *streams, err error) {
	s = &streams{}
	if s.ending, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("eventfd", err)
	}
	for _, r := range all {
		if s.endFor(r) >= 0 {
			continue
		}
		var ends [2]int
		if err := unix.Pipe2(ends[:], unix.O_CLOEXEC); err != nil {
			s.discard()
			return nil, os.NewSyscallError("pipe", err)
		}
		if r.isInput {
			ends[0], ends[1] = ends[1], ends[0]
		}
		s.pipes = append(s.pipes, stream{r, ends[0], ends[1]})
	}
	return s, nil
}

// endFor returns the program's end of the pipe for a descriptor, or -1.
func (s *streams) endFor(r relayed) int {
	for _, pipe := range s.pipes {
		if pipe.inode == r.inode && pipe.isInput == r.isInput {
			return pipe.theirs
		}
	}
	return -1
}

// pass adds the steps that put the pipes in the place of the descriptors.
func (s *streams) pass(steps *spawn.Sequence, all []relayed) {
	for _, r := range all {
		steps.Add("pass a pipe", unix.SYS_DUP3, s.endFor(r), r.fd, 0)
	}
}

// discard closes streams that have not been started.
func (s *streams) discard() {
	for _, pipe := range s.pipes {
		unix.Close(pipe.ours)
		unix.Close(pipe.theirs)
	}
	unix.Close(s.ending)
}

// start passes the bytes on, in the background. It calls settle before the program gets a piece of input.
func (s *streams) start(settle func()) {
	for _, pipe := range s.pipes {
		unix.Close(pipe.theirs)
		s.running.Go(func() {
			defer unix.Close(pipe.ours)
			if pipe.isInput {
				s.copyIn(pipe.fd, pipe.ours, settle)
			} else {
				s.copyOut(pipe.ours, pipe.fd)
			}
		})
	}
}

// finish passes on the last output of a program that has ended with a status.
func (s *streams) finish(status unix.WaitStatus) {
	_, _ = unix.Write(s.ending, []byte{1, 0, 0, 0, 0, 0, 0, 0})
	done := make(chan struct{})
	go func() {
		s.running.Wait()
		unix.Close(s.ending)
		close(done)
	}()
	select {
	case <-done:
		return
	case <-time.After(lastOutputGrace):
	}
	// The reader is slow. Run bare, the program would be waiting for it, and these signals would end that.
	for _, sig := range []syscall.Signal{unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTERM, unix.SIGUSR2, unix.SIGKILL} {
		if status.Signaled() && status.Signal() == sig {
			return
		}
		if sig != unix.SIGKILL && !sigaction.Ignored(sig) {
			relay.Default(sig)
		}
	}
	<-done
}

// await waits for events on a descriptor. It returns false if first the other end of peer is closed, or the program has ended.
func (s *streams) await(fd int, events int16, peer int) bool {
	polled := []unix.PollFd{{Fd: int32(fd), Events: events}, {Fd: int32(peer)}, {Fd: int32(s.ending), Events: unix.POLLIN}}
	for {
		if _, err := unix.Poll(polled, -1); !errors.Is(err, unix.EINTR) {
			return err == nil && polled[0].Revents != 0 && polled[1].Revents == 0
		}
	}
}

// copyOut passes output on. When the reader goes, so does this end of the program's pipe, and the program's next write fails as it would have.
//
// A small write must reach a pipe in one piece, or it could be mixed with those of others. Splice keeps it so, but would
// spend a whole page of the pipe's room on a few bytes, so these are written.
func (s *streams) copyOut(from, to int) {
	_, notPipe := unix.FcntlInt(uintptr(to), unix.F_GETPIPE_SZ, 0)
	buffer := make([]byte, 16*pipeUnit)
	for s.await(from, unix.POLLIN, to) {
		waiting, err := unix.IoctlGetUint32(from, unix.TIOCINQ)
		if err != nil || waiting == 0 {
			return
		}
		if waiting > pipeUnit && notPipe == nil {
			if _, err = unix.Splice(from, nil, to, nil, int(waiting), 0); !mayRepeat(to, err) {
				return
			}
		} else if size, _ := unix.Read(from, buffer[:min(int(waiting), len(buffer))]); size <= 0 || !writeAll(to, buffer[:size]) {
			return
		}
	}
}

// mayRepeat is false if a write has failed for good. If the descriptor had no room, it waits for some.
func mayRepeat(fd int, err error) bool {
	if errors.Is(err, unix.EAGAIN) {
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, -1)
		return true
	}
	return err == nil || errors.Is(err, unix.EINTR)
}

func writeAll(fd int, data []byte) bool {
	for len(data) > 0 {
		written, err := unix.Write(fd, data)
		if !mayRepeat(fd, err) {
			return false
		}
		data = data[max(written, 0):]
	}
	return true
}
