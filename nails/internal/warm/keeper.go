package warm

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"nailgun/internal/procfs"
	"nailgun/nails/internal/cache"
	"nailgun/nails/internal/warm/account"
	"nailgun/nails/internal/warm/budget"
)

const (
	// settleTime lets a worker finish tidying up after a call, before it is measured.
	settleTime = 20 * time.Millisecond
	// restFactor keeps the keeper from using more than about a fiftieth of a processor while calls follow each other.
	restFactor = 50
	// remeasureTime is how old a worker's measurement may get. An idle worker may shrink, or come to share less.
	remeasureTime = 10 * time.Second
	// sizeMemory is how long the size of a tool's last worker keeps it from getting another. One large call may have caused that size.
	sizeMemory = 5 * time.Minute
	// The keeper looks at the system again before a program that allocates fillRate bytes
	// a second could make it run short, but not sooner or later than these times.
	fillRate                  = 2 << 30
	shortestTick, longestTick = 50 * time.Millisecond, time.Second
)

// A keeper holds a pool's workers within the memory budget. It works in the background for as long as there
// are workers, so that no call waits for a measurement. Package budget has the rules.
type keeper struct {
	pool  *Pool
	wake  chan struct{}
	sweep sync.Once
	// running is protected by the pool's lock.
	running bool

	// mu is held while workers are measured and ranked. It is taken before the pool's lock.
	mu     sync.Mutex
	ledger budget.Ledger
	// serverBytes is the size of the server itself.
	serverBytes int64
}

// start is called with the pool's lock held, while the pool is open.
func (k *keeper) start() {
	if !k.running {
		k.running = true
		k.pool.tasks.Go(k.run)
	}
	k.sweep.Do(func() {
		k.pool.tasks.Go(func() {
			for _, runtime := range k.pool.runtimes {
				cache.Cache(k.pool.CacheDir).Sweep(strings.ToLower(runtime.Name))
			}
		})
	})
}

// notify says that a worker has been used, or has gone.
func (k *keeper) notify() {
	select {
	case k.wake <- struct{}{}:
	default:
	}
}

func (k *keeper) run() {
	sleep := func(pause time.Duration, wake <-chan struct{}) (open bool) {
		select {
		case <-k.pool.ctx.Done():
			return false
		case <-wake:
		case <-time.After(pause):
		}
		return true
	}
	for next := longestTick; !k.finish(); {
		if sleep(next, k.wake) && sleep(settleTime, nil) {
			began := time.Now()
			next = k.balance()
			rest := min(restFactor*time.Since(began), next)
			sleep(rest, nil)
			next -= rest
		}
	}
}

// finish reports whether there is nothing left to keep, and then takes the server out of the ledger.
func (k *keeper) finish() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.pool.mu.Lock()
	defer k.pool.mu.Unlock()
	k.running = len(k.pool.workers) > 0 && k.pool.ctx.Err() == nil
	if !k.running {
		k.ledger.Close()
	}
	return !k.running
}

// balance measures the workers that have changed, and ends those that do not fit. It returns when to look again.
func (k *keeper) balance() time.Duration {
	k.mu.Lock()
	defer k.mu.Unlock()
	p, system := k.pool, budget.ReadSystem()
	k.measure(false)
	workers, losers := k.losers(system, nil)
	if losers != nil && k.shrink(workers) {
		// What a worker has kept for unlikely calls goes before any tool's whole worker.
		time.Sleep(settleTime)
		k.measure(true)
		system = budget.ReadSystem()
		workers, losers = k.losers(system, nil)
	}
	p.mu.Lock()
	for i, worker := range workers {
		if !slices.Contains(losers, i) {
			worker.incumbent = worker.incumbent || worker.bytes > 0
		} else if worker.users == 0 && !worker.retired && worker.bytes > 0 {
			worker.retire(errNoRoom.Error())
			p.notes.keep(worker.key, errEvicted)
		}
	}
	_, claims := p.claims()
	p.mu.Unlock()
	k.ledger.Publish(k.withServer(claims, system))
	return min(max(time.Duration(system.Spare/(fillRate/1000))*time.Millisecond, shortestTick), longestTick)
}

// measure brings the workers' sizes up to date: all, or those that may have changed. The caller holds the keeper's lock.
func (k *keeper) measure(all bool) {
	k.pool.mu.Lock()
	workers := slices.Clone(k.pool.workers)
	k.pool.mu.Unlock()
	measured := false
	for _, worker := range workers {
		measured = worker.tend(all) || measured
	}
	if measured || all {
		k.serverBytes = sizeOf(procfs.Self)
	}
}

