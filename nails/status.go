package nails

import (
	"os"
	"runtime"
	"time"

	"nailgun/nails/internal/python"
	"nailgun/nails/internal/warm"
)

// Status is what "ng-stats --json" prints.
type Status struct {
	Version       string         `json:"version"`
	PID           int            `json:"pid"`
	UptimeSeconds int            `json:"uptime_seconds"`
	Goroutines    int            `json:"goroutines"`
	Nails         []CallCounts   `json:"nails"`
	Workers       []WorkerStatus `json:"workers"`
	// MemoryBytes is what the server and its workers keep between calls, and BudgetBytes what all the user's servers may.
	MemoryBytes int64             `json:"memory_bytes"`
	BudgetBytes int64             `json:"budget_bytes"`
	Settings    map[string]string `json:"settings,omitempty"`
	// OtherServers is set by "nailgun status". It holds the ids of the user's servers for
	// other contexts, such as a container, whose calls and workers are among those above.
	OtherServers []int `json:"other_servers,omitempty"`
}

// A WorkerStatus describes one worker.
type WorkerStatus struct {
	PID         int    `json:"pid"`
	Runtime     string `json:"runtime"`
	Label       string `json:"label"`
	Busy        bool   `json:"busy"`
	Confined    bool   `json:"confined"`
	Calls       int    `json:"calls"`
	MemoryBytes int64  `json:"memory_bytes"`
	IdleSeconds int    `json:"idle_seconds"`
	// Imports is set for a worker that holds a tool's modules.
	Imports *python.ImportStatus `json:"imports,omitempty"`
}

// CallCounts tells how the calls of one nail went.
type CallCounts = warm.Counts

func (r *Runner) status() Status {
	used, limit := r.pool.Memory()
	return Status{
		MemoryBytes: used, BudgetBytes: limit, Settings: r.config.Settings,
		Version: r.config.Version, PID: os.Getpid(), UptimeSeconds: int(time.Since(r.started).Seconds()),
		Goroutines: runtime.NumGoroutine(), Workers: r.workers(), Nails: r.pool.Counts(),
	}
}

func (r *Runner) workers() []WorkerStatus {
	workers := []WorkerStatus{}
	for _, w := range r.pool.Workers() {
		workers = append(workers, WorkerStatus{
			PID: w.PID, Runtime: w.Runtime, Label: w.Label, Busy: w.Busy, Confined: w.Confined, Calls: w.Calls,
			MemoryBytes: w.MemoryBytes, IdleSeconds: w.IdleSeconds, Imports: python.Imports(w),
		})
	}
	return workers
}
