package python

import (
	"context"
	"errors"
	"maps"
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
	t.building = done
	t.wasted++
	t.serial++
	t.pool.Prepare(t.serialKey(), func(ctx context.Context) {
		f, err := t.learn(ctx, cmd, orders)
		t.mu.Lock()
		if err == nil {
			f.special, f.edition = special, edition
			t.admit(f, replaced)
		} else if ctx.Err() == nil {
			t.pool.Log.Warn("no Python worker", "label", cmd.label(), "error", err)
			if !errors.Is(err, warm.ErrFull) {
				t.unfit, t.retry = err, time.Now().Add(unfitFor)
			}
		}
		body := t.lesson.message().encode()
		t.mu.Unlock()
		writeCache(t.pool.CacheDir, t.key, body)
		t.mu.Lock()
		defer t.mu.Unlock()
		t.building = nil
		close(done)
	})
}

// admit offers a new worker to calls. The caller holds the lock.
func (t *tool) admit(f, replaced *fit) {
	t.fits = slices.Insert(t.fits, 0, f)
	if replaced == nil && len(t.fits) > maxFits {
		replaced = t.fits[maxFits]
	}
	if replaced != nil {
		replaced.host.Retire("a better one is ready")
		t.fits = slices.DeleteFunc(t.fits, func(other *fit) bool { return other == replaced })
	}
}

// learn starts workers until one has imported only what can be held.
func (t *tool) learn(ctx context.Context, cmd *command, orders message) (*fit, error) {
	f := &fit{inputs: map[string]warm.Key{}}
	for pass := 1; ; pass++ {
		if pass == maxPasses {
			orders["import"] = nil
		}
		f.key = t.nextKey()
		h, err := t.start(ctx, cmd, f.key, orders)
		if err != nil {
			return nil, err
		}
		refused, withheld := t.leftOut(cmd, h.report["refused"]), t.leftOut(cmd, h.report["withheld"])
		if len(refused)+len(withheld) == 0 || pass == maxPasses {
			f.host = h
			for _, name := range union(nil, h.report["input"]) {
				f.inputs[name] = cmd.input(name)
			}
			if len(h.report["input"]) > len(f.inputs) {
				h.discard("its imports read too much")
				return nil, unfitError("its imports read too many variables")
			}
			h.Watch(h.Born, append(h.report["file"], cmd.program.Abs(cmd.interpreter))...)
			h.report = nil
			h.forkAhead()
			h.Release()
			return f, nil
		}
		h.discard("it imported what it cannot hold")
		f.partial = f.partial || h.report["forbidden"] != nil
		orders["skip"] = union(union(orders["skip"], refused), withheld)
		t.mu.Lock()
		t.lesson.refused = union(t.lesson.refused, refused)
		t.mu.Unlock()
	}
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
	if _, ok := errors.AsType[unfitError](err); ok {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.unfit, t.retry = err, time.Now().Add(unfitFor)
	}
	return h, err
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
