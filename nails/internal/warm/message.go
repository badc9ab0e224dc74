package warm

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"strconv"
	"strings"

	"nailgun/internal/fdpass"
)

// A Message holds lists of strings by name. These pass between the server and a host:
//
//	from    fields                 meaning
//	host    ready                  the worker has started; other fields are for the runtime
//	host    declined=REASON        it cannot start, or it has not begun the call and will not
//	          stale                ... and it is of no further use
//	          file=PATH            ... since this file has changed
//	server  shrink                 to a host that was ready with "shrinks": give up what the next calls are unlikely to need
//	server  (one descriptor)       to a concurrent worker: serve one call on this socket
//	server  fd dir umask env       a call, with a descriptor attached for each fd
//	          open-files=N         ... whose soft limit on open files is N
//	          tty                  ... whose caller has a terminal; only to a Forked worker
//	          held                 ... whose stdin is deferred: it stays empty until the host asks; only to an InTurn or Shared worker
//	host    began                  the process that sent this is about to run the program, and if Forked leads its own group
//	          (one descriptor)     ... after "tty", the master of its terminal
//	server  (empty)                go ahead. Without this the host runs nothing; after it the program is never run again
//	host    read                   the program wants its input
//	host    status=STATUS          the process of a Forked call has stopped or ended, as wait(2) reports it
//	host    exit=CODE              the program in the host's own process is over
//	          spoiled=REASON       ... and the worker exits
//
// A runtime adds fields and messages of its own.
//
// A frame is a 32-bit big-endian length and a body. A message's body is a row of "name=value", each
// ended by a NUL. A NUL within a value is followed by "=", so it reads as a field without a name.
type Message map[string][]string

const (
	// maxFrame bounds what a host, which runs the caller's code, can make the server allocate.
	maxFrame = 16 << 20
	// maxReason bounds a text of a host's that people will read.
	maxReason = 1000
)

// Encode returns the message's body.
func (m Message) Encode() (body []byte) {
	for name, values := range m {
		for _, value := range values {
			body = append(append(body, name...), '=')
			body = append(append(body, strings.ReplaceAll(value, "\x00", "\x00=")...), 0)
		}
	}
	return body
}

// Decode is the reverse of [Message.Encode], except that it cuts a value at a NUL: no host sends one.
func Decode(body []byte) Message {
	m := Message{}
	for field := range strings.SplitSeq(string(body), "\x00") {
		if name, value, ok := strings.Cut(field, "="); ok && name != "" {
			m[name] = append(m[name], value)
		}
	}
	return m
}

// Has reports whether a field is there.
func (m Message) Has(name string) bool { return len(m[name]) > 0 }

// Text returns the start of a field's first value, or "".
func (m Message) Text(name string) string {
	if !m.Has(name) {
		return ""
	}
	return m[name][0][:min(len(m[name][0]), maxReason)]
}

// Number returns a field's first value, if that is a number.
func (m Message) Number(name string) (n int, ok bool) {
	n, err := strconv.Atoi(m.Text(name))
	return n, err == nil
}

// Frame puts a body's length before it.
func Frame(body []byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...)
}

// ReadFrame returns the next frame's body.
func ReadFrame(from io.Reader) ([]byte, error) {
	var header [4]byte
	if _, err := io.ReadFull(from, header[:]); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(header[:])
	if size > maxFrame {
		return nil, fmt.Errorf("a message of %d bytes is over the limit", size)
	}
	var body bytes.Buffer
	_, err := io.CopyN(&body, from, int64(size))
	return body.Bytes(), err
}

// Receive returns the next message.
func Receive(from io.Reader) (Message, error) {
	body, err := ReadFrame(from)
	return Decode(body), err
}

// Send writes a message, with the files attached to its first byte.
func Send(conn *net.UnixConn, m Message, files ...*os.File) error {
	fds, err := fdpass.Numbers(files...)
	if err != nil {
		return err
	}
	raw, err := conn.SyscallConn()
	if err == nil {
		_, err = fdpass.Send(raw, Frame(m.Encode()), fds...)
	}
	runtime.KeepAlive(files)
	return err
}
