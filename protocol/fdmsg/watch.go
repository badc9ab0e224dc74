package fdmsg

import (
	"time"

	"golang.org/x/sys/unix"
)

const (
	// watchTime is long enough for a peer that was asleep on another processor to answer.
	watchTime = 100 * time.Microsecond
	// maxRest is the most reads that go unwatched after watching was in vain.
	maxRest = 256
)

// A watch spares a quick exchange the sleep between its messages, which takes longer than most
// calls do. When the peer is slow, or has no processor of its own, it is tried ever more rarely.
type watch struct{ rest, pause int }

// await returns when the socket has something to read, or after watchTime, or at once.
func (w *watch) await(fd int) {
	if w.rest > 0 {
		w.rest--
		return
	}
	polled := [1]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}
	for start, first := time.Now(), true; time.Since(start) < watchTime; first = false {
		if ready, _ := unix.Poll(polled[:], 0); ready > 0 {
			// What is there at once proves nothing: the peer may have taken this very processor to send it.
			if !first {
				w.pause /= 2
			}
			return
		}
	}
	w.rest, w.pause = w.pause, min(2*w.pause+1, maxRest)
}
