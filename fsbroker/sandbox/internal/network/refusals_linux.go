package network

import (
	"sync"
	"sync/atomic"
)

// Refusals remember what a program lacked the network for. The zero value is ready, and safe for concurrent use.
type Refusals struct {
	listener, remote, udp atomic.Bool
	// localPorts has the ports of this machine that the program tried to reach, each with whether it has listened there itself.
	localPorts sync.Map
}

// Forget drops the refusals so far.
func (r *Refusals) Forget() {
	r.listener.Store(false)
	r.remote.Store(false)
	r.udp.Store(false)
	r.localPorts.Clear()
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
