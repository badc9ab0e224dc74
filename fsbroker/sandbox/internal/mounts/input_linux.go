package mounts

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

// copyIn passes input on. It takes from a socket or a pipe only what the program has read, so that the rest is left
// for the caller's next command: it offers a copy of a piece, waits until that has been read, and then drops it at the source.
func (s *streams) copyIn(from, to int, settle func()) {
	piece := make([]byte, 16*pipeUnit)
	offer, take := socketInput(from, to)
	if _, err := unix.FcntlInt(uintptr(from), unix.F_GETPIPE_SZ, 0); err == nil {
		offer, take = pipeInput(from, to)
	}
	for reads := false; s.await(from, unix.POLLIN, to); reads = true {
		settle()
		room := pipeUnit
		if waiting, _ := unix.IoctlGetUint32(from, unix.TIOCINQ); reads && waiting > pipeUnit {
			room = len(piece)
		}
		if !resize(to, room) {
			room = pipeUnit
		}
		size, err := offer(piece[:room])
		if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) {
			continue
		}
		if size <= 0 {
			return
		}
		unread := s.awaitReading(to)
		if size > unread {
			take(piece[:size-unread])
		}
		if unread > 0 {
			return
		}
	}
}

// resize sets a pipe's room. That fails if more is in it, or if the user's pipes have too much room already.
func resize(pipe, room int) bool {
	_, err := unix.FcntlInt(uintptr(pipe), unix.F_SETPIPE_SZ, room)
	return err == nil
}

// awaitReading waits until the program has emptied a pipe, or never will, and returns how much is left in it. Poll tells
// only that a full pipe has room again, which means that it is empty if it has room for one page. A larger one is looked at in turns.
func (s *streams) awaitReading(pipe int) int {
	const shortest, longest = 20 * time.Microsecond, 20 * time.Millisecond
	for pause := shortest; ; pause = min(2*pause, longest) {
		s.await(pipe, unix.POLLOUT, -1)
		unread, _ := unix.IoctlGetUint32(pipe, unix.TIOCINQ)
		if unread == 0 {
			return 0
		}
		wait := unix.NsecToTimespec(int64(pause))
		if resize(pipe, pipeUnit) {
			wait = unix.Timespec{}
		}
		if over, _ := unix.Ppoll([]unix.PollFd{{Fd: int32(pipe)}, {Fd: int32(s.ending), Events: unix.POLLIN}}, &wait, nil); over > 0 {
			unread, _ = unix.IoctlGetUint32(pipe, unix.TIOCINQ)
			return int(unread)
		}
	}
}

// socketInput returns a function that copies a piece to a pipe but leaves it in the socket, and one that then drops it there.
// Neither waits for input. Their argument is a buffer of the piece's size.
func socketInput(from, to int) (offer func([]byte) (int, error), take func([]byte)) {
	offer = func(piece []byte) (int, error) {
		size, _, err := unix.Recvfrom(from, piece, unix.MSG_PEEK|unix.MSG_DONTWAIT)
		if size > 0 && !writeAll(to, piece[:size]) {
			return 0, nil
		}
		return size, err
	}
	return offer, func(piece []byte) { _, _, _ = unix.Recvfrom(from, piece, unix.MSG_DONTWAIT) }
}

// pipeInput is socketInput for a pipe, which has to stay in blocking mode since others share it.
func pipeInput(from, to int) (offer func([]byte) (int, error), take func([]byte)) {
	offer = func(piece []byte) (int, error) {
		size, err := unix.Tee(from, to, len(piece), unix.SPLICE_F_NONBLOCK)
		return int(size), err
	}
	return offer, func(piece []byte) {
		_, _ = unix.Vmsplice(from, []unix.Iovec{{Base: &piece[0], Len: uint64(len(piece))}}, unix.SPLICE_F_NONBLOCK)
	}
}
