package hosts

import (
	"bytes"
	"errors"
	"io"

	"nailgun/internal/confine"
)

const (
	recordHeaderSize = 5
	// The types of TLS record run from firstRecord to lastRecord.
	firstRecord, handshakeRecord, lastRecord = 20, 22, 24
	clientHello                              = 1
	maxGreeting                              = 64 << 10
)

var errBadGreeting = errors.New("its TLS greeting cannot be read")

// readGreeting reads the first bytes that a client sends, and returns them. If they start a TLS
// connection, it reads the whole greeting, however that is cut up, and also returns the hosts which it names.
func readGreeting(client io.Reader) (read []byte, names []string, err error) {
	read = make([]byte, 4096)
	size, err := client.Read(read)
	read = read[:size]
	if size == 0 || read[0] < firstRecord || read[0] > lastRecord {
		return read, nil, ignoreEOF(err)
	}
	need := func(size int) bool {
		if missing := size - len(read); missing > 0 && size <= maxGreeting {
			more := make([]byte, missing)
			got, _ := io.ReadFull(client, more)
			read = append(read, more[:got]...)
		}
		return len(read) >= size
	}
	// Some servers take any version in the first record.
	if isTLS := need(2) && (read[1] == 3 || read[0] == handshakeRecord && need(recordHeaderSize+1) && read[recordHeaderSize] == clientHello); !isTLS {
		return read, nil, nil
	}
	var message []byte
	for at := 0; need(at+recordHeaderSize) && read[at] == handshakeRecord; {
		end := at + recordHeaderSize + int(read[at+3])<<8 + int(read[at+4])
		if !need(end) {
			break
		}
		message, at = append(message, read[at+recordHeaderSize:end]...), end
		fields := reader{rest: message}
		kind, body := fields.take(1), fields.sized(3)
		if !fields.short {
			names, ok := serverNames(body)
			if !ok || kind[0] != clientHello {
				break
			}
			return read, names, nil
		}
	}
	return nil, nil, errBadGreeting
}

func ignoreEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// serverNames returns the hosts that the body of a ClientHello names.
func serverNames(body []byte) (names []string, ok bool) {
	const versionAndRandom = 34
	hello := reader{rest: body}
	hello.take(versionAndRandom)
	hello.sized(1) // the session
	hello.sized(2) // the ciphers
	hello.sized(1) // the compressions
	if len(hello.rest) == 0 {
		return nil, !hello.short
	}
	extensions := reader{rest: hello.sized(2)}
	for len(extensions.rest) > 0 {
		kind, data := extensions.take(2), reader{rest: extensions.sized(2)}
		if !bytes.Equal(kind, []byte{0, 0}) {
			continue
		}
		list := reader{rest: data.sized(2)}
		for len(list.rest) > 0 {
			list.take(1) // the kind of name
			names = append(names, confine.CanonicalName(string(list.sized(2))))
		}
		if data.short || list.short || len(data.rest) > 0 {
			return nil, false
		}
	}
	return names, !hello.short && !extensions.short && len(hello.rest) == 0
}

// A reader cuts fields off a message. Once one is missing, short is set and nothing is left.
type reader struct {
	rest  []byte
	short bool
}

func (r *reader) take(size int) (field []byte) {
	if size > len(r.rest) {
		r.rest, r.short = nil, true
		return nil
	}
	field, r.rest = r.rest[:size], r.rest[size:]
	return field
}

// sized takes a field that follows its size, which has the given number of bytes.
func (r *reader) sized(width int) []byte {
	size := 0
	for _, part := range r.take(width) {
		size = size<<8 | int(part)
	}
	return r.take(size)
}
