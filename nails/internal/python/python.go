// Package python runs CPython programs warm. A worker holds the modules that earlier
// calls imported, and forks a child for each call. The worker is the program in host/.
// The package assumes that a worker's user is the caller, but not that a confined
// worker tells the truth.
package python

import (
	"context"
	"errors"
	"sync"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
	"nailgun/protocol/ngp"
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
	return &runtime{pool: pool, tools: map[warm.Key]*tool{}}
}

func (r *runtime) Serve(ctx context.Context, call *ngp.Call, program process.Program) (code int, taken bool) {
	cmd, err := recognize(program)
	if errors.Is(err, errNotPython) {
		return 0, false
	}
	if err != nil {
		r.pool.Count(call.Command, err.Error())
		return process.Run(ctx, call, program), true
	}
	cmd.terminals = process.Terminals(call.Files)
	return r.tool(cmd.key()).serve(ctx, call, cmd), true
}

func (r *runtime) tool(key warm.Key) *tool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.tools[key] == nil {
		for other, t := range r.tools {
			if len(r.tools) >= maxTools && t.unused() {
				delete(r.tools, other)
			}
		}
		r.tools[key] = &tool{pool: r.pool, key: key, lesson: loadLesson(r.pool.CacheDir, key), varying: map[string]bool{}}
	}
	return r.tools[key]
}
