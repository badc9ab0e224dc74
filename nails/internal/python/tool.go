package python

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"nailgun/nails/internal/warm"
)

const (
	// maxWasted is how many workers in a row may go stale unused before calls stop waiting for the next.
	maxWasted = 5
	// maxSeen is how many calls back a repeated value of the varying inputs is noticed.
	maxSeen = 8
)

// A tool is one script or module, run by one interpreter that starts in one way.
type tool struct {
	pool *warm.Pool
	key  warm.Key

	mu      sync.Mutex
	profile profile
	// varying names the inputs that have differed between calls, and seen holds the latest values of all of them.
	varying map[string]bool
	seen    []warm.Key
	wasted  int
}

// A holding is a worker's State: what its modules have read, and so which calls it can take.
type holding struct {
	inputs map[string]warm.Key
	// revision is that of the profile that it was made from.
	revision int
	// partial says that it lacks the modules which read a varying input, and pinned that it holds them.
	partial, pinned bool
}

// differences names the inputs that have another value in a command.
func (h *holding) differences(cmd *command) (names []string) {
	for name, value := range h.inputs {
		if cmd.input(name) != value {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func (t *tool) plan(cmd *command) *warm.Plan {
	t.mu.Lock()
	defer t.mu.Unlock()
	report := warm.Message{}
	plan := &warm.Plan{
		Key: t.key, Forks: true, Request: cmd.request, Impatient: t.wasted >= maxWasted,
		Choose: func(workers []*warm.Worker) (*warm.Worker, error) { return t.choose(cmd, workers) },
		Note:   func(m warm.Message) { addToReport(report, m) },
		Next:   func(outcome warm.Outcome) warm.Starter { return t.review(cmd, outcome, report) },
		// A tool's first call gets a worker that holds nothing, to show what the next should hold.
		Start: func(ctx context.Context, launcher *warm.Launcher) (*warm.Worker, error) {
			worker, _, err := startWorker(ctx, launcher, cmd, warm.Message{"brief": {""}})
			if err == nil {
				worker.Retire("it is for a first call only")
			}
			return worker, err
		},
	}
	if !t.profile.known {
		plan.Miss = warm.StartNow
	}
	return plan
}

// addToReport collects what a call says of its imports.
func addToReport(report, m warm.Message) {
	for _, key := range []string{"module", "unfit", "preset"} {
		report[key] = union(report[key], m[key])
	}
	if failed := union(nil, m["failed"]); failed != nil {
		report["module"] = slices.DeleteFunc(report["module"], func(name string) bool { return slices.Contains(failed, name) })
	}
}

// choose returns the worker that holds most for the command.
func (t *tool) choose(cmd *command, workers []*warm.Worker) (best *warm.Worker, err error) {
	for _, worker := range workers {
		h := worker.State.(*holding)
		if (best == nil || best.State.(*holding).partial && !h.partial) && h.differences(cmd) == nil {
			best = worker
		}
	}
	if best != nil {
		return best, nil
	}
	names := workers[0].State.(*holding).differences(cmd)
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, name := range names {
		t.varying[name] = true
	}
	return nil, fmt.Errorf("its imports read %.80q, which differs in this call", names[0])
}

// review takes in what a call showed, and returns how to make a better worker if there can be one.
func (t *tool) review(cmd *command, outcome warm.Outcome, report warm.Message) warm.Starter {
	t.mu.Lock()
	defer t.mu.Unlock()
	if outcome.Changed {
		// Installed code has changed, so the refused modules get another chance.
		t.profile.refused, t.profile.preset = nil, nil
	}
	if outcome.Ran {
		report["unfit"] = t.leftOut(cmd, report["unfit"])
		t.profile.add(report)
	}
	var served *holding
	if outcome.Worker != nil && outcome.Worker.State != nil {
		served, t.wasted = outcome.Worker.State.(*holding), 0
	}
	switch {
	case !t.profile.known:
	case served == nil, cmd.program.Fresh:
		return t.builder(cmd, false, nil)
	case served.revision != t.profile.revision:
		return t.builder(cmd, served.pinned, outcome.Worker)
	case served.partial && t.repeats(cmd):
		return t.builder(cmd, true, nil)
	}
	return nil
}

// repeats reports whether two recent calls had the command's values of all varying inputs.
func (t *tool) repeats(cmd *command) bool {
	var values []string
	for _, name := range slices.Sorted(maps.Keys(t.varying)) {
		value := cmd.input(name)
		values = append(values, string(value[:]))
	}
	key := warm.KeyOf(values)
	if i := slices.Index(t.seen, key); i >= 0 {
		t.seen = slices.Delete(t.seen, i, i+1)
		return true
	}
	t.seen = append(t.seen[max(len(t.seen)-maxSeen+1, 0):], key)
	return false
}
