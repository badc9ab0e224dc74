package warm

import (
	"context"
	"errors"
	"log/slog"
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

// cat is a worker: it lives until its stdin is closed.
func cat(name string) Spec {
	return Spec{Key: key(name), Program: process.Program{Path: "/bin/cat", Args: []string{"cat"}, Dir: "/"}}
}

func mustStart(t *testing.T, pool *Pool, spec Spec) *Worker {
	t.Helper()
	worker, err := pool.Start(spec)
	if err != nil {
		t.Fatal(err)
	}
	return worker
}

func expectTake(t *testing.T, pool *Pool, name string, want *Worker, wantErr error) {
	t.Helper()
	if got, err := pool.Take(t.Context(), key(name)); got != want || !errors.Is(err, wantErr) {
		t.Fatalf("%s: got %p, %v; want %p, %v", name, got, err, want, wantErr)
	}
}

func expectExit(t *testing.T, worker *Worker) {
	t.Helper()
	select {
	case <-worker.Exited():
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
	worker := mustStart(t, pool, cat("a"))
	worker.Release()
	expectTake(t, pool, "b", nil, ErrNoWorker)
	expectTake(t, pool, "a", worker, nil)
	expectTake(t, pool, "a", nil, ErrBusy)
}

func TestLeastRecentlyUsedIsEvicted(t *testing.T) {
	pool := newTestPool(t, roomy)
	a, b := mustStart(t, pool, cat("a")), mustStart(t, pool, cat("b"))
	if _, err := pool.Start(cat("c")); !errors.Is(err, ErrFull) {
		t.Fatalf("got %v", err)
	}
	b.Release()
	a.Release()
	mustStart(t, pool, cat("c"))
	expectExit(t, b)
	expectTake(t, pool, "a", a, nil)
}

func TestFullPoolWantsNoSecondIdleWorker(t *testing.T) {
	pool := newTestPool(t, roomy)
	mustStart(t, pool, cat("a")).Release()
	if !pool.Wants(key("a")) {
		t.Error("a pool with room wants none")
	}
	mustStart(t, pool, cat("b"))
	if idle, busy := pool.Wants(key("a")), pool.Wants(key("b")); idle || !busy {
		t.Errorf("wanted beside an idle worker: %v; beside a busy one: %v", idle, busy)
	}
}

func TestIdleAndOversizedWorkersEnd(t *testing.T) {
	limits := []Limits{{Workers: 1, Memory: 1 << 30, Idle: time.Millisecond}}
	if runtime.GOOS == "linux" {
		limits = append(limits, Limits{Workers: 1, Memory: 1, Idle: time.Hour})
	}
	for _, limit := range limits {
		spec := cat("a")
		spec.Program = process.Program{Path: "/bin/sh", Args: []string{"sh", "-c", "echo >&0; while :; do /bin/sleep 1; done"}, Dir: "/"}
		worker := mustStart(t, newTestPool(t, limit), spec)
		if _, err := worker.Conn.Read(make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
		worker.Release()
		expectExit(t, worker)
	}
}

func TestTakeWaitsForAWorkerBeingPrepared(t *testing.T) {
	pool := newTestPool(t, roomy)
	pool.Prepare(key("a"), func(context.Context) {
		if worker, err := pool.Start(cat("a")); err == nil {
			worker.Release()
		}
	})
	if _, err := pool.Take(t.Context(), key("a")); err != nil {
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
