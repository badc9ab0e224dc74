package warm

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"nailgun/nails/internal/process"
)

// Limits bounds a pool.
type Limits struct {
	Workers int           // how many may live
	Memory  int64         // resident bytes, above which a worker gets no further call
	Idle    time.Duration // how long one lives without a call
}

// A Pool holds the workers of all runtimes.
type Pool struct {
	// CacheDir is for what a runtime compiles. It may be missing, or vanish at any time.
	CacheDir string
	Log      *slog.Logger

	limits   Limits
	runtimes []Runtime
	ctx      context.Context
	cancel   context.CancelFunc
	tasks    sync.WaitGroup
	calls    tally
	notes    notes
	putOff   sync.Map // see afterCaller

	mu        sync.Mutex
	workers   []*Worker
	preparing map[Key]chan struct{}
	unproven  map[Key]bool // see victim
}

// NewPool returns an empty pool.
func NewPool(limits Limits, cacheDir string, log *slog.Logger) *Pool {
	p := &Pool{CacheDir: cacheDir, Log: log, limits: limits, preparing: map[Key]chan struct{}{}, calls: tally{byNail: map[string]*record{}}}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return p
}

// Limits returns the pool's bounds.
func (p *Pool) Limits() Limits { return p.limits }

// The reasons for having no worker.
var (
	errNoWorker = errors.New("no worker fitted yet")
	errBusy     = errors.New("the workers that fit were busy")
	errFull     = errors.New("every worker that the limit allows was busy")
)

// available lists a key's workers that can take a call now. The one that has run most calls comes first:
// it is the warmest, and the others get to go idle. If there is none, the error tells why.
func (p *Pool) available(key Key) (workers []*Worker, prepared <-chan struct{}, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	err = errNoWorker
	for _, worker := range p.workers {
		if worker.key == key && worker.canTakeCall() {
			workers = append(workers, worker)
		} else if worker.key == key && !worker.retired && (worker.released || !worker.concurrent()) {
			err = errBusy
		}
	}
	slices.SortStableFunc(workers, func(a, b *Worker) int { return cmp.Compare(b.calls, a.calls) })
	if workers != nil {
		err = nil
	}
	return workers, p.preparing[key], err
}

// pick returns the worker that the program would get now. If there is none, it also returns
// a channel that is closed when the one being prepared is there, or nil.
func (p *Pool) pick(key Key, program process.Program) (*Worker, <-chan struct{}, error) {
	workers, prepared, err := p.available(key)
	for _, worker := range workers {
		if worker.Suits == nil {
			return worker, nil, nil
		}
		if err = worker.Suits(program); err == nil {
			return worker, nil, nil
		}
	}
	return nil, prepared, err
}

// take claims a worker for a call. A patient call waits, once, for one that is being prepared. Release it after the call.
func (p *Pool) take(ctx context.Context, key Key, program process.Program, patient bool) (*Worker, error) {
	p.hurry(key)
	for {
		worker, prepared, err := p.pick(key, program)
		switch {
		case err == nil && worker.claim():
			return worker, nil
		case err == nil: // Another call was quicker.
		case prepared == nil || !patient:
			return nil, err
		default:
			patient = false
			select {
			case <-prepared:
			case <-ctx.Done():
				return nil, context.Cause(ctx)
			}
		}
	}
}

// prepare runs work in the background, unless some is under way for the key already, and returns a channel
// that is closed when it is done. The work may return a worker to release. Its context ends with the pool.
func (p *Pool) prepare(key Key, work func(context.Context) *Worker) <-chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	if done := p.preparing[key]; done != nil {
		return done
	}
	done := make(chan struct{})
	if p.ctx.Err() != nil {
		close(done)
		return done
	}
	p.preparing[key] = done
	p.tasks.Go(func() {
		worker := work(p.ctx)
		p.mu.Lock()
		defer p.mu.Unlock()
		// Both at once: the call that gets this worker must be able to ask for the next.
		delete(p.preparing, key)
		if worker != nil {
			worker.release()
		}
		close(done)
	})
	return done
}

// makeRoom evicts an idle worker for one of the key, if the pool is full.
// The caller holds the lock.
func (p *Pool) makeRoom(key Key) error {
	if p.ctx.Err() != nil {
		return errors.New("the server is stopping")
	}
	living := 0
	for _, worker := range p.workers {
		if worker.living() {
			living++
		}
	}
	if living < p.limits.Workers {
		return nil
	}
	victim := p.victim(key)
	if victim == nil {
		return errFull
	}
	victim.retire("evicted for another")
	return nil
}

// Close ends every worker and waits until they are gone.
func (p *Pool) Close() {
	p.mu.Lock()
	p.cancel()
	for _, worker := range p.workers {
		worker.retire("the server is stopping")
		worker.end()
	}
	p.mu.Unlock()
	p.tasks.Wait()
}

func (p *Pool) forget(gone *Worker) {
	p.mu.Lock()
	defer p.mu.Unlock()
	gone.retire("it exited")
	p.workers = slices.DeleteFunc(p.workers, func(worker *Worker) bool { return worker == gone })
}
