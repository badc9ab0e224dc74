package warm

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"nailgun/nails/internal/process"
)

func newTestPool(t *testing.T, limits Limits) *Pool {
	pool := NewPool(limits, "", slog.New(slog.DiscardHandler))
	t.Cleanup(pool.Close)
	return pool
}

var roomy = Limits{Workers: 2, Memory: 1 << 30, Idle: time.Hour}

func key(name string) Key { return KeyOf([]string{name}) }

// ready is a shell's way to say that it is ready, on the socket that is its stdin.
const ready = `printf '\0\0\0\7ready=\0' >&0; `

// cat is a host: it lives until its stdin is closed.
const cat = ready + "exec /bin/cat"

func start(pool *Pool, name, script string) (*Worker, error) {
	program := process.Program{Path: "/bin/sh", Args: []string{"sh", "-c", script}, Dir: "/"}
	worker, _, err := (&Launcher{pool: pool, key: key(name)}).Start(context.Background(), Spec{Program: program})
	return worker, err
}

func mustStart(t *testing.T, pool *Pool, name, script string) *Worker {
	t.Helper()
	worker, err := start(pool, name, script)
	if err != nil {
		t.Fatal(err)
	}
	return worker
}

func expectTake(t *testing.T, pool *Pool, name string, want *Worker, wantErr error) {
	t.Helper()
	if got, err := pool.take(t.Context(), key(name), process.Program{}, true); got != want || !errors.Is(err, wantErr) {
		t.Fatalf("%s: got %p, %v; want %p, %v", name, got, err, want, wantErr)
	}
}

func expectExit(t *testing.T, worker *Worker) {
	t.Helper()
	select {
	case <-worker.life.Done():
	case <-time.After(time.Minute):
		t.Fatal("the worker lives on")
	}
}

func TestKeysKeepListsApart(t *testing.T) {
	if KeyOf([]string{"a"}, nil) == KeyOf(nil, []string{"a"}) || KeyOf([]string{"ab"}) == KeyOf([]string{"a", "b"}) {
		t.Error("different lists have one key")
	}
}

func TestWorkerServesOneCallAtATime(t *testing.T) {
	pool := newTestPool(t, roomy)
	worker := mustStart(t, pool, "a", cat)
	worker.giveBack()
	expectTake(t, pool, "b", nil, errNoWorker)
	expectTake(t, pool, "a", worker, nil)
	expectTake(t, pool, "a", nil, errBusy)
}

func TestLeastRecentlyUsedIsEvicted(t *testing.T) {
	pool := newTestPool(t, roomy)
	a, b := mustStart(t, pool, "a", cat), mustStart(t, pool, "b", cat)
	if _, err := start(pool, "c", cat); !errors.Is(err, errFull) {
		t.Fatalf("got %v", err)
	}
	b.giveBack()
	a.giveBack()
	mustStart(t, pool, "c", cat)
	expectExit(t, b)
	expectTake(t, pool, "a", a, nil)
}

func TestFullPoolWantsNoSecondIdleWorker(t *testing.T) {
	pool := newTestPool(t, roomy)
	mustStart(t, pool, "a", cat).giveBack()
	mustStart(t, pool, "b", cat)
	wanted := map[string]bool{}
	for _, name := range []string{"a", "b"} {
		plan := &Plan{Start: func(context.Context, *Launcher) (*Worker, error) {
			wanted[name] = true
			return nil, errFull
		}}
		(&attempt{Launcher: Launcher{pool: pool, key: key(name)}, plan: plan, missed: true}).prepareNext()
		<-pool.prepare(key(name), func(context.Context) *Worker { return nil })
	}
	if wanted["a"] || !wanted["b"] {
		t.Errorf("wanted beside an idle worker: %v; beside a busy one: %v", wanted["a"], wanted["b"])
	}
}

func TestIdleAndOversizedWorkersEnd(t *testing.T) {
	limits := []Limits{{Workers: 1, Memory: 1 << 30, Idle: time.Millisecond}}
	if runtime.GOOS == "linux" {
		limits = append(limits, Limits{Workers: 1, Memory: 1, Idle: time.Hour})
	}
	for _, limit := range limits {
		worker := mustStart(t, newTestPool(t, limit), "a", ready+"while :; do /bin/sleep 1; done")
		worker.giveBack()
		expectExit(t, worker)
	}
}

func TestTakeWaitsForAWorkerBeingPrepared(t *testing.T) {
	pool := newTestPool(t, roomy)
	pool.prepare(key("a"), func(context.Context) *Worker {
		worker, _ := start(pool, "a", cat)
		return worker
	})
	if _, err := pool.take(t.Context(), key("a"), process.Program{}, true); err != nil {
		t.Error(err)
	}
}

func TestStampsSeeEveryKindOfChange(t *testing.T) {
	for name, change := range map[string]func(dir, file string) error{
		"same size and time": func(_, file string) error {
			info, _ := os.Stat(file)
			return errors.Join(os.WriteFile(file, []byte("new"), 0o600), os.Chtimes(file, info.ModTime(), info.ModTime()))
		},
		"removed": func(_, file string) error { return os.Remove(file) },
		"appears": func(dir, _ string) error { return os.Mkdir(dir+"/absent", 0o700) },
	} {
		dir := t.TempDir()
		file := filepath.Join(dir, "file")
		if err := os.WriteFile(file, []byte("old"), 0o600); err != nil {
			t.Fatal(err)
		}
		var before, after Stamps
		since := Settle()
		before.Watch(since, file, dir+"/absent")
		if path, changed := before.Changed(); changed {
			t.Errorf("%s has changed already", path)
		}
		if err := change(dir, file); err != nil {
			t.Fatal(err)
		}
		after.Watch(since, file, dir+"/absent")
		_, seen := before.Changed()
		if _, seenLate := after.Changed(); !seen || !seenLate && name != "removed" {
			t.Errorf("%s: seen %v, and if watched afterwards %v", name, seen, seenLate)
		}
	}
}

func TestCountsOfAScriptAndTheTimeSaved(t *testing.T) {
	pool := newTestPool(t, roomy)
	call := func(took time.Duration, reasons ...error) {
		counter := pool.counter("tool")
		for _, reason := range reasons {
			counter.count(reason)
		}
		counter.began = counter.began.Add(-took)
		counter.ended()
	}
	call(50*time.Minute, errNoWorker)
	call(40*time.Minute, errBusy, errNoWorker)
	call(20*time.Minute, errBusy, errFull, nil)
	call(10*time.Minute, nil, nil)
	got := pool.Counts()[0]
	got.SavedSeconds = math.Round(got.SavedSeconds / 60)
	if want := (Counts{Nail: "tool", Warm: 2, Cold: 2, Reason: errNoWorker.Error(), SavedSeconds: 2 * 30}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
