package python

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
)

// maxFrame bounds what a worker may send at once.
const maxFrame = 16 << 20

// A message holds lists of strings by name; see host/ng_wire.py.
type message map[string][]string

func (m message) encode() (body []byte) {
	for key, values := range m {
		for _, value := range values {
			body = append(append(append(append(body, key...), '='), value...), 0)
		}
	}
	return body
}

func decode(body []byte) message {
	m := message{}
	for field := range strings.SplitSeq(string(body), "\x00") {
		if key, value, ok := strings.Cut(field, "="); ok {
			m[key] = append(m[key], value)
		}
	}
	return m
}

func (m message) number(key string) (n int, ok bool) {
	if len(m[key]) != 1 {
		return 0, false
	}
	n, err := strconv.Atoi(m[key][0])
	return n, err == nil
}

func frame(body []byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...)
}

func readFrame(from io.Reader) ([]byte, error) {
	var size uint32
	if err := binary.Read(from, binary.BigEndian, &size); err != nil {
		return nil, err
	}
	if size > maxFrame {
		return nil, fmt.Errorf("a message of %d bytes is over the limit", size)
	}
	var body bytes.Buffer
	_, err := io.CopyN(&body, from, int64(size))
	return body.Bytes(), err
}

func receive(from io.Reader) (message, error) {
	body, err := readFrame(from)
	return decode(body), err
}

// send writes a message, with the files attached to its first byte.
func send(conn *net.UnixConn, m message, files ...*os.File) error {
	var fds []int
	for _, file := range files {
		// Fd would change the blocking mode, which the caller's shell shares.
		raw, err := file.SyscallConn()
		if err == nil {
			err = raw.Control(func(fd uintptr) { fds = append(fds, int(fd)) })
		}
		if err != nil {
			return err
		}
	}
	var rights []byte
	if fds != nil {
		rights = syscall.UnixRights(fds...)
	}
	data := frame(m.encode())
	n, _, err := conn.WriteMsgUnix(data, rights, nil)
	if err == nil && n < len(data) {
		_, err = conn.Write(data[n:])
	}
	return err
}
