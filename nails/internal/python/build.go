package python

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"nailgun/nails/internal/warm"
)

const (
	// maxWorkers bounds the workers of one tool.
	maxWorkers = 4
	// maxPasses bounds the workers that are tried and thrown away to find one that holds no refused module.
	maxPasses = 6
)

// builder returns how to make a worker from the profile as it is now. A pinned one also holds the modules
// that read varying inputs, and so takes only calls like this one. The caller holds the lock.
func (t *tool) builder(cmd *command, pinned bool, replaced *warm.Worker) warm.Starter {
	orders, h := t.profile.message(), &holding{revision: t.profile.revision, pinned: pinned}
	if !pinned {
		orders["forbid"] = slices.AppendSeq(shellInputs(), maps.Keys(t.varying))
	}
	if !pinned && replaced != nil {
		orders["allow"] = slices.AppendSeq([]string{""}, maps.Keys(replaced.State.(*holding).inputs))
	}
	return func(ctx context.Context, launcher *warm.Launcher) (*warm.Worker, error) {
		worker, err := t.learn(ctx, launcher, cmd, orders, h)
		t.mu.Lock()
		t.wasted++
		body := t.profile.message().Encode()
		t.mu.Unlock()
		if writeCache(t.pool.CacheDir, t.key, body); err != nil {
			return nil, err
		}
		if others := launcher.Workers(); replaced == nil && len(others) >= maxWorkers {
			// A partial worker is kept, since it takes the calls that suit no other.
			if replaced = others[maxWorkers-1]; replaced.State.(*holding).partial {
				replaced = others[maxWorkers-2]
			}
		}
		if replaced != nil {
			replaced.Retire("a better one is ready")
		}
		return worker, nil
	}
}

// learn starts workers until one has imported only what can be held.
func (t *tool) learn(ctx context.Context, launcher *warm.Launcher, cmd *command, orders warm.Message, h *holding) (*warm.Worker, error) {
	for pass := 1; ; pass++ {
		if pass == maxPasses {
			orders["import"] = nil
		}
		worker, report, err := startWorker(ctx, launcher, cmd, orders)
		if errors.Is(err, warm.ErrNotReady) && !errors.Is(err, errBoot) && orders["import"] != nil && ctx.Err() == nil {
			t.pool.Log.Warn("no module held, since importing them ended the worker", "label", cmd.label(), "error", err)
			orders["import"] = nil
			continue
		}
		if err != nil {
			return nil, err
		}
		refused, withheld := t.leftOut(cmd, report["refused"]), t.leftOut(cmd, report["withheld"])
		if len(refused)+len(withheld) == 0 || orders["import"] == nil {
			return worker, h.adopt(worker, report, cmd)
		}
		worker.Discard("it imported what it cannot hold")
		orders["skip"] = union(union(orders["skip"], refused), withheld)
		t.mu.Lock()
		t.profile.refused = union(t.profile.refused, refused)
		for _, name := range union(nil, report["forbidden"]) {
			h.partial, t.varying[name] = true, true
		}
		t.mu.Unlock()
	}
}

// adopt notes what a new worker depends on.
func (h *holding) adopt(worker *warm.Worker, report warm.Message, cmd *command) error {
	if len(report["input"]) > maxEntries {
		err := fmt.Errorf("its imports read more than %d variables", maxEntries)
		worker.Discard(err.Error())
		return warm.Unfit(err)
	}
	worker.State, h.inputs = h, map[string]warm.Key{}
	for _, name := range report["input"] {
		h.inputs[name] = cmd.input(name)
	}
	worker.Watch(worker.Born, append(report["file"], cmd.program.Abs(cmd.interpreter))...)
	return nil
}

// leftOut returns the names of a report's "name reason" entries, and logs why the culprits are not held.
func (t *tool) leftOut(cmd *command, entries []string) (names []string) {
	for _, entry := range entries[:min(len(entries), maxEntries)] {
		name, reason, _ := strings.Cut(entry, " ")
		if names = append(names, name); !strings.HasPrefix(reason, "imports ") {
			t.pool.Log.Info("module not held", "label", cmd.label(), "module", name, "reason", reason)
		}
	}
	return names
}
