package warm

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"nailgun/internal/caller"
	"nailgun/internal/procfs"
	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

func newTestPool(t *testing.T, limits Limits) *Pool {
	pool := NewPool(limits, "", slog.New(slog.DiscardHandler))
	t.Cleanup(pool.Close)
	return pool
}

var roomy = Limits{Workers: 2, WorkerMemory: 1 << 30, Idle: time.Hour}

func key(name string) Key { return KeyOf([]string{name}) }

// ready is a shell's way to say that it is ready, on the socket that is its stdin.
const ready = `printf '\0\0\0\7ready=\0' >&0; `

// cat is a host: it lives until its stdin is closed.
const cat = ready + "exec /bin/cat"

// launcherFor counts a call of a tool.
func launcherFor(pool *Pool, name string) *Launcher {
	tool := pool.accounts.Tool(key(name))
	tool.Called(time.Now())
	return &Launcher{pool: pool, key: key(name), account: tool}
}

func start(pool *Pool, name, script string) (*Worker, error) {
	program := process.Program{Path: "/bin/sh", Args: []string{"sh", "-c", script}, Dir: "/"}
	worker, _, err := launcherFor(pool, name).Start(context.Background(), Spec{Program: program})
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
	if got, err := pool.take(key(name), process.Program{}, nil); got != want || !errors.Is(err, wantErr) {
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
		(&attempt{Launcher: *launcherFor(pool, name), plan: plan, missed: true}).prepareNext()
		<-pool.prepare(key(name), func(context.Context) *Worker { return nil })
	}
	if wanted["a"] || !wanted["b"] {
		t.Errorf("wanted beside an idle worker: %v; beside a busy one: %v", wanted["a"], wanted["b"])
	}
}

func TestIdleAndOversizedWorkersEnd(t *testing.T) {
	limits := []Limits{{Workers: 1, WorkerMemory: 1 << 30, Idle: time.Millisecond}}
	if runtime.GOOS == "linux" {
		limits = append(limits, Limits{Workers: 1, WorkerMemory: 1, Idle: time.Hour})
	}
	for _, limit := range limits {
		worker := mustStart(t, newTestPool(t, limit), "a", ready+"while :; do /bin/sleep 1; done")
		worker.giveBack()
		expectExit(t, worker)
	}
}

func TestLogHasTheHostsReasonEvenIfItsExitIsSeenFirst(t *testing.T) {
	for hostsReason, want := range map[string]string{"it is spoiled": "it is spoiled", "": "it exited"} {
		var log strings.Builder
		pool := NewPool(roomy, "", slog.New(slog.NewTextHandler(&log, nil)))
		worker := mustStart(t, pool, "a", cat)
		worker.kill()
		expectExit(t, worker)
		pool.forget(worker)
		if hostsReason != "" {
			worker.Retire(hostsReason)
		}
		worker.giveBack()
		pool.Close()
		if got := log.String(); strings.Count(got, "worker retired") != 1 || !strings.Contains(got, want) {
			t.Errorf("want one retirement, since %s: %s", want, got)
		}
	}
}

func TestTakeWaitsForAWorkerBeingPrepared(t *testing.T) {
	pool := newTestPool(t, roomy)
	pool.prepare(key("a"), func(context.Context) *Worker {
		worker, _ := start(pool, "a", cat)
		return worker
	})
	wait := func(prepared <-chan struct{}) error {
		<-prepared
		return nil
	}
	if _, err := pool.take(key("a"), process.Program{}, wait); err != nil {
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

func TestUnusedWorkersEvictEachOther(t *testing.T) {
	pool := newTestPool(t, roomy)
	useful := mustStart(t, pool, "useful", cat)
	useful.giveBack()
	launcherFor(pool, "useful")
	for i := range 5 {
		mustStart(t, pool, strconv.Itoa(i), cat).giveBack()
	}
	expectTake(t, pool, "useful", useful, nil)
}

func TestOnlyAScriptsLastProgramCounts(t *testing.T) {
	pool := newTestPool(t, roomy)
	for _, reasons := range [][]error{{errNoWorker}, {errBusy, errNoWorker}, {errBusy, errFull, nil}, {nil, nil}} {
		counter := pool.counter("tool")
		for _, reason := range reasons {
			counter.count(reason)
		}
	}
	if got, want := pool.Counts()[0], (Counts{Nail: "tool", Warm: 2, Cold: 2, Reason: errNoWorker.Error()}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestTimersThatOverlapShareTheirTime(t *testing.T) {
	var calls tally
	timers := []timer{calls.startTimer(), calls.startTimer(), calls.startTimer()}
	var own time.Duration
	for _, each := range timers {
		took, share, _ := each.stop()
		own += time.Duration(float64(took) * share)
	}
	if passed := timers[0].elapsed(); own > passed {
		t.Errorf("they had %v between them, in %v", own, passed)
	}
	if _, share, _ := calls.startTimer().stop(); share != 1 && share != 0 { // The clock may not have moved.
		t.Errorf("one alone has the share %v", share)
	}
}

func TestANewHardLinkIsNoChange(t *testing.T) {
	file := filepath.Join(t.TempDir(), "library")
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	check(os.WriteFile(file, []byte("old"), 0o600))
	info, _ := os.Stat(file)
	var stamps Stamps
	stamps.Watch(Settle(), file)
	stamps.addDigest(file, stampOf(file))
	check(os.Link(file, file+".1"))
	_, linked := stamps.Changed()
	check(errors.Join(os.WriteFile(file, []byte("new"), 0o600), os.Chtimes(file, info.ModTime(), info.ModTime()), os.Link(file, file+".2")))
	if _, written := stamps.Changed(); linked || !written {
		t.Errorf("a link is a change: %v; a link after a disguised write is: %v", linked, written)
	}
}

func TestNewSessionIsADaemonEvenIfTheCommandsIsNumberZero(t *testing.T) {
	command := &root{session: new(0)}
	for session, isDaemon := range map[int]bool{0: false, 77: true} {
		err := command.detached(&ngp.Call{}, &caller.Caller{Process: procfs.Process{Group: 5, Session: session}})
		if (err != nil) != isDaemon {
			t.Errorf("in session %d: %v", session, err)
		}
	}
}
