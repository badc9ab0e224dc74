package server

import (
	"sync"
	"time"
)

// An idleTimer fires when no call has run for some time.
type idleTimer struct {
	mu      sync.Mutex
	running int
	last    time.Time
}

// start arms the timer, unless the limit is 0. A call costs it only a clock reading.
func (t *idleTimer) start(limit time.Duration, fire func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.last = time.Now()
	if limit <= 0 {
		return
	}
	go func() {
		for left := limit; left > 0; left = limit - t.idleFor() {
			time.Sleep(left)
		}
		fire()
	}()
}

func (t *idleTimer) idleFor() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.running > 0 {
		return 0
	}
	return time.Since(t.last)
}

// hold marks a call as running until release is called.
func (t *idleTimer) hold() (release func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.running++
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.running--
		t.last = time.Now()
	}
}
