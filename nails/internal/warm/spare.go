package warm

import (
	"net"
	"os"
	"sync"
	"time"
)

// A spare is a socket on which a concurrent worker already waits for its next call.
// For a host that forks, the call then need not wait for the fork.
type spare struct {
	mu     sync.Mutex
	conn   *net.UnixConn
	closed bool
}

// tell sends a concurrent worker a message on its own socket. A host that has let that fill up is not reading.
func (w *Worker) tell(m Message, files ...*os.File) error {
	_ = w.conn.SetWriteDeadline(time.Now().Add(silenceLimit))
	return Send(w.conn, m, files...)
}

// openSocket asks a concurrent worker to serve one call on a new socket.
func (w *Worker) openSocket() (*net.UnixConn, error) {
	conn, theirs, err := socketPair()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()
	if err := w.tell(Message{}, theirs); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}

// callSocket returns the socket for one call to a concurrent worker. The caller closes it.
func (w *Worker) callSocket() (*net.UnixConn, error) {
	w.spare.mu.Lock()
	conn := w.spare.conn
	w.spare.conn = nil
	w.spare.mu.Unlock()
	if conn != nil {
		return conn, nil
	}
	return w.openSocket()
}

// refill makes sure that the next call to a concurrent worker finds a spare.
func (w *Worker) refill() {
	if !w.concurrent() || w.isRetired() {
		return
	}
	w.spare.mu.Lock()
	defer w.spare.mu.Unlock()
	if w.spare.conn == nil && !w.spare.closed {
		w.spare.conn, _ = w.openSocket()
	}
}

func (s *spare) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	if s.conn != nil {
		_ = s.conn.Close()
	}
}
