package warm

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"nailgun/nails/internal/intercept"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm/account"
	"nailgun/nails/internal/warm/budget"
	"nailgun/nails/internal/warm/reason"
)

// Limits bounds a pool.
type Limits struct {
	Workers int // how many may live
	// Memory bounds the bytes that all of the user's servers keep between calls. If it is 0, the machine's and the cgroup's size decide.
	Memory int64
	// LedgerDir is where those servers tell each other what they keep; see [budget.Ledger].
	LedgerDir    string
	WorkerMemory int64         // resident bytes, above which a worker gets no further call
	Idle         time.Duration // how long one lives without a call
	// AlwaysWarm gives a command a worker however long its calls have taken there.
	AlwaysWarm bool
}

// A Pool holds the workers of all runtimes.
type Pool struct {
	// CacheDir is for what a runtime compiles. It may be missing, or vanish at any time.
	CacheDir string
	Log      *slog.Logger

	limits   Limits
	runtimes []Runtime
	ctx      context.Context
	cancel   context.CancelFunc
	tasks    sync.WaitGroup
	calls    tally
	accounts account.Book
	notes    notes
	keeper   keeper
	putOff   sync.Map                  // see afterCaller
	orders   sync.Map                  // a *context.CancelFunc for each key that is being restocked
	sawIdle  atomic.Pointer[time.Time] // when a processor was last found idle
	follower intercept.Follower
	found    sync.Map // a *foundTool for each process id whose call has yet to come

	mu        sync.Mutex
	workers   []*Worker
	preparing map[Key]chan struct{}
}

// NewPool returns an empty pool.
func NewPool(limits Limits, cacheDir string, log *slog.Logger) *Pool {
	p := &Pool{CacheDir: cacheDir, Log: log, limits: limits, preparing: map[Key]chan struct{}{}, calls: tally{byNail: map[string]*Counts{}}}
	p.keeper = keeper{pool: p, ledger: budget.Ledger{Dir: limits.LedgerDir}, wake: make(chan struct{}, 1)}
	p.follower.IsTool = p.isTool
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return p
}

// Limits returns the pool's bounds. Its Memory is the budget that holds now, and WorkerMemory is no larger.
func (p *Pool) Limits() Limits {
	limits := p.limits
	limits.Memory = p.keeper.budget(budget.ReadSystem())
	limits.WorkerMemory = min(limits.WorkerMemory, limits.Memory)
	return limits
}

// The reasons for having no worker.
var (
	errNoWorker    = reason.FirstCall.Errorf("it has had no worker yet")
	errNotReadyYet = reason.Busy.Errorf("no worker was ready for it yet")
	errNoProcessor = reason.Load.Errorf("no processor has been idle to prepare its worker")
	errOtherKey    = reason.OtherSettings.Errorf("no worker has the same options, variables, limits, descriptors and streams")
	errIdle        = reason.Idle.Errorf("its last worker had been idle for too long")
	errDisplaced   = reason.Memory.Errorf("its last worker was ended to stay within the limit on workers")
	errBusy        = reason.Busy.Errorf("the workers that fit were busy")
	errFull        = reason.Busy.Errorf("every worker that the limit allows was busy")
	errNoRoom      = reason.Memory.Errorf("the memory budget has no room for its worker")
	errEvicted     = reason.Memory.Errorf("its last worker was ended to stay within the memory budget")
	errStopping    = reason.Fault.Errorf("the server is stopping")
)

// available lists a key's workers that can take a call now. The one that has run most calls comes first:
// it is the warmest, and the others get to go idle. If there is none, the error tells why.
func (p *Pool) available(key Key) (workers []*Worker, prepared <-chan struct{}, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	err = errNoWorker
	for _, worker := range p.workers {
		if worker.key == key && worker.canTakeCall() {
			workers = append(workers, worker)
		} else if worker.key == key && !worker.retired && (worker.released || !worker.concurrent()) {
			err = errBusy
		}
	}
	slices.SortStableFunc(workers, func(a, b *Worker) int { return cmp.Compare(b.calls, a.calls) })
	if workers != nil {
		err = nil
	}
	return workers, p.preparing[key], err
}

