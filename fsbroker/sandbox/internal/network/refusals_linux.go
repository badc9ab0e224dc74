package network

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
)

// Refusals remember what a program lacked the network for. The zero value is ready, and safe for concurrent use.
type Refusals struct {
	listener, udp atomic.Bool
	// localPorts has the ports of this machine that the program tried to reach, each with whether it has listened there itself.
	localPorts sync.Map

	mu    sync.Mutex
	hosts []string // as HOST:PORT, the latest last
	names []string // those that were not looked up, likewise
}

func (r *Refusals) addHost(label string) { r.add(&r.hosts, label) }
func (r *Refusals) addName(name string)  { r.add(&r.names, name) }

func (r *Refusals) add(list *[]string, entry string) {
	const most = 8
	r.mu.Lock()
	defer r.mu.Unlock()
	all := append(slices.DeleteFunc(*list, func(old string) bool { return old == entry }), entry)
	*list = all[max(0, len(all)-most):]
}

// Forget drops the refusals so far.
func (r *Refusals) Forget() {
	r.listener.Store(false)
	r.udp.Store(false)
	r.localPorts.Clear()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hosts, r.names = nil, nil
}

// Hosts returns the latest hosts that were refused, as HOST:PORT, or as a bare name if the program got no further than to look for it.
// The ports of this machine that nobody inside served follow, unless the program was not let listen.
func (r *Refusals) Hosts() (labels []string) {
	for port, own := range r.localPorts.Range {
		if !own.(bool) && len(labels) < 4 && !r.listener.Load() {
			labels = append(labels, fmt.Sprint("localhost:", port))
		}
	}
	slices.Sort(labels)
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Concat(r.hosts, r.names, labels)
}

// Missing tells which of the flags for the loopback and for the whole network would have let the refused calls succeed.
func (r *Refusals) Missing() (loopback, net bool) {
	if r.listener.Load() {
		return true, false
	}
	usedTCP := false
	for _, own := range r.localPorts.Range {
		if !own.(bool) {
			return false, true
		}
		usedTCP = true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	// The C library opens a UDP socket to sort local addresses too, so that says little if TCP was used.
	return false, len(r.hosts)+len(r.names) > 0 || r.udp.Load() && !usedTCP
}
