package python

import (
	"context"
	"errors"
	"fmt"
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

func (t *tool) serve(ctx context.Context, call *ngp.Call, cmd *command) int {
	f, reason := t.take(ctx, cmd)
	var h *host
	switch {
	case f != nil:
		h = f.host
		if cmd.program.Fresh {
			t.drop(f, "its nail is fresh")
		}
	case errors.Is(reason, warm.ErrNoWorker) && !t.known():
		// The first call runs in a worker that holds nothing, to show what the next should hold.
		var err error
		if h, err = t.start(ctx, cmd, t.nextKey(), message{"brief": {""}}); err != nil {
			reason = err
		} else {
			h.Retire("it served a first call")
		}
	}
	if h != nil {
		defer h.Release()
	}
	streams, err := process.OpenStreams(call)
	if err != nil {
		return process.Fail(call, err)
	}
	defer streams.Close()

	var c *child
	call.Signals() // From here on they wait for the program.
	if h != nil && ctx.Err() == nil {
		if c, err = h.begin(cmd, streams.Files); err != nil {
			reason = err
		}
	}
	if f != nil && errors.Is(reason, errLost) {
		t.drop(f, reason.Error())
		f = nil
	}
	if c == nil {
		if reason == nil {
			return ngp.ExitBroken
		}
		t.pool.Count(call.Command, reason.Error())
		// Input may have been copied into the streams already.
		cold := *call
		cold.Files = streams.Files[:]
		defer t.review(cmd, f, nil)
		return process.Run(ctx, &cold, cmd.program)
	}
	if f == nil {
		t.pool.Count(call.Command, reason.Error())
	} else if t.pool.Count(call.Command, ""); !cmd.program.Fresh {
		h.forkAhead()
	}
	code, report := c.attend(ctx, call)
	t.review(cmd, f, report)
	return code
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
		t.fits = slices.Insert(slices.DeleteFunc(t.fits, func(f *fit) bool { return f == best }), 0, best)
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
	t.fits = slices.DeleteFunc(t.fits, func(other *fit) bool { return other == f })
}

// noteStale gives the refused modules another chance, since installed code has changed.
func (t *tool) noteStale() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lesson.refused, t.lesson.unsteady = nil, nil
}
