package python

import (
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"

	"nailgun/nails/internal/warm"
)

// maxMissing bounds the modules that a worker's status lists.
const maxMissing = 10

// An ImportStatus tells how much of a tool's start a worker saves.
type ImportStatus struct {
	// Held is the share of the tool's import time, from 0 to 1, that the worker has spent ahead of calls.
	Held float64 `json:"held"`
	// Missing lists the modules that calls still import themselves, the costliest first.
	Missing []MissingImport `json:"missing"`
	// Preload lists the installed packages that the last call was slow to import, and that a definition could preload.
	Preload []string `json:"preload,omitempty"`
}

// A MissingImport is a module that a worker does not hold.
type MissingImport struct {
	Module       string  `json:"module"`
	Milliseconds float64 `json:"milliseconds"`
	Reason       string  `json:"reason"`
}

// Imports returns what a worker's last call has shown, or nil if it has had none or is no Python worker.
func Imports(worker warm.WorkerStatus) *ImportStatus {
	if known, ok := worker.State.(*figures); ok {
		return known.imports.Load()
	}
	return nil
}

// figures is the State of a worker: what its host has said at the end of the last call.
type figures struct {
	imports atomic.Pointer[ImportStatus]
}

func (f *figures) note(m warm.Message) {
	percent, ok := m.Number("held")
	if !ok {
		return
	}
	status := &ImportStatus{Held: float64(min(max(percent, 0), 100)) / 100, Missing: []MissingImport{}}
	for _, entry := range m["unheld"][:min(len(m["unheld"]), maxMissing)] {
		if fields := strings.SplitN(fmt.Sprintf("%.500s", entry), " ", 3); len(fields) == 3 {
			microseconds, _ := strconv.Atoi(fields[0])
			status.Missing = append(status.Missing, MissingImport{Module: fields[1], Milliseconds: float64(microseconds) / 1000, Reason: fields[2]})
		}
	}
	if names := m["preload"][:min(len(m["preload"]), maxMissing)]; CheckModules(names) == nil {
		status.Preload = names
	}
	f.imports.Store(status)
}
