package warm

import (
	"cmp"
	"slices"
	"strings"
	"sync"
	"time"
)

// maxCounted bounds the names that calls are counted by, and maxName the length of each.
const (
	maxCounted = 1000
	maxName    = 4096
)

// Counts tells how the calls of one nail went. Those of a bundled nail are neither warm nor cold.
type Counts struct {
	Nail string `json:"nail"`
	Warm int    `json:"warm"`
	// New counts the calls that started a worker and ran in it, and Cold those that ran without one.
	New  int `json:"new"`
	Cold int `json:"cold"`
	// Reason is why the latest of those was not warm.
	Reason  string `json:"cold_reason,omitempty"`
	Started int    `json:"started"`
	Running int    `json:"running"`
	// SavedSeconds estimates the time that workers have saved, less what starting them has cost. It may be negative.
	SavedSeconds float64 `json:"saved_seconds"`
	// Note says that one of the nail's commands gets a simpler kind of worker, and why.
	Note string `json:"note,omitempty"`
}

// A WorkerStatus describes a living worker.
type WorkerStatus struct {
	PID         int
	Runtime     string
	Label       string
	Busy        bool
	Confined    bool
	Calls       int
	MemoryBytes int64
	IdleSeconds int
	// State is the runtime's own; see [Worker].
	State any
}

// A tally counts calls by nail. Its lock is its own, since the pool's is held while a worker is forked.
type tally struct {
	mu     sync.Mutex
	byNail map[string]*Counts
	// timers counts those that run. shared is how much time each of them would have had if every
	// moment up to sharedAt had been divided among the timers that ran then.
	timers   int
	shared   time.Duration
	sharedAt time.Time
	// changes counts the starts and stops of timers.
	changes int
}

// of returns the counts for a nail. The caller holds the lock.
func (t *tally) of(nail string) *Counts {
	if t.byNail[nail] == nil && (len(t.byNail) >= maxCounted || len(nail) > maxName) {
		nail = "(others)"
	}
	if t.byNail[nail] == nil {
		t.byNail[nail] = &Counts{Nail: nail}
	}
	return t.byNail[nail]
}

// Begin records a call of a nail, which runs until done is called.
func (p *Pool) Begin(nail string) (done func()) {
	p.calls.mu.Lock()
	defer p.calls.mu.Unlock()
	counts := p.calls.of(nail)
	counts.Started++
	counts.Running++
	return func() {
		p.calls.mu.Lock()
		defer p.calls.mu.Unlock()
		counts.Running--
	}
}

// Count records how a call of a nail ran: warm if there is no reason for cold.
func (p *Pool) Count(nail string, cold error) { p.counter(nail).count(cold) }

// A counter records one call. The tally's lock protects it.
type counter struct {
	*tally
	nail    string
	cold    error
	tallied *int   // the count that it has been added to
	earlier string // the nail's reason before this call's
}

func (p *Pool) counter(nail string) *counter { return &counter{tally: &p.calls, nail: nail} }

// count records that the call's program begins, without a worker if there is a reason for that.
func (c *counter) count(cold error) { c.record(cold, false) }

// countInWorker records that it begins in a worker, which it has started if there is a reason why it found none.
func (c *counter) countInWorker(missed error) { c.record(missed, true) }

// record replaces what an earlier use has recorded, as it must for a script that turns out to launch a tool.
func (c *counter) record(why error, inWorker bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	counts := c.of(c.nail)
	if c.tallied != nil {
		*c.tallied--
		if c.cold != nil && counts.Reason == c.cold.Error() {
			counts.Reason = c.earlier
		}
	}
	c.cold, c.earlier = why, counts.Reason
	switch {
	case why == nil:
		c.tallied = &counts.Warm
	case inWorker:
		c.tallied, counts.Reason = &counts.New, why.Error()
	default:
		c.tallied, counts.Reason = &counts.Cold, why.Error()
	}
	*c.tallied++
}

// credit adds to the time that a nail has saved.
func (t *tally) credit(nail string, saved time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.of(nail).SavedSeconds += saved.Seconds()
}

func (t *tally) note(nail, text string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.of(nail).Note = text
}

// A timer measures a program's run or a worker's start, and how much of that time it had to itself.
type timer struct {
	tally *tally
	// These are the tally's figures at one moment.
	began   time.Time
	shared  time.Duration
	changes int
}

// shareTime brings the shared time up to date, and changes the number of timers.
func (t *tally) shareTime(change int) timer {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	if t.timers > 0 {
		t.shared += now.Sub(t.sharedAt) / time.Duration(t.timers)
	}
	t.timers, t.sharedAt, t.changes = t.timers+change, now, t.changes+1
	return timer{t, now, t.shared, t.changes}
}

func (t *tally) startTimer() timer { return t.shareTime(+1) }

func (t timer) elapsed() time.Duration { return time.Since(t.began) }

// stop returns the time since the start, and the timer's share of it, from 0 to 1. A run is crowded if it has had to
// share much with timers that came or went. One that ran throughout is likely a daemon, or the call that started this one.
func (t timer) stop() (took time.Duration, share float64, crowded bool) {
	end := t.tally.shareTime(-1)
	took = max(end.began.Sub(t.began), 1)
	share = float64(end.shared-t.shared) / float64(took)
	return took, share, share < 0.9 && end.changes > t.changes+1
}

// Counts lists the counts, by the name of the nail.
func (p *Pool) Counts() (counts []Counts) {
	p.calls.mu.Lock()
	defer p.calls.mu.Unlock()
	for _, c := range p.calls.byNail {
		counts = append(counts, *c)
	}
	slices.SortFunc(counts, func(a, b Counts) int { return cmp.Compare(a.Nail, b.Nail) })
	return counts
}

// Workers lists the workers that may get calls or have one, with their sizes as last measured.
func (p *Pool) Workers() []WorkerStatus {
	p.mu.Lock()
	defer p.mu.Unlock()
	workers := []WorkerStatus{}
	for _, w := range p.workers {
		if !w.living() {
			continue
		}
		bytes := w.bytes
		if bytes == 0 {
			bytes = w.memory() // It has not been idle yet.
		}
		var state any
		if w.released { // Until then its starter may be setting it.
			state = w.State
		}
		workers = append(workers, WorkerStatus{
			State: state,
			PID:   int(w.pid.Load()), Runtime: strings.ToLower(w.runtime), Label: w.spec.Label,
			Busy: w.users > 0, Confined: w.spec.Program.Sandbox != nil, Calls: w.calls,
			MemoryBytes: bytes, IdleSeconds: int(time.Since(w.lastUsed).Seconds()),
		})
	}
	return workers
}