// pick returns the worker that the program would get now. If there is none, it also returns
// a channel that is closed when the one being prepared is there, or nil.
func (p *Pool) pick(key Key, program process.Program) (*Worker, <-chan struct{}, error) {
	workers, prepared, err := p.available(key)
	for _, worker := range workers {
		if worker.Suits == nil {
			return worker, nil, nil
		}
		if err = reason.OtherSettings.Wrap(worker.Suits(program)); err == nil {
			return worker, nil, nil
		}
	}
	return nil, prepared, err
}

// take claims a worker for a call. Release it after the call. If one is being prepared,
// wait is called once, unless it is nil, with a channel that is closed when that worker is there.
func (p *Pool) take(key Key, program process.Program, wait func(prepared <-chan struct{}) error) (*Worker, error) {
	p.hurry(key)
	for {
		worker, prepared, err := p.pick(key, program)
		switch {
		case err == nil && worker.claim():
			return worker, nil
		case err == nil: // Another call was quicker.
		case prepared == nil || wait == nil:
			return nil, err
		default:
			if err := wait(prepared); err != nil {
				return nil, err
			}
			wait = nil
		}
	}
}

// withKey returns the workers that may get calls for a key, or have one.
func (p *Pool) withKey(key Key) (workers []*Worker) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, worker := range p.workers {
		if worker.key == key && worker.living() {
			workers = append(workers, worker)
		}
	}
	return workers
}

// spawnTask runs work in the background, and has Close wait for it. It reports false if the pool is closed.
func (p *Pool) spawnTask(work func()) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ctx.Err() != nil {
		return false
	}
	p.tasks.Go(work)
	return true
}

// prepare runs work in the background, unless some is under way for the key already, and returns a channel
// that is closed when it is done. The work may return a worker to release. Its context ends with the pool.
func (p *Pool) prepare(key Key, work func(context.Context) *Worker) <-chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	if done := p.preparing[key]; done != nil {
		return done
	}
	done := make(chan struct{})
	if p.ctx.Err() != nil {
		close(done)
		return done
	}
	p.preparing[key] = done
	p.tasks.Go(func() {
		worker := work(p.ctx)
		p.mu.Lock()
		defer p.mu.Unlock()
		// Both at once: the call that gets this worker must be able to ask for the next.
		delete(p.preparing, key)
		if worker != nil {
			worker.release()
		}
		close(done)
	})
	return done
}

// makeRoom evicts the least deserving idle worker, if as many live as the limit allows. The caller holds the lock.
func (p *Pool) makeRoom() error {
	if p.ctx.Err() != nil {
		return errStopping
	}
	workers, claims := p.claims()
	if len(workers) < p.limits.Workers {
		return nil
	}
	for i := range claims {
		claims[i].Bytes = 0 // Against this limit, all workers count the same.
	}
	ranking := budget.Ranking(budget.BusyFirst(claims), time.Now())
	if len(ranking) == 0 || workers[ranking[len(ranking)-1]].users > 0 {
		return errFull
	}
	displaced := workers[ranking[len(ranking)-1]]
	displaced.retire("evicted for another")
	p.notes.keep(displaced.key, errDisplaced)
	return nil
}

// Close ends every worker and waits until they are gone.
func (p *Pool) Close() {
	p.mu.Lock()
	p.cancel()
	for _, worker := range p.workers {
		worker.retire(errStopping.Error())
		worker.end()
	}
	p.mu.Unlock()
	p.tasks.Wait()
}

func (p *Pool) forget(gone *Worker) {
	p.mu.Lock()
	defer p.mu.Unlock()
	gone.withdraw()
	p.keeper.notify()
	p.workers = slices.DeleteFunc(p.workers, func(worker *Worker) bool { return worker == gone })
}
