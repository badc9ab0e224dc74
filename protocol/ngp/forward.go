package ngp

import (
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// answerWait is how long a signal waits to learn whether the server takes signals.
	answerWait = 500 * time.Millisecond
	// stuckWait is how long a signal's effect may wait behind output that nobody reads.
	stuckWait = time.Second
)

// forwardSignals gives each of the caller's signals to the nail, or else to the caller.
func (x *exchange) forwardSignals() {
	var (
		last   syscall.Signal
		writes uint64
		check  <-chan time.Time
	)
	for {
		select {
		case <-x.done:
			return
		case received := <-x.client.Signals:
			sig, _ := received.(syscall.Signal)
			if !x.takesSignals() {
				x.raise(sig &^ SignalAlone)
				continue
			}
			x.sendSignal(sig)
			if sig&^SignalAlone != syscall.SIGWINCH {
				last, writes, check = sig&^SignalAlone, x.writes.Load(), time.After(stuckWait)
			}
		case <-check:
			switch now := x.writes.Load(); {
			case now != writes:
				writes, check = now, time.After(stuckWait)
			case now%2 == 1 && x.stoppedEarly.CompareAndSwap(false, isStopSignal(last)):
				x.raise(last)
			}
		case <-x.raised:
			check = nil
		}
	}
}

func (x *exchange) takesSignals() bool {
	select {
	case <-x.answered:
		return x.extended && !x.streaming.Load()
	case <-time.After(answerWait):
		return false
	}
}

func (x *exchange) sendSignal(sig syscall.Signal) {
	if sig&SignalAlone != 0 {
		_ = x.send(chunkSignal, []byte(aloneMark))
	}
	_ = x.send(chunkSignal, []byte(unix.SignalName(sig&^SignalAlone)))
}

// raise lets the caller act on a signal, and resumes the nail after a stop.
func (x *exchange) raise(sig syscall.Signal) {
	select {
	case x.raised <- struct{}{}:
	default:
	}
	if x.client.Raise != nil {
		x.client.Raise(sig)
	}
	if isStopSignal(sig) && x.takesSignals() {
		x.sendSignal(syscall.SIGCONT)
	}
}
