package network

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
)

// Refusals remember what a program lacked the network for. The zero value is ready, and safe for concurrent use.
type Refusals struct {
	listener, remote, udp atomic.Bool
	// localPorts has the ports of this machine that the program tried to reach, each with whether it has listened there itself.
	localPorts sync.Map

	mu    sync.Mutex
	hosts []string // as HOST:PORT, the latest last
}

func (r *Refusals) addHost(label string) {
	const most = 8
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hosts = append(slices.DeleteFunc(r.hosts, func(old string) bool { return old == label }), label)
	r.hosts = r.hosts[max(0, len(r.hosts)-most):]
}

// Hosts returns, as HOST:PORT, the latest hosts that were refused although others are allowed, and the ports of this machine that nobody inside served.
func (r *Refusals) Hosts() (labels []string) {
	for port, own := range r.localPorts.Range {
		if !own.(bool) && len(labels) < 4 {
			labels = append(labels, fmt.Sprint("localhost:", port))
		}
	}
	slices.Sort(labels)
	r.mu.Lock()
	defer r.mu.Unlock()
	return append(slices.Clone(r.hosts), labels...)
}

// Forget drops the refusals so far.
func (r *Refusals) Forget() {
	r.listener.Store(false)
	r.remote.Store(false)
	r.udp.Store(false)
	r.localPorts.Clear()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hosts = nil
}

// Missing tells which of the flags for the loopback and for the whole network would have let the refused calls succeed.
func (r *Refusals) Missing() (loopback, net bool) {
	switch {
	case r.remote.Load():
		return false, true
	case r.listener.Load():
		return true, false
	}
	usedTCP := false
	for _, own := range r.localPorts.Range {
		if !own.(bool) {
			return false, true
		}
		usedTCP = true
	}
	// The C library opens a UDP socket to sort local addresses too, so that says little if TCP was used.
	return false, r.udp.Load() && !usedTCP
}
