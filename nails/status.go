package nails

import (
	"os"
	"runtime"
	"time"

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
	// OtherServers is set by "nailgun status". It holds the ids of the user's servers for
	// other contexts, such as a container, whose calls and workers are among those above.
	OtherServers []int `json:"other_servers,omitempty"`
}

// A WorkerStatus describes one worker.
type WorkerStatus = warm.WorkerStatus

// CallCounts tells how the calls of one nail went.
type CallCounts = warm.Counts

func (r *Runner) status() Status {
	return Status{
		Version: r.config.Version, PID: os.Getpid(), UptimeSeconds: int(time.Since(r.started).Seconds()),
		Goroutines: runtime.NumGoroutine(), Workers: r.pool.Workers(), Nails: r.pool.Counts(),
	}
}
