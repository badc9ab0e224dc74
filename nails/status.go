package nails

import (
	"maps"
	"os"
	"runtime"
	"slices"
	"time"

	"nailgun/nails/internal/warm"
)

// maxCounted bounds the names that calls are counted by.
const maxCounted = 1000

// Status is what "ng-stats --json" prints.
type Status struct {
	Version       string         `json:"version"`
	PID           int            `json:"pid"`
	UptimeSeconds int            `json:"uptime_seconds"`
	Goroutines    int            `json:"goroutines"`
	Nails         []CallCounts   `json:"nails"`
	Workers       []WorkerStatus `json:"workers"`
}

// A WorkerStatus describes one worker.
type WorkerStatus = warm.WorkerStatus

// CallCounts tells how the calls of one nail went. Those of a bundled nail are neither warm nor cold.
type CallCounts struct {
	warm.Counts
	Started int `json:"started"`
	Running int `json:"running"`
}

// count records a call, which runs until done is called.
func (r *Runner) count(name string) (done func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stats[name] == nil && (len(r.stats) >= maxCounted || len(name) > 4096) {
		name = "(others)"
	}
	counts := r.stats[name]
	if counts == nil {
		counts = &CallCounts{Counts: warm.Counts{Nail: name}}
		r.stats[name] = counts
	}
	counts.Started++
	counts.Running++
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		counts.Running--
	}
}

func (r *Runner) status() Status {
	workers, warmth := r.pool.Status()
	status := Status{
		Version: r.config.Version, PID: os.Getpid(), UptimeSeconds: int(time.Since(r.started).Seconds()),
		Goroutines: runtime.NumGoroutine(), Workers: workers,
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, counts := range warmth {
		if stats := r.stats[counts.Nail]; stats != nil {
			stats.Counts = counts
		}
	}
	for _, name := range slices.Sorted(maps.Keys(r.stats)) {
		status.Nails = append(status.Nails, *r.stats[name])
	}
	return status
}
