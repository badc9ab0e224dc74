package ngp

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// An outbox reads the caller's stdin for the server.
type outbox struct {
	from io.Reader
	file *os.File // from, if it is one
	asks chan struct{}

	mu      sync.Mutex // held while a regular file is read
	regular bool
	peeks   bool // reading leaves the file's offset alone
	taken   int64
	rewound bool
}

// askedForStdin starts the sender of stdin, or lets it send one more chunk.
func (x *exchange) askedForStdin() {
	if x.stdin == nil {
		x.stdin = &outbox{from: x.request.Stdin, asks: make(chan struct{}, 64)}
		if file, ok := x.request.Stdin.(*os.File); ok {
			info, err := file.Stat()
			x.stdin.file, x.stdin.regular = file, err == nil && info.Mode().IsRegular()
		}
		if x.extended {
			x.stdin.peek()
		}
		x.streaming.Store(x.mode != StdinPerChunk)
		go x.sendStdin(x.stdin)
		return
	}
	select {
	case x.stdin.asks <- struct{}{}:
	default:
	}
}

// peek makes a regular file be read without moving its offset, for a server that will tell how much
// was used. A client that dies first, as of SIGPIPE, has then taken nothing from the file's next reader.
func (b *outbox) peek() {
	if !b.regular {
		return
	}
	if start, err := b.file.Seek(0, io.SeekCurrent); err == nil {
		b.from, b.peeks = io.NewSectionReader(b.file, start, math.MaxInt64-start), true
	}
}

func (x *exchange) sendStdin(box *outbox) {
	buffer := make([]byte, maxChunk)
	for {
		n, err := box.read(buffer, x.done)
		if n > 0 && x.send(chunkStdin, buffer[:n]) != nil {
			return
		}
		if errors.Is(err, io.EOF) {
			_ = x.send(chunkStdinEnd, nil)
			return
		}
		if err != nil {
			// An end-of-stdin chunk would pass the input off as complete.
			x.stdinErr.Store(new(fmt.Errorf("cannot read stdin: %w", err)))
			_ = x.conn.Close()
			return
		}
		if x.mode == StdinPerChunk && n > 0 {
			select {
			case <-box.asks:
			case <-x.done:
				return
			}
		}
	}
}

// read waits for some input, and takes all that is there by then: each chunk costs a round trip.
func (b *outbox) read(buffer []byte, done <-chan struct{}) (n int, err error) {
	if b.from == nil {
		return 0, io.EOF
	}
	if b.regular {
		b.mu.Lock()
		defer b.mu.Unlock()
		if b.rewound {
			return 0, io.EOF
		}
		defer func() { b.taken += int64(n) }()
	}
	// The nail may never read what it asked for, so a job in the background is not stopped for it.
	for b.inBackground() {
		select {
		case <-done:
			return 0, io.EOF
		case <-time.After(50 * time.Millisecond):
		}
	}
	n, err = b.from.Read(buffer)
	for err == nil && n < len(buffer) && b.file != nil && readable(b.file, nil) {
		var more int
		more, err = b.from.Read(buffer[n:])
		n += more
	}
	return n, err
}

func (b *outbox) inBackground() (background bool) {
	if b.file != nil && !b.regular {
		withFd(b.file, func(fd int32) {
			foreground, err := unix.IoctlGetInt(int(fd), unix.TIOCGPGRP)
			background = err == nil && foreground != unix.Getpgrp()
		})
	}
	return background
}

// rewind leaves a regular file just after the bytes that the nail used.
func (b *outbox) rewind(used int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.regular && 0 <= used && used <= b.taken {
		if !b.peeks {
			used -= b.taken
		}
		_, _ = b.file.Seek(used, io.SeekCurrent)
	}
	b.rewound = true
}
