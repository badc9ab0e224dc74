package warm

// maxUnproven bounds the keys that the pool remembers having evicted before their first warm call.
const maxUnproven = 1000

// victim returns the idle worker to evict for one of the given key, or nil. The caller holds the lock.
//
// That is the one used least recently, but first among those that no call has found warm, so that commands
// which are run once push out only each other. A key that comes back after such an eviction has shown its worth.
func (p *Pool) victim(key Key) *Worker {
	var oldest, oldestUnproven *Worker
	older := func(worker, than *Worker) bool { return than == nil || worker.lastUsed.Before(than.lastUsed) }
	for _, worker := range p.workers {
		if !worker.living() || worker.users > 0 {
			continue
		}
		if older(worker, oldest) {
			oldest = worker
		}
		if worker.calls == 0 && older(worker, oldestUnproven) {
			oldestUnproven = worker
		}
	}
	if oldestUnproven == nil || p.unproven[key] {
		delete(p.unproven, key)
		return oldest
	}
	if p.unproven == nil || len(p.unproven) >= maxUnproven {
		p.unproven = map[Key]bool{}
	}
	p.unproven[oldestUnproven.key] = true
	return oldestUnproven
}
