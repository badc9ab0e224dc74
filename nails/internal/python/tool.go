package python

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
	"nailgun/protocol/ngp"
)

// maxWasted is how many workers in a row may go stale unused before calls stop waiting for the next.
const maxWasted = 5

// A tool is one script or module, run by one interpreter that starts in one way.
type tool struct {
	pool *warm.Pool
	key  warm.Key

	mu     sync.Mutex
	lesson lesson
	// fits describes the tool's workers, the one used last first.
	fits []*fit
	// varying names the inputs that have differed between calls, and seen holds the latest values of all of them.
	varying map[string]bool
	seen    []warm.Key
	// building is closed when the worker that is being made is ready.
	building chan struct{}
	serial   int
	wasted   int
	// unfit is why no worker can start, until retry.
	unfit error
	retry time.Time
}

// A fit tells which calls a worker can take: those with the values that its modules read.
type fit struct {
	key     warm.Key
	host    *host
	inputs  map[string]warm.Key
	edition int
	// partial says that it lacks modules which read a varying input, and special that it has such.
	partial, special bool
}

// differences names the inputs in which a command does not fit.
func (f *fit) differences(cmd *command) (names []string) {
	for name, value := range f.inputs {
		if cmd.input(name) != value {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func (f *fit) exited() bool {
	select {
	case <-f.host.Exited():
		return true
	default:
		return false
	}
}

func (t *tool) unused() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.building == nil && !slices.ContainsFunc(t.fits, func(f *fit) bool { return !f.exited() })
}

// serve runs a call, warm if it can.
func (t *tool) serve(ctx context.Context, call *ngp.Call, cmd *command) int {
	h, f, reason := t.worker(ctx, cmd)
	if h != nil {
		defer h.Release()
	}
	return process.OnFiles(call, func(call *ngp.Call) int { return t.run(ctx, call, cmd, h, f, reason) })
}

// run runs a call that has Files, with what [tool.worker] returned.
func (t *tool) run(ctx context.Context, call *ngp.Call, cmd *command, h *host, f *fit, reason error) int {
	if ctx.Err() != nil {
		return ngp.ExitBroken
	}

	if h != nil {
		c, err := h.begin(ctx, cmd, [3]*os.File(call.Files))
		if err == nil {
			t.count(call, reason)
			code, report := c.attend(ctx, call)
			t.review(cmd, f, report)
			if f != nil && !cmd.program.Fresh {
				h.forkAhead()
			}
			return code
		}
		if _, stale := errors.AsType[staleError](err); stale && f != nil {
			t.drop(f, err.Error())
			f = nil
		}
		reason = err
	}
	t.count(call, reason)
	defer t.review(cmd, f, nil)
	return process.Run(ctx, call, cmd.program)
}

func (t *tool) count(call *ngp.Call, coldReason error) {
	if coldReason == nil {
		t.pool.Count(call.Command, "")
	} else {
		t.pool.Count(call.Command, coldReason.Error())
	}
}

// worker returns a taken worker for a call, with its fit, or else why the call is cold. A
// tool's first call has a worker all the same: an empty one, to show what the next should hold.
func (t *tool) worker(ctx context.Context, cmd *command) (*host, *fit, error) {
	f, reason := t.take(ctx, cmd)
	switch {
	case f != nil:
		if cmd.program.Fresh {
			f.host.Retire("its nail is fresh")
		}
		return f.host, f, nil
	case !errors.Is(reason, warm.ErrNoWorker) || t.known():
		return nil, nil, reason
	}
	h, err := t.start(ctx, cmd, t.nextKey(), message{"brief": {""}})
	if err != nil {
		return nil, nil, err
	}
	h.Retire("it is for a first call only")
	return h, nil, reason
}

func (t *tool) known() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.lesson.known
}

// take finds a worker for the command and takes it from the pool, or else tells why there is none.
func (t *tool) take(ctx context.Context, cmd *command) (*fit, error) {
	var stale error
	for waited := false; ; {
		f, building, reason := t.choose(cmd)
		switch {
		case f != nil:
			_, err := t.pool.Take(ctx, f.key)
			if err == nil {
				return f, nil
			}
			if t.drop(f, err.Error()); !errors.Is(err, warm.ErrNoWorker) {
				stale = err
				t.noteStale()
			}
		case building != nil && !waited:
			waited = true
			select {
			case <-building:
			case <-ctx.Done():
				return nil, context.Cause(ctx)
			}
		case stale != nil:
			return nil, stale
		default:
			return nil, reason
		}
	}
}

// choose returns the fit that holds most for the command, or the reason for none and what to wait for.
func (t *tool) choose(cmd *command) (best *fit, building chan struct{}, reason error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.unfit != nil && time.Now().Before(t.retry) {
		return nil, nil, t.unfit
	}
	t.fits = slices.DeleteFunc(t.fits, (*fit).exited)
	for _, f := range t.fits {
		if (best == nil || best.partial && !f.partial) && f.differences(cmd) == nil {
			best = f
		}
	}
	if best != nil {
		if t.forget(best); !cmd.program.Fresh {
			t.fits = slices.Insert(t.fits, 0, best)
		}
		return best, nil, nil
	}
	if reason = warm.ErrNoWorker; len(t.fits) > 0 {
		names := t.fits[0].differences(cmd)
		for _, name := range names {
			t.varying[name] = true
		}
		reason = fmt.Errorf("its imports read %.80q, which differs in this call", names[0])
	}
	if t.wasted < maxWasted {
		building = t.building
	}
	return nil, building, reason
}

// drop keeps further calls from a worker.
func (t *tool) drop(f *fit, reason string) {
	f.host.Retire(reason)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.forget(f)
}

// forget is for a caller that holds the lock.
func (t *tool) forget(f *fit) {
	t.fits = slices.DeleteFunc(t.fits, func(other *fit) bool { return other == f })
}

// noteStale gives the refused modules another chance, since installed code has changed.
func (t *tool) noteStale() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lesson.refused, t.lesson.unsteady = nil, nil
}
