package python

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"nailgun/nails/internal/warm"
)

const (
	// maxFits bounds the workers of one tool.
	maxFits = 4
	// maxSeen is how many calls back a repeated value of the varying inputs is noticed.
	maxSeen = 8
	// maxPasses bounds the workers that are tried and thrown away to find one that holds no refused module.
	maxPasses = 6
	// unfitFor is how long calls run cold after a worker could not start.
	unfitFor = time.Minute
)

// review takes in what a call showed, and has a better worker made if there can be one. The
// fit is that of the worker that the call was offered to, and the report is nil if it ran cold.
func (t *tool) review(cmd *command, served *fit, report message) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if report != nil {
		report["unfit"] = t.leftOut(cmd, report["unfit"])
		t.lesson.add(report)
	}
	if served != nil {
		t.wasted = 0
	}
	switch {
	case t.building != nil, !t.lesson.known, t.unfit != nil && time.Now().Before(t.retry):
	case served == nil && slices.ContainsFunc(t.fits, func(f *fit) bool { return f.differences(cmd) == nil }):
		// Another call has had one made meanwhile.
	case served == nil, cmd.program.Fresh:
		t.build(cmd, false, nil)
	case served.edition != t.lesson.edition:
		t.build(cmd, served.special, served)
	case served.partial && t.repeats(cmd):
		t.build(cmd, true, nil)
	}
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

// build makes a worker in the background. A special one also holds the modules that read
// varying inputs, and so fits only calls like this one. The caller holds the lock.
func (t *tool) build(cmd *command, special bool, replaced *fit) {
	orders, edition, done := t.lesson.message(), t.lesson.edition, make(chan struct{})
	if !special {
		orders["forbid"] = slices.AppendSeq(shellInputs(), maps.Keys(t.varying))
	}
	if !special && replaced != nil {
		orders["allow"] = slices.AppendSeq([]string{""}, maps.Keys(replaced.inputs))
	}
	t.building = done
	t.wasted++
	t.serial++
	t.pool.Prepare(t.serialKey(), func(ctx context.Context) {
		f, err := t.learn(ctx, cmd, orders)
		t.mu.Lock()
		body := t.lesson.message().encode()
		t.mu.Unlock()
		writeCache(t.pool.CacheDir, t.key, body)
		// A call that gets the new worker must find this build over, or it could not ask for the next.
		t.mu.Lock()
		defer t.mu.Unlock()
		if err == nil {
			f.special, f.edition = special, edition
			t.admit(f, replaced)
		} else if ctx.Err() == nil {
			t.pool.Log.Warn("no Python worker", "label", cmd.label(), "error", err)
		}
		t.building = nil
		close(done)
	})
}

// admit offers a new worker to calls. The caller holds the lock.
func (t *tool) admit(f, replaced *fit) {
	t.fits = slices.Insert(t.fits, 0, f)
	if replaced == nil && len(t.fits) > maxFits {
		// A partial one is what the calls fall back on that no other fits.
		if replaced = t.fits[maxFits]; replaced.partial {
			replaced = t.fits[maxFits-1]
		}
	}
	if replaced != nil {
		replaced.host.Retire("a better one is ready")
		t.forget(replaced)
	}
}

// learn starts workers until one has imported only what can be held.
func (t *tool) learn(ctx context.Context, cmd *command, orders message) (*fit, error) {
	f := &fit{}
	for pass := 1; ; pass++ {
		if pass == maxPasses {
			orders["import"] = nil
		}
		f.key = t.nextKey()
		h, err := t.start(ctx, cmd, f.key, orders)
		if errors.Is(err, errImports) && orders["import"] != nil && ctx.Err() == nil {
			t.pool.Log.Warn("no module held, since importing them ended the worker", "label", cmd.label(), "error", err)
			orders["import"] = nil
			continue
		}
		if err != nil {
			return nil, err
		}
		refused, withheld := t.leftOut(cmd, h.report["refused"]), t.leftOut(cmd, h.report["withheld"])
		if len(refused)+len(withheld) == 0 || orders["import"] == nil {
			return f, t.adopt(f, h, cmd)
		}
		h.discard("it imported what it cannot hold")
		orders["skip"] = union(union(orders["skip"], refused), withheld)
		t.mu.Lock()
		t.lesson.refused = union(t.lesson.refused, refused)
		for _, name := range union(nil, h.report["forbidden"]) {
			f.partial, t.varying[name] = true, true
		}
		t.mu.Unlock()
	}
}

// adopt notes what a new worker depends on, and releases it.
func (t *tool) adopt(f *fit, h *host, cmd *command) error {
	workers := t.pool.Workers()
	var err error
	switch {
	case len(h.report["input"]) > maxEntries:
		err = unfitError(fmt.Sprintf("its imports read more than %d variables", maxEntries))
	case slices.ContainsFunc(workers, func(w warm.WorkerStatus) bool { return w.PID == h.pid && w.MemoryBytes > t.pool.Limits().Memory }):
		err = unfitError("its imports take more memory than a worker may")
	}
	if err != nil {
		h.discard(err.Error())
		return t.giveUp(err)
	}
	f.host, f.inputs = h, map[string]warm.Key{}
	for _, name := range h.report["input"] {
		f.inputs[name] = cmd.input(name)
	}
	h.Watch(h.Born, append(h.report["file"], cmd.program.Abs(cmd.interpreter))...)
	h.report = nil
	h.forkAhead()
	h.Release()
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

// start starts a worker, and remembers for a while if the interpreter cannot be one.
func (t *tool) start(ctx context.Context, cmd *command, key warm.Key, orders message) (*host, error) {
	h, err := startHost(ctx, t.pool, key, cmd, orders)
	if errors.Is(err, errBoot) && ctx.Err() == nil {
		// It has run nothing of the tool's, and may only have been killed or stopped.
		h, err = startHost(ctx, t.pool, key, cmd, orders)
	}
	if _, unfit := errors.AsType[unfitError](err); unfit {
		if _, gone := os.Stat(cmd.program.Dir); gone != nil {
			return nil, gone
		}
		return nil, t.giveUp(err)
	}
	return h, err
}

// giveUp makes err the reason for cold calls for a while, and returns it.
func (t *tool) giveUp(err error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.unfit, t.retry = err, time.Now().Add(unfitFor)
	return err
}

// nextKey returns a pool key for one new worker. Which calls fit it is known only when it is ready.
func (t *tool) nextKey() warm.Key {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.serial++
	return t.serialKey()
}

func (t *tool) serialKey() warm.Key {
	return warm.KeyOf([]string{string(t.key[:]), strconv.Itoa(t.serial)})
}
