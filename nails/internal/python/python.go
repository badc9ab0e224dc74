// Package python runs CPython programs warm. A worker holds the modules that earlier
// calls imported, and forks a child for each call. The worker is the program in host/.
// The package assumes that a worker's user is the caller, but not that a confined
// worker tells the truth.
package python

import (
	"errors"
	"sync"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
)

// maxTools bounds the tools that a server remembers. What it forgets is still in the cache.
const maxTools = 256

type runtime struct {
	pool *warm.Pool

	mu    sync.Mutex
	tools map[warm.Key]*tool
}

// New returns the runtime for Python programs, which keeps its workers in pool.
func New(pool *warm.Pool) warm.Runtime {
	r := &runtime{pool: pool, tools: map[warm.Key]*tool{}}
	return warm.Runtime{Name: "Python", Plan: r.plan}
}

func (r *runtime) plan(program process.Program) (*warm.Plan, error) {
	cmd, err := recognize(program)
	if errors.Is(err, errNotPython) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return r.tool(cmd.key()).plan(cmd), nil
}

func (r *runtime) tool(key warm.Key) *tool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.tools[key] == nil {
		for other := range r.tools {
			if len(r.tools) >= maxTools {
				delete(r.tools, other)
			}
		}
		r.tools[key] = &tool{pool: r.pool, key: key, profile: loadProfile(r.pool.CacheDir, key), varying: map[string]bool{}}
	}
	return r.tools[key]
}
