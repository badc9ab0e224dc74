// Package warm keeps workers between calls: which one fits a call, when it has gone
// stale, and how many may live. It knows nothing of what a runtime says to its
// workers, only that a worker exits when the socket on its stdin is closed.
package warm

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// A Runtime runs one kind of program warm.
type Runtime interface {
	// Serve runs the call, warm or cold, and counts it with [Pool.Count]. For a
	// program that is not of its kind it does nothing, and taken is false.
	Serve(ctx context.Context, call *ngp.Call, program process.Program) (code int, taken bool)
}

// Limits bounds a pool.
type Limits struct {
	Workers int           // how many may live
	Memory  int64         // resident bytes, above which a worker gets no further call
	Idle    time.Duration // how long one lives without a call
}

// A Key stands for all that a worker fixed when it started.
type Key [sha256.Size]byte

// KeyOf makes a key of lists of strings. Include the program's Sandbox.
func KeyOf(lists ...[]string) Key {
	var text []byte
	for _, list := range lists {
		for _, item := range list {
			text = append(append(text, item...), 0)
		}
		text = fmt.Appendf(text, "%d\x00", len(list))
	}
	return sha256.Sum256(text)
}

// VariesByShell reports whether shells change a variable all the time, so that it must be in no key.
func VariesByShell(name string) bool {
	return name == "PWD" || name == "OLDPWD" || name == "SHLVL" || name == "_"
}

// A Pool holds the workers of all runtimes.
type Pool struct {
	// CacheDir is for what a runtime compiles or learns. It may be missing, or vanish at any time.
	CacheDir string
	Log      *slog.Logger

	limits Limits
	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup
	calls  tally

	mu        sync.Mutex
	workers   []*Worker
	preparing map[Key]chan struct{}
}

// NewPool returns an empty pool.
func NewPool(limits Limits, cacheDir string, log *slog.Logger) *Pool {
	p := &Pool{CacheDir: cacheDir, Log: log, limits: limits, preparing: map[Key]chan struct{}{}, calls: tally{byNail: map[string]*Counts{}}}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return p
}

// Limits returns the pool's bounds.
func (p *Pool) Limits() Limits { return p.limits }

// Take returns a worker that fits the key and whose files are unchanged, waiting for
// one that is being prepared. Release it after the call. If there is none, the
// error is a reason for [Pool.Count].
func (p *Pool) Take(ctx context.Context, key Key) (*Worker, error) {
	reason := ErrNoWorker
	for waited := false; ; {
		worker, busy, prepared := p.takeIdle(key)
		switch {
		case worker != nil:
			err := worker.check()
			if err == nil {
				return worker, nil
			}
			reason = err
			worker.Retire(err.Error())
			worker.Release()
		case prepared != nil && !waited:
			waited = true
			select {
			case <-prepared:
			case <-ctx.Done():
				return nil, context.Cause(ctx)
			}
		case busy:
			return nil, ErrBusy
		default:
			return nil, reason
		}
	}
}

// The reasons for having no worker that a runtime may want to tell apart.
var (
	ErrNoWorker = errors.New("no worker fitted yet")
	ErrBusy     = errors.New("the workers that fit were busy")
	ErrFull     = errors.New("every worker that the limit allows was busy")
)

func (p *Pool) takeIdle(key Key) (found *Worker, busy bool, prepared chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, worker := range p.workers {
		switch {
		case worker.spec.Key != key || worker.retired:
		case worker.users > 0 && (!worker.spec.Shared || !worker.ready):
			busy = true
		case found == nil || worker.calls > found.calls:
			// The one that has run most is the warmest, and the others get to go idle.
			found = worker
		}
	}
	if found != nil {
		found.users++
		found.calls++
	}
	return found, busy, p.preparing[key]
}

// Prepare runs work in the background, which is to make a worker for the key ready;
// Take waits for it. If such work is already under way, Prepare does nothing.
// The context ends when the pool is closed.
func (p *Pool) Prepare(key Key, work func(context.Context)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.preparing[key] != nil || p.ctx.Err() != nil {
		return
	}
	done := make(chan struct{})
	p.preparing[key] = done
	p.tasks.Go(func() {
		work(p.ctx)
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.preparing, key)
		close(done)
	})
}

// Wants reports whether a worker for a later call is worth its place. It is not
// if the pool is full and has an idle one for the key, which is warmer.
func (p *Pool) Wants(key Key) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	living, idle := 0, false
	for _, worker := range p.workers {
		if worker.living() {
			living++
			idle = idle || worker.spec.Key == key && worker.users == 0
		}
	}
	return living < p.limits.Workers || !idle
}

// makeRoom evicts the idle worker that was used least recently, if the pool is full.
// The caller holds the lock.
func (p *Pool) makeRoom() error {
	if p.ctx.Err() != nil {
		return errors.New("the server is stopping")
	}
	var oldest *Worker
	living := 0
	for _, worker := range p.workers {
		if !worker.living() {
			continue
		}
		living++
		if worker.users == 0 && (oldest == nil || worker.lastUsed.Before(oldest.lastUsed)) {
			oldest = worker
		}
	}
	switch {
	case living < p.limits.Workers:
	case oldest == nil:
		return ErrFull
	default:
		oldest.retire("evicted for another")
	}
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
