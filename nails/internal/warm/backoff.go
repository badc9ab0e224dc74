package warm

import (
	"context"
	"errors"
	"sync"
	"time"

	"nailgun/nails/internal/warm/reason"
)

const (
	// retryTime is how long something that could not be made is not tried again.
	retryTime = time.Minute
	maxNotes  = 1000
)

type unfitError struct{ error }

func (e unfitError) Unwrap() error { return e.error }

// Unfit marks a failure to start a worker as one that the next call would only repeat.
func Unfit(err error) error { return unfitError{reason.Fault.Wrap(err)} }

// IsUnfit reports whether an error came from [Unfit].
func IsUnfit(err error) bool {
	_, unfit := errors.AsType[unfitError](err)
	return unfit
}

// notes remembers why keys have no worker. Its zero value is ready.
type notes struct {
	mu    sync.Mutex
	byKey map[Key]note
}

type note struct {
	reason error
	retry  time.Time
}

// keep notes why a key has no worker. An unfit error holds for retryTime; any other is told to one call.
func (n *notes) keep(key Key, why error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.byKey == nil || len(n.byKey) >= maxNotes {
		n.byKey = map[Key]note{}
	}
	kept := note{reason: why}
	if IsUnfit(why) {
		kept.retry = time.Now().Add(retryTime)
	}
	n.byKey[key] = kept
}

// tell returns why the key has no worker, if that is known.
func (n *notes) tell(key Key) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	known := n.byKey[key]
	if time.Now().Before(known.retry) {
		return known.reason
	}
	delete(n.byKey, key)
	if IsUnfit(known.reason) {
		return nil
	}
	return known.reason
}

// Build makes something that workers need, such as a compiled host, and waits for it. Callers
// with one key share one run of the work, which outlives them. Its failure is repeated for a minute.
func (p *Pool) Build(ctx context.Context, key Key, work func(context.Context) error) error {
	if err := p.notes.tell(key); err != nil {
		return err
	}
	select {
	case <-p.prepare(key, func(ctx context.Context) *Worker {
		if err := work(ctx); err != nil {
			p.notes.keep(key, Unfit(err))
		}
		return nil
	}):
		return p.notes.tell(key)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
