// Package account keeps what each tool's calls have cost, so that a tool which does not gain from a worker stops getting one.
//
// Times are comparable only for one command line in one directory, so verdicts are made for each such line; verdict.go has
// the rules. The same figures give the time saved that "nailgun status" shows, and what the memory budget ranks workers by.
// The package reads no clock and starts nothing. Start at [Book.Tool].
package account

import (
	"cmp"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxTools and maxLines bound what is remembered: the tools, and the command lines of each.
	maxTools = 1000
	maxLines = 64
	// largestGuess caps the saving that is assumed from calls with different command lines, whose work may differ.
	largestGuess = 2 * time.Second
	// leastSaving is assumed of any tool, so that workers can still be ranked by their size.
	leastSaving = 10 * time.Millisecond
)

// A Key identifies a tool or a command line.
type Key = [32]byte

// A Book holds the accounts of all tools. Its zero value is ready, and safe for concurrent use, as is each account.
type Book struct {
	mu    sync.Mutex
	tools map[Key]*Tool
}

// Tool returns a tool's account.
func (b *Book) Tool(key Key) *Tool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.tools == nil {
		b.tools = map[Key]*Tool{}
	}
	return entry(b.tools, key, maxTools)
}

// entry returns the value for a key, and makes it if need be. In a full map it takes the place of a random one.
func entry[T any](entries map[Key]*T, key Key, limit int) *T {
	if entries[key] == nil {
		for other := range entries {
			if len(entries) < limit {
				break
			}
			delete(entries, other)
		}
		entries[key] = new(T)
	}
	return entries[key]
}

// A Tool is the account of the calls that could share a worker.
type Tool struct {
	mu                       sync.Mutex
	lines                    map[Key]*line
	demand                   Demand
	fastestCold, fastestWarm time.Duration
	// staleStreak counts the calls that have found their worker stale, since staleFile last stayed the same from
	// one call to the next. That is the file which the last of them found changed, and staleState its state at the latest call.
	staleStreak           int
	staleFile, staleState string

	startsPrograms, endsInTime atomic.Bool
	shortages                  atomic.Int64
}

// A Demand tells what a worker for the tool is good for.
type Demand struct {
	// Saving is an estimate of what a warm call saves. Interval is the time between the last two calls, or 0.
	Saving, Interval time.Duration
	// LastCall is when the last call came, and StartedAt when a worker for the tool's stock last started.
	LastCall, StartedAt time.Time
	// Bytes is the size that a worker had at MeasuredAt, or 0.
	Bytes      int64
	MeasuredAt time.Time
}

// Demand returns the tool's demand.
func (t *Tool) Demand() Demand {
	t.mu.Lock()
	defer t.mu.Unlock()
	demand := t.demand
	// Before a warm call has been seen, this takes that all is saved.
	demand.Saving = min(max(t.fastestCold-t.fastestWarm, leastSaving), largestGuess)
	return demand
}

// Called records that a call has come.
func (t *Tool) Called(now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.demand.LastCall.IsZero() {
		t.demand.Interval = max(now.Sub(t.demand.LastCall), 1)
	}
	t.demand.LastCall = now
}

// Started records that a worker is being started for the tool's stock.
func (t *Tool) Started(now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.demand.StartedAt = now
}

// Measured records the size of one of the tool's workers.
func (t *Tool) Measured(bytes int64, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.demand.Bytes, t.demand.MeasuredAt = bytes, now
}

// A Run is how one call went.
type Run struct {
	Tier Tier
	// Took is the time from the program's beginning to its end. Share is the call's part of that time, from 0 to 1:
	// each moment is divided among the calls that were running, so that parallel calls do not each count it.
	Took  time.Duration
	Share float64
	// Crowded says that other calls began or ended meanwhile, and had much of that time.
	Crowded bool
	// The rest is for a call in a worker. Setup is how long that worker took to start.
	Setup time.Duration
	// Started says that the worker was started for this very call, and UsedUp that the next call needs another.
	Started, UsedUp bool
	// Blameless says that the worker cannot be why the call took long: the program mostly waited, for example.
	Blameless bool
}

// Record enters a call of a command line. It returns by how much that changes the time which the tool's calls
// have saved, before the cost of starting workers. A run that shows how fast the bare command is corrects earlier guesses.
func (t *Tool) Record(command Key, run Run) (saved time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	// A call counts only by its share, since the bare commands would have overlapped too.
	l, own := t.line(command), time.Duration(float64(run.Took)*run.Share)
	l.learn(run, t.fastestCold)
	if run.Tier == Bare || run.Started {
		t.fastestCold = min(cmp.Or(t.fastestCold, own), own)
	} else {
		t.fastestWarm = min(cmp.Or(t.fastestWarm, own), own)
		l.guessed += time.Duration(run.Share * float64(min(max(t.fastestCold-own, 0), largestGuess)))
	}
	if run.Tier != Bare {
		t.NoteEndsInTime()
		l.workerCalls += run.Share
		l.workerTime += time.Duration(float64(own) * run.Share)
	}
	total := l.guessed
	if l.bare != 0 {
		total = time.Duration(l.workerCalls*float64(l.bareAlone)) - l.workerTime
	}
	saved, l.credited = total-l.credited, total
	return saved
}

// line is for a caller that holds the lock.
func (t *Tool) line(command Key) *line {
	if t.lines == nil {
		t.lines = map[Key]*line{}
	}
	return entry(t.lines, command, maxLines)
}

// FoundStale records that a call found its worker stale since a file had changed, and the state that the file has now.
func (t *Tool) FoundStale(file, state string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.staleStreak++
	t.staleFile, t.staleState = file, state
}

// Restless names a file that has changed before every call, this one too, and has so made two workers stale. Otherwise it
// returns "". A new worker would only be stale in its turn. stateOf returns a text that changes whenever a file does.
func (t *Tool) Restless(stateOf func(file string) string) (file string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.staleStreak == 0 {
		return ""
	}
	before := t.staleState
	t.staleState = stateOf(t.staleFile)
	if t.staleState == before {
		t.staleStreak = 0
	}
	if t.staleStreak < 2 {
		return ""
	}
	return t.staleFile
}

// StartsPrograms reports whether one of the tool's calls has been seen to start another program.
func (t *Tool) StartsPrograms() bool { return t.startsPrograms.Load() }

// NoteStartsPrograms records that.
func (t *Tool) NoteStartsPrograms() { t.startsPrograms.Store(true) }

// EndsInTime reports whether one of the tool's calls has run to its end, and did not outlive its parent as a daemon does.
func (t *Tool) EndsInTime() bool { return t.endsInTime.Load() }

// NoteEndsInTime records that.
func (t *Tool) NoteEndsInTime() { t.endsInTime.Store(true) }

// Shortages counts the calls that have come before a worker for them could start.
func (t *Tool) Shortages() int { return int(t.shortages.Load()) }

// NoteShortage records one.
func (t *Tool) NoteShortage() { t.shortages.Add(1) }
