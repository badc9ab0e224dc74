package launcher

import (
	"os"
	"sync"
	"syscall"

	"nailgun/nails/internal/warm"
)

const (
	// maxStates bounds the files whose states are remembered.
	maxStates = 10_000
	// smallFile is the size up to which the content of any file is worth reading. A larger one is read only if it has
	// several links already, as the files of a package manager that installs by linking have.
	smallFile = 32 << 20
)

// A knownState is the state that a file had when it last changed.
type knownState struct {
	text string
	warm.Stamps
}

var states struct {
	sync.Mutex
	byPath map[string]*knownState
}

// StateOf is like [warm.StateOf], but a new link to a file leaves its state as it was.
func StateOf(path string) string {
	states.Lock()
	known := states.byPath[path]
	states.Unlock()
	if known != nil {
		if _, changed := known.Changed(); !changed {
			return known.text
		}
	}
	settled := warm.LastSettled()
	known = &knownState{text: warm.StateOf(path)}
	if info, err := os.Stat(path); err != nil || info.Size() > smallFile && info.Sys().(*syscall.Stat_t).Nlink == 1 {
		return known.text
	}
	known.Watch(settled, path)
	states.Lock()
	defer states.Unlock()
	if states.byPath == nil || len(states.byPath) >= maxStates {
		states.byPath = map[string]*knownState{}
	}
	states.byPath[path] = known
	return known.text
}
