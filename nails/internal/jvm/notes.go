package jvm

import (
	"errors"
	"sync"
	"time"

	"nailgun/nails/internal/warm"
)

const (
	// retryTime is how long a host or worker that could not be made is not tried again.
	retryTime = time.Minute
	maxNotes  = 1000
)

// notes remembers why keys have no worker. Its zero value is ready.
type notes struct {
	mu    sync.Mutex
	byKey map[warm.Key]note
}

type note struct {
	reason error
	retry  time.Time
}

func (n *notes) set(key warm.Key, reason error, retry time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.byKey == nil || len(n.byKey) >= maxNotes {
		n.byKey = map[warm.Key]note{}
	}
	n.byKey[key] = note{reason, retry}
}

// noteLoss keeps the reason why a worker was lost, for the call that misses it.
func (n *notes) noteLoss(key warm.Key, reason string) { n.set(key, errors.New(reason), time.Time{}) }

// remember keeps a failure that the next call would only repeat, and returns it.
func (n *notes) remember(key warm.Key, err error) error {
	n.set(key, err, time.Now().Add(retryTime))
	return err
}

// recall returns the failure that remember kept, if it is recent.
func (n *notes) recall(key warm.Key) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if time.Now().Before(n.byKey[key].retry) {
		return n.byKey[key].reason
	}
	return nil
}

// explain returns why the key has no worker, if that is known. A loss is told once.
func (n *notes) explain(key warm.Key) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	known := n.byKey[key]
	if !time.Now().Before(known.retry) {
		delete(n.byKey, key)
	}
	return known.reason
}
