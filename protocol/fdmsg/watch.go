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

// A watch busy-waits briefly before a read, since going to sleep and waking takes longer than most
// calls do. It backs off when the peer is slow, or has no processor of its own.
// Rest counts the reads to go without a busy-wait, and pause is the next rest's length.
type watch struct{ rest, pause int }

// await returns when the socket has something to read, or after watchTime, or at once.
func (w *watch) await(fd int) {
	if w.rest > 0 {
		w.rest--
		return
	}
	for start, first := time.Now(), true; time.Since(start) < watchTime; first = false {
		if poll(fd, unix.POLLIN, 0) {
			// Data that is there at the first look does not show that waiting pays: the peer may share this processor.
			if !first {
				w.pause /= 2
			}
			return
		}
	}
	w.rest, w.pause = w.pause, min(2*w.pause+1, maxRest)
}