// shrink asks each worker that can to give up what it needs least, once for each call that it has had. It reports whether it asked any.
func (k *keeper) shrink(workers []*Worker) (asked bool) {
	for _, worker := range workers {
		k.pool.mu.Lock()
		due := worker.shrinks && worker.released && worker.shrunkAt != worker.lastUsed
		worker.shrunkAt = worker.lastUsed
		k.pool.mu.Unlock()
		if due {
			asked = worker.tell(Message{"shrink": {""}}) == nil || asked
		}
	}
	return asked
}

// budget returns the bound that holds for this server.
func (k *keeper) budget(system budget.System) int64 {
	return cmp.Or(k.pool.limits.Memory, budget.DefaultBudget(cmp.Or(system.CgroupLimit, system.Machine)))
}

// losers returns the living workers, and the indexes of those that do not fit. A newcomer, which has
// no worker yet, counts as the next after them. The caller holds the keeper's lock.
func (k *keeper) losers(system budget.System, newcomer *budget.Claim) (workers []*Worker, losers []int) {
	k.pool.mu.Lock()
	workers, claims := k.pool.claims()
	k.pool.mu.Unlock()
	// Where memory is short, that much must go of what is in use now.
	affordable := budget.Total(claims) + k.serverBytes + min(system.Spare, math.MaxInt64/2)
	if newcomer != nil {
		claims = append(claims, *newcomer)
	}
	candidates, now := len(claims), time.Now()
	own, others := k.withServer(claims, system), k.ledger.Others()
	losers = slices.Concat(budget.Losers(budget.BusyFirst(own), affordable, now),
		budget.Losers(slices.Concat(own, others), cmp.Or(k.pool.limits.Memory, budget.DefaultBudget(system.Machine)), now))
	if system.Cgroup != 0 {
		neighbours := slices.DeleteFunc(others, func(claim budget.Claim) bool { return claim.Cgroup != system.Cgroup })
		losers = append(losers, budget.Losers(slices.Concat(own, neighbours), k.budget(system), now)...)
	}
	losers = slices.DeleteFunc(losers, func(i int) bool { return i >= candidates })
	if len(losers) == 0 {
		return workers, nil
	}
	return workers, losers
}

// withServer adds the server's own claim to those of its workers, and says of each in which cgroup it is.
func (k *keeper) withServer(claims []budget.Claim, system budget.System) []budget.Claim {
	claims = slices.Concat(claims, []budget.Claim{{Bytes: k.serverBytes, Standing: budget.Fixed}})
	for i := range claims {
		claims[i].Cgroup = system.Cgroup
	}
	return claims
}

// admits reports whether a new worker for a tool would be allowed to stay, as far as its size is known from an earlier one.
func (k *keeper) admits(l *Launcher) bool {
	demand := l.account.Demand()
	if demand.Bytes == 0 || time.Since(demand.MeasuredAt) > sizeMemory {
		return true
	}
	standing := l.standing()
	if standing == budget.Ordinary && !l.way.isConcurrent() && slices.ContainsFunc(k.pool.withKey(l.key), func(w *Worker) bool { return !w.isRetired() }) {
		standing = budget.Surplus
	}
	newcomer := claimFor(demand, demand.Bytes, standing)
	k.mu.Lock()
	defer k.mu.Unlock()
	workers, losers := k.losers(budget.ReadSystem(), &newcomer)
	return !slices.Contains(losers, len(workers))
}

func claimFor(demand account.Demand, bytes int64, standing budget.Standing) budget.Claim {
	return budget.Claim{Bytes: bytes, Standing: standing, Saving: demand.Saving, Interval: demand.Interval, LastUsed: demand.LastCall}
}

// claims returns the living workers, and the claim of each. The caller holds the pool's lock.
func (p *Pool) claims() (workers []*Worker, claims []budget.Claim) {
	warmest := map[Key]*Worker{}
	for _, worker := range p.workers {
		if other := warmest[worker.key]; !worker.retired && (other == nil || worker.calls > other.calls) {
			warmest[worker.key] = worker
		}
	}
	for _, worker := range p.workers {
		if !worker.living() {
			continue
		}
		demand := worker.account.Demand()
		claim := claimFor(demand, cmp.Or(worker.bytes, demand.Bytes), worker.standing)
		claim.Incumbent, claim.LastUsed = worker.incumbent, worker.lastUsed
		if worker.users > 0 {
			claim.Busy, claim.LastUsed = true, demand.LastCall
		}
		if !worker.concurrent() && warmest[worker.key] != worker {
			claim.Standing = budget.Surplus
		}
		workers, claims = append(workers, worker), append(claims, claim)
	}
	return workers, claims
}

// Memory measures this server and its workers. It returns their bytes, and the budget that they share with the user's other servers.
func (p *Pool) Memory() (used, limit int64) {
	k := &p.keeper
	k.mu.Lock()
	defer k.mu.Unlock()
	k.measure(true)
	p.mu.Lock()
	defer p.mu.Unlock()
	_, claims := p.claims()
	return budget.Total(claims) + k.serverBytes, k.budget(budget.ReadSystem())
}
