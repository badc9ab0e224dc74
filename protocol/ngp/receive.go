package ngp

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// remoteHeartbeat is the stock server's time-out.
	remoteHeartbeat = 10 * time.Second
	probeInterval   = 250 * time.Millisecond
)

var errCallerGone = errors.New("the caller has gone")

// receive handles what the client sends while the call runs, and returns why that ended.
func (s *session) receive() error {
	for {
		s.expectHeartbeat()
		h, err := readHeader(s.in)
		if err == nil {
			err = s.handle(h)
		} else if errors.Is(err, io.EOF) && s.stdin.ended && s.server.Heartbeat == 0 {
			// A client with nothing more to say may close its own direction, and still listen.
			s.probe(s.ctx.Done())
		}
		switch {
		case err == nil:
		case errors.Is(err, os.ErrDeadlineExceeded):
			return errors.New("no heartbeat came in time")
		case errors.Is(err, ErrUnexpectedChunk):
			return err
		default:
			return errCallerGone
		}
	}
}

func (s *session) handle(h header) error {
	switch {
	case h.kind == chunkStdin && !s.stdin.ended:
		return s.stdin.fill(h.size)
	case h.kind == chunkStdinEnd:
		s.stdin.end()
	case h.kind == chunkHeartbeat:
		s.noteHeartbeat()
	case h.kind == chunkSignal && s.extended:
		name, err := readNote(s.in, h)
		if sig := unix.SignalNum(name); sig != 0 {
			s.signal(sig, s.alone)
		}
		s.alone = name == aloneMark
		return err
	default:
		return fmt.Errorf("%w: %q", ErrUnexpectedChunk, h.kind)
	}
	_, err := readNote(s.in, h)
	return err
}

// expectHeartbeat sets the deadline for the client's next sign of life, if it owes one.
func (s *session) expectHeartbeat() {
	timeout := s.server.Heartbeat
	if timeout == 0 && s.heartbeat && isRemote(s.conn.RemoteAddr()) {
		timeout = remoteHeartbeat
	}
	if timeout == 0 {
		return
	}
	s.signals.mu.Lock()
	defer s.signals.mu.Unlock()
	if s.signals.resumed == nil && s.ctx.Err() == nil {
		_ = s.conn.SetReadDeadline(time.Now().Add(timeout))
	} else {
		_ = s.conn.SetReadDeadline(time.Time{})
	}
}

func isRemote(addr net.Addr) bool {
	tcp, ok := addr.(*net.TCPAddr)
	return ok && !tcp.IP.IsLoopback()
}

// probe finds out whether a client that we cannot read from is still there, by
// sending it empty output. It cancels the call if not.
func (s *session) probe(stop <-chan struct{}) {
	for {
		select {
		case <-stop:
			return
		case <-time.After(probeInterval):
		}
		if s.send(chunkStdout, nil) != nil {
			s.cancel(errCallerGone)
			return
		}
	}
}
