package ngp

import (
	"context"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// signalGrace is how long a handler has to return after a signal ended its call,
// before the client is answered without it.
const signalGrace = 500 * time.Millisecond

// SignalAlone is added to a signal that was sent to the client alone and not to its process group.
const SignalAlone syscall.Signal = 1 << 8

// aloneMark goes before such a signal, in a chunk of its own: older servers pass over a name that they do not know.
const aloneMark = "alone"

// A signalError is the cause of a call that a signal ended.
type signalError syscall.Signal

func (e signalError) Error() string { return "signal: " + syscall.Signal(e).String() }

// signalState is where a session's signals go, and whether its client is stopped.
type signalState struct {
	mu      sync.Mutex
	claimed chan syscall.Signal
	marked  bool           // claimed may hold SignalAlone
	last    syscall.Signal // the last one that went into claimed
	resumed chan struct{}  // while the client is stopped; closed when it goes on
}

func (st *signalState) claim() <-chan syscall.Signal {
	st.mu.Lock()
	defer st.mu.Unlock()
	if st.claimed == nil {
		st.claimed = make(chan syscall.Signal, 32)
		if st.resumed != nil {
			st.claimed <- syscall.SIGTSTP
		}
	}
	return st.claimed
}

// signal acts on a signal from the client.
func (s *session) signal(sig syscall.Signal, alone bool) {
	st := &s.signals
	st.mu.Lock()
	defer st.mu.Unlock()
	if sig == syscall.SIGCONT && st.resumed != nil {
		close(st.resumed)
		st.resumed = nil
	}
	if alone && st.marked && st.claimed != nil {
		sig |= SignalAlone
	}
	switch {
	case sig == st.last && len(st.claimed) > 0:
		// It merges with the one that waits, as for a process, so that a storm crowds out no other signal.
	case st.claimed != nil:
		select {
		case st.claimed <- sig:
			st.last = sig
		default:
		}
	case sig == syscall.SIGTSTP:
		s.stopped(sig)
	case sig != syscall.SIGCONT && sig != syscall.SIGWINCH:
		s.kill(sig)
	}
}

// kill ends the call as sig would end a process.
func (s *session) kill(sig syscall.Signal) {
	s.cancel(signalError(sig))
	s.killedBy.Store(int32(sig))
	time.AfterFunc(signalGrace, func() { s.finish(signalCode(sig)) })
}

// stopped pauses the call's streams and the heartbeat time-out, and only then lets
// the client stop: its shell must not have to share the terminal with the nail.
// The caller holds the lock.
func (s *session) stopped(sig syscall.Signal) {
	st := &s.signals
	if s.extended && st.resumed == nil {
		st.resumed = make(chan struct{})
		_ = s.conn.SetReadDeadline(time.Time{})
		// Output may be backed up, and the caller of this must go on to see SIGCONT.
		go func() { _ = s.send(chunkSignal, []byte(unix.SignalName(sig))) }()
	}
}

// awaitTurn blocks while the client is stopped, and fails once the call is cancelled.
func (s *session) awaitTurn() error {
	s.signals.mu.Lock()
	resumed := s.signals.resumed
	s.signals.mu.Unlock()
	if resumed != nil {
		select {
		case <-resumed:
		case <-s.ctx.Done():
		}
	}
	return context.Cause(s.ctx)
}

// isStopped reports whether the client is stopped.
func (s *session) isStopped() bool {
	s.signals.mu.Lock()
	defer s.signals.mu.Unlock()
	return s.signals.resumed != nil
}

func isStopSignal(sig syscall.Signal) bool {
	return sig == syscall.SIGTSTP || sig == syscall.SIGSTOP || sig == syscall.SIGTTIN || sig == syscall.SIGTTOU
}
