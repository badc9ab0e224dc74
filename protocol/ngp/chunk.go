// Package ngp speaks the Nailgun protocol, by which a client has a server run a
// command with the client's arguments, environment, directory and streams.
//
// [Client] and [Server] work with every published form of the protocol and with
// the stock programs. Between themselves they also pass descriptors, signals and
// the umask. The package assumes a Unix system. It does not decide who may call:
// a [Handler] does, from [Call.Conn]. Start at [Server] or [Client], and their examples.
package ngp

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"sync"
)

// The chunk types of the two specifications, and of the stock programs.
const (
	chunkArgument  = 'A'
	chunkLongArg   = 'L'
	chunkEnv       = 'E'
	chunkDir       = 'D'
	chunkCommand   = 'C'
	chunkStdin     = '0'
	chunkStdout    = '1'
	chunkStderr    = '2'
	chunkAskStdin  = 'S'
	chunkStdinEnd  = '.'
	chunkHeartbeat = 'H'
	chunkExit      = 'X'
)

// The chunk types of the extensions, which only a peer that announced them sees.
const (
	chunkBegun  = 'B' // the server's answer to the announcement
	chunkSignal = 'K' // from the client, a signal for the nail; from the server, one that stopped or killed it
	chunkUsed   = 'U' // how many bytes of stdin the nail used
	chunkNote   = 'N' // from the handler to the client; see [Call.Tell]
)

// The exit codes that the stock programs have given a meaning.
const (
	ExitBadArguments    = 226
	ExitBroken          = 227
	ExitServerException = 228
	ExitUnexpectedChunk = 229
	ExitCannotConnect   = 230
	ExitNoSocket        = 231
	ExitNoSuchCommand   = 898
	ExitCrashed         = 899
)

// ExitRefused is what a shell gives for a command that it may not run.
const ExitRefused = 126

const (
	headerSize = 5
	// maxChunk is the most that we put in one chunk, and what the stock server is known to take.
	maxChunk = 1 << 20
	// maxNote bounds the chunks that hold only a number or a name.
	maxNote = 64
)

type header struct {
	kind byte
	size int64
}

func readHeader(r *bufio.Reader) (header, error) {
	raw, err := r.Peek(headerSize)
	if err != nil {
		return header{}, err
	}
	h := header{raw[4], int64(binary.BigEndian.Uint32(raw))}
	_, err = r.Discard(headerSize)
	return h, err
}

// readNote reads the payload of a chunk that holds only a number or a name.
func readNote(r *bufio.Reader, h header) (string, error) {
	if h.size > maxNote {
		return "", fmt.Errorf("%w: %q with %d bytes", ErrUnexpectedChunk, h.kind, h.size)
	}
	note := make([]byte, h.size)
	_, err := io.ReadFull(r, note)
	return string(note), err
}

func appendHeader(buf []byte, kind byte, size int) []byte {
	return append(binary.BigEndian.AppendUint32(buf, uint32(size)), kind)
}

func appendChunk(buf []byte, kind byte, payload string) []byte {
	return append(appendHeader(buf, kind, len(payload)), payload...)
}

// A sender writes whole chunks for several goroutines.
type sender struct {
	conn   net.Conn
	mu     sync.Mutex
	closed bool
}

func (s *sender) send(kind byte, payload []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	parts := net.Buffers{appendHeader(nil, kind, len(payload))}
	if len(payload) > 0 {
		parts = append(parts, payload)
	}
	_, err := parts.WriteTo(s.conn)
	return err
}

// sendLast writes chunks that nothing may follow.
func (s *sender) sendLast(chunks []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return
	}
	s.closed = true
	_, _ = s.conn.Write(chunks)
	if conn, ok := s.conn.(interface{ CloseWrite() error }); ok {
		_ = conn.CloseWrite()
	}
}
