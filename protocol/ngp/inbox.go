package ngp

import (
	"context"
	"io"
	"sync"
	"sync/atomic"
)

const (
	blockSize = 256 << 10
	// smallBlock is the most that is allocated to measure rather than taken from the pool.
	smallBlock = 8 << 10
	// inboxBlocks holds the largest chunk that a client sends when asked, so that
	// its signals never queue behind input that the nail does not read.
	inboxBlocks = 2 * maxChunk / blockSize
)

var blockPool = sync.Pool{New: func() any { return new([blockSize]byte) }}

// A block is a piece of a stdin chunk.
type block struct {
	data   []byte
	pooled *[blockSize]byte
	last   bool // of its chunk
}

// An inbox is stdin as it arrives in chunks. The session's receiver fills it, and
// the handler reads it, which is what makes it ask the client for more.
type inbox struct {
	session *session
	blocks  chan block

	perChunk atomic.Bool // the client wants to be asked for each chunk
	unasked  atomic.Bool // the client has sent input of its own accord
	asked    atomic.Bool
	read     atomic.Int64
	declared atomic.Pointer[int64] // by Call.Used

	ended bool // the receiver's

	mu      sync.Mutex // protects the readers' state
	current block
	waiting bool // for the rest of the chunk last asked for
}

func (in *inbox) init(s *session) {
	in.session, in.blocks = s, make(chan block, inboxBlocks)
	in.perChunk.Store(s.separator || s.heartbeat)
	if s.in.Buffered() >= headerSize {
		next, _ := s.in.Peek(headerSize)
		in.unasked.Store(next[4] == chunkStdin || next[4] == chunkStdinEnd)
	}
}

// fill queues the payload of one chunk. It blocks while the inbox is full.
func (in *inbox) fill(size int64) error {
	if !in.asked.Load() {
		in.unasked.Store(true)
	}
	if size > 0 && in.session.in.Buffered() == 0 {
		quickAck(in.session.conn)
	}
	for {
		var b block
		if size <= smallBlock {
			b.data = make([]byte, size)
		} else {
			b.pooled = blockPool.Get().(*[blockSize]byte)
			b.data = b.pooled[:min(size, blockSize)]
		}
		in.session.expectHeartbeat()
		if _, err := io.ReadFull(in.session.in, b.data); err != nil {
			return err
		}
		size -= int64(len(b.data))
		b.last = size == 0
		in.put(b)
		if b.last {
			return nil
		}
	}
}

func (in *inbox) put(b block) {
	select {
	case in.blocks <- b:
		return
	case <-in.session.ctx.Done():
		return
	default:
	}
	stop := make(chan struct{})
	defer close(stop)
	go in.session.probe(stop)
	select {
	case in.blocks <- b:
	case <-in.session.ctx.Done():
	}
}

func (in *inbox) end() {
	if !in.ended {
		in.ended = true
		close(in.blocks)
	}
}

func (in *inbox) Read(p []byte) (int, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for len(in.current.data) == 0 && len(p) > 0 {
		if in.current.pooled != nil {
			blockPool.Put(in.current.pooled)
		}
		var err error
		if in.current, err = in.next(); err != nil {
			return 0, err
		}
		in.waiting = !in.current.last
	}
	n := copy(p, in.current.data)
	in.current.data = in.current.data[n:]
	in.read.Add(int64(n))
	return n, nil
}

// used tells how much of the input the nail has used.
func (in *inbox) used() int64 {
	if n := in.declared.Load(); n != nil {
		return *n
	}
	return in.read.Load()
}

func (in *inbox) next() (b block, err error) {
	ctx, open := in.session.ctx, false
	select {
	case b, open = <-in.blocks:
	default:
		in.ask()
		select {
		case b, open = <-in.blocks:
		case <-ctx.Done():
		}
	}
	// Blocks are dropped once the call is cancelled, so what is left is not the whole input.
	if ctx.Err() != nil {
		return block{}, context.Cause(ctx)
	}
	if !open {
		return block{}, io.EOF
	}
	return b, nil
}

func (in *inbox) ask() {
	mode := in.session.server.Stdin
	switch {
	case mode != StdinAuto:
	case in.unasked.Load():
		mode = StdinEager
	case in.perChunk.Load():
		mode = StdinPerChunk
	default:
		mode = StdinOnce
	}
	if in.waiting || mode == StdinEager || mode == StdinOnce && in.asked.Load() {
		return
	}
	in.waiting = true
	in.asked.Store(true)
	// If the call has ended without having asked for input, it has not told the client how much to put back, so none may be asked for now.
	if in.session.ctx.Err() == nil {
		_ = in.session.send(chunkAskStdin, nil)
	}
}
