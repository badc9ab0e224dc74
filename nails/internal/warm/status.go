package warm

import (
	"cmp"
	"slices"
	"time"
)

// maxCounted bounds the names that a pool keeps counts for.
const maxCounted = 1000

// Counts tells how the calls of one nail went.
type Counts struct {
	Nail string `json:"nail"`
	Warm int    `json:"warm"`
	Cold int    `json:"cold"`
	// Reason is why the latest cold call was cold.
	Reason string `json:"cold_reason,omitempty"`
}

// A WorkerStatus describes a living worker.
type WorkerStatus struct {
	PID         int    `json:"pid"`
	Runtime     string `json:"runtime"`
	Label       string `json:"label"`
	Busy        bool   `json:"busy"`
	Confined    bool   `json:"confined"`
	Calls       int    `json:"calls"`
	MemoryBytes int64  `json:"memory_bytes"`
	IdleSeconds int    `json:"idle_seconds"`
}

// Count records a call of a nail: warm if coldReason is empty.
func (p *Pool) Count(nail, coldReason string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.counts[nail] == nil && len(p.counts) >= maxCounted {
		nail = "(others)"
	}
	if p.counts[nail] == nil {
		p.counts[nail] = &Counts{Nail: nail}
	}
	if counts := p.counts[nail]; coldReason == "" {
		counts.Warm++
	} else {
		counts.Cold++
		counts.Reason = coldReason
	}
}

// Status lists the workers that may get calls or have one, and the counts by nail.
func (p *Pool) Status() ([]WorkerStatus, []Counts) {
	p.mu.Lock()
	defer p.mu.Unlock()
	workers, counts := []WorkerStatus{}, []Counts{}
	for _, w := range p.workers {
		if w.retired && w.users == 0 {
			continue
		}
		workers = append(workers, WorkerStatus{
			PID: int(w.pid.Load()), Runtime: w.spec.Runtime, Label: w.spec.Label,
			Busy: w.users > 0, Confined: w.spec.Program.Sandbox != nil, Calls: w.calls,
			MemoryBytes: w.memory(), IdleSeconds: int(time.Since(w.lastUsed).Seconds()),
		})
	}
	for _, c := range p.counts {
		counts = append(counts, *c)
	}
	slices.SortFunc(counts, func(a, b Counts) int { return cmp.Compare(a.Nail, b.Nail) })
	return workers, counts
}
