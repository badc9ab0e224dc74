// Package node runs Node.js programs warm. A worker is a Node process that has started and has compiled the modules that the
// tool used last time, but has run none of them. It serves one call, as the program's own process, and ends with it.
//
// The program in host/ does that. This package recognises a command in command.go, starts workers in worker.go, and keeps
// what the calls have compiled in profile.go. It does not assume that a worker tells the truth: what one reports reaches
// only later workers with the same key, and so the same grants.
package node

import (
	"context"
	"errors"
	"path/filepath"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
)

// startVariables are those that Node, or a library in it, may read as it starts. It never reads NODE_ENV, which tools vary.
const startVariables = "NODE_* UV_* ICU_* OPENSSL_* SSL_CERT_*"

type runtime struct {
	pool     *warm.Pool
	profiles profiles
}

// New returns the runtime for Node.js programs, which keeps its workers in pool.
func New(pool *warm.Pool) warm.Runtime {
	r := &runtime{pool: pool, profiles: profiles{dir: pool.CacheDir}}
	return warm.Runtime{Name: "Node.js", Plan: r.plan, IsLauncher: isNode}
}

func (r *runtime) plan(program process.Program) (*warm.Plan, error) {
	cmd, err := recognize(program)
	if errors.Is(err, process.ErrOtherProgram) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	key := warm.KeyFor(cmd.program.Without("NODE_ENV"), startVariables, []string{"node", cmd.executable, cmd.argv0, cmd.script}, cmd.options)
	return &warm.Plan{
		Key: key, Name: filepath.Base(cmd.script), Way: warm.Once,
		Start: func(ctx context.Context, launcher *warm.Launcher) (*warm.Worker, error) {
			return r.startWorker(ctx, launcher, cmd, key)
		},
		Request: func(*warm.Worker) warm.Message {
			return warm.Message{"argv": cmd.argv, "env": program.Without(program.SandboxVariables()...).Env}
		},
	}, nil
}
