package jvm

import (
	"slices"
	"sync"

	"nailgun/nails/internal/warm"
)

// maxHistories bounds the keys that are remembered. Each may have the names of some thousand classes.
const maxHistories = 64

// A history is what the workers that a key has lost can tell the next one.
type history struct {
	// classes are those that the last one had loaded. The next loads them before its first call.
	classes []string
	// properties are the system properties that the tool has set, and that the JDK reads only once.
	properties []string
	// inexact, if set, is why the tool's classes cannot be rewritten, so that each worker serves one call.
	inexact string
	// cold, if set, is why the tool could tell any worker from a new JVM, so that it gets none.
	cold string
	// newLoaders says that the classes of the tool's own loaders must end with each call, since one cannot be rewritten.
	newLoaders bool
}

// histories has the history of each key. Its zero value is ready.
type histories struct {
	mu    sync.Mutex
	byKey map[warm.Key]history
}

func (h *histories) of(key warm.Key) history {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.byKey[key]
}

// learn takes the last message of a worker that is spoiled.
func (h *histories) learn(key warm.Key, last warm.Message) {
	h.mu.Lock()
	defer h.mu.Unlock()
	known, found := h.byKey[key]
	if h.byKey == nil || !found && len(h.byKey) >= maxHistories {
		h.byKey = map[warm.Key]history{}
	}
	known.classes = last["class"]
	if last.Has("inexact") {
		known.inexact = last.Text("inexact")
	}
	if last.Has("cold") {
		known.cold = last.Text("cold")
	}
	known.newLoaders = known.newLoaders || last.Has("new-loaders")
	known.properties = slices.Compact(slices.Sorted(slices.Values(slices.Concat(known.properties, last["property"]))))
	h.byKey[key] = known
}
