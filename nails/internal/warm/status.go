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
	Cold int    `json:"cold"`
	// Reason is why the latest cold call was cold.
	Reason  string `json:"cold_reason,omitempty"`
	Started int    `json:"started"`
	Running int    `json:"running"`
	// SavedSeconds is an estimate: the warm calls times the difference between the fastest cold and warm ones.
	SavedSeconds float64 `json:"saved_seconds"`
}

// A record is all that is kept of one nail's calls.
type record struct {
	Counts
	fastestCold, fastestWarm time.Duration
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
	byNail map[string]*record
}

// of returns the counts for a nail. The caller holds the lock.
func (t *tally) of(nail string) *record {
	if t.byNail[nail] == nil && (len(t.byNail) >= maxCounted || len(nail) > maxName) {
		nail = "(others)"
	}
	if t.byNail[nail] == nil {
		t.byNail[nail] = &record{Counts: Counts{Nail: nail}}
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
	counted bool
	began   time.Time
	cold    error
	earlier string // the nail's reason before this call's
}

func (p *Pool) counter(nail string) *counter { return &counter{tally: &p.calls, nail: nail} }

// count records that the call's program begins. For a script, each use replaces what the last one recorded.
func (c *counter) count(cold error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	counts := c.of(c.nail)
	if c.counted && c.cold == nil {
		counts.Warm--
	} else if c.counted {
		counts.Cold--
		if counts.Reason == c.cold.Error() {
			counts.Reason = c.earlier
		}
	}
	c.counted, c.began, c.cold, c.earlier = true, time.Now(), cold, counts.Reason
	if cold == nil {
		counts.Warm++
	} else {
		counts.Cold, counts.Reason = counts.Cold+1, cold.Error()
	}
}

// ended records how long the program took.
func (c *counter) ended() {
	c.mu.Lock()
	defer c.mu.Unlock()
	fastest, took := &c.of(c.nail).fastestCold, time.Since(c.began)
	if c.cold == nil {
		fastest = &c.of(c.nail).fastestWarm
	}
	if c.counted {
		*fastest = min(cmp.Or(*fastest, took), took)
	}
}

// Counts lists the counts, by the name of the nail.
func (p *Pool) Counts() (counts []Counts) {
	p.calls.mu.Lock()
	defer p.calls.mu.Unlock()
	for _, c := range p.calls.byNail {
		if c.fastestWarm > 0 {
			c.SavedSeconds = float64(c.Warm) * max(c.fastestCold-c.fastestWarm, 0).Seconds()
		}
		counts = append(counts, c.Counts)
	}
	slices.SortFunc(counts, func(a, b Counts) int { return cmp.Compare(a.Nail, b.Nail) })
	return counts
}

// Workers lists the workers that may get calls or have one.
func (p *Pool) Workers() []WorkerStatus {
	p.mu.Lock()
	defer p.mu.Unlock()
	workers := []WorkerStatus{}
	for _, w := range p.workers {
		if !w.living() {
			continue
		}
		var state any
		if w.released { // Until then its starter may be setting it.
			state = w.State
		}
		workers = append(workers, WorkerStatus{
			State: state,
			PID:   int(w.pid.Load()), Runtime: strings.ToLower(w.runtime), Label: w.spec.Label,
			Busy: w.users > 0, Confined: w.spec.Program.Sandbox != nil, Calls: w.calls,
			MemoryBytes: w.memory() + w.OtherMemory.Load(), IdleSeconds: int(time.Since(w.lastUsed).Seconds()),
		})
	}
	return workers
}
