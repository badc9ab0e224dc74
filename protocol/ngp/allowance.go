package ngp

import (
	"fmt"
	"sync/atomic"
)

const (
	// chunkCost is what keeping a chunk takes beside its payload, so that empty ones count too.
	chunkCost = 32
	// ordinaryRequest is more than a shell's request takes. A quarter of the shared
	// memory is kept for such requests, so that a few huge ones cannot shut them out.
	ordinaryRequest = 1 << 20
)

// An allowance accounts for the memory of one unfinished request.
type allowance struct {
	used, limit int64
	shared      *atomic.Int64 // of all unfinished requests
	sharedLimit int64
}

// expect refuses at once a chunk whose declared size could never fit.
func (a *allowance) expect(size int64) error {
	if a.used+size+chunkCost > a.limit {
		return &refusal{ExitBadArguments, fmt.Sprintf("the request is larger than the limit of %s", sizeText(a.limit))}
	}
	return a.take(chunkCost)
}

func (a *allowance) take(size int64) error {
	a.used += size
	limit := a.sharedLimit
	if a.used > ordinaryRequest {
		limit -= limit / 4
	}
	if a.shared.Add(size) > limit {
		return &refusal{ExitServerException, fmt.Sprintf("unfinished requests fill the server's %s for them; try again", sizeText(a.sharedLimit))}
	}
	return nil
}

func (a *allowance) release() { a.shared.Add(-a.used) }

func sizeText(size int64) string {
	if size%(1<<20) == 0 {
		return fmt.Sprintf("%d MiB", size>>20)
	}
	return fmt.Sprintf("%d bytes", size)
}
