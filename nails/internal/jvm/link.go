package jvm

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"syscall"
)

// The server sends a call, with its three descriptors, and during the call of a stock nail perhaps clientLeft.
const (
	callFollows = 'C'
	clientLeft  = 'L'
)

// The kinds of the host's replies.
const (
	ready    = 'R' // the worker has started; the code is its process id
	declined = 'D' // the call has not begun, or the worker cannot start; a code means that there is no such nail
	unfit    = 'U' // the call has not begun, and the worker exits
	begun    = 'B' // the tool is about to run; the code is 1 for a stock nail
	answered = 'A' // a stock nail has given its exit code, and runs on
	ended    = 'E' // the call is over; if there is a reason, the worker exits
)

// maxReason bounds what a worker, which runs the caller's code, can make the server allocate.
const maxReason = 1 << 16

type reply struct {
	kind   byte
	code   int
	reason string
}

func receive(conn io.Reader) (reply, error) {
	var header [9]byte
	if _, err := io.ReadFull(conn, header[:]); err != nil {
		return reply{}, err
	}
	size := binary.BigEndian.Uint32(header[5:])
	if size > maxReason {
		return reply{}, fmt.Errorf("the worker sent a reason of %d bytes", size)
	}
	reason := make([]byte, size)
	_, err := io.ReadFull(conn, reason)
	return reply{header[0], int(int32(binary.BigEndian.Uint32(header[1:]))), string(reason)}, err
}

// A request is a call as Call.java reads it.
type request struct {
	umask       int
	dir, target string
	// preamble is what a new JVM would say on stderr.
	preamble   string
	args, env  []string
	properties []string
	client     []string
}

func (r request) encode() []byte {
	message := []byte{callFollows, 0, 0, 0, 0}
	number := func(n int) { message = binary.BigEndian.AppendUint32(message, uint32(n)) }
	texts := func(list ...string) {
		for _, text := range list {
			number(len(text))
			message = append(message, text...)
		}
	}
	number(r.umask)
	texts(r.dir, r.target, r.preamble)
	for _, list := range [][]string{r.args, r.env, r.properties, r.client} {
		number(len(list))
		texts(list...)
	}
	binary.BigEndian.PutUint32(message[1:], uint32(len(message)-5))
	return message
}

func (r request) send(conn *net.UnixConn, files [3]*os.File) error {
	defer runtime.KeepAlive(files)
	message := r.encode()
	n, _, err := conn.WriteMsgUnix(message, syscall.UnixRights(int(files[0].Fd()), int(files[1].Fd()), int(files[2].Fd())), nil)
	if err == nil && n < len(message) {
		_, err = conn.Write(message[n:])
	}
	return err
}
