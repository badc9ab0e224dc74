package sandbox

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// nailgunPort is where a Nailgun server listens, which would run commands unconfined.
const nailgunPort = 2113

// networkRefusals tell what the program lacked the network for.
type networkRefusals struct {
	listener, remote, udp atomic.Bool
	// localPorts has the ports of this machine that it tried to reach, each with whether it has listened there itself.
	localPorts sync.Map
}

func (n *networkRefusals) forget() {
	n.listener.Store(false)
	n.remote.Store(false)
	n.udp.Store(false)
	n.localPorts.Clear()
}

// MissingNetwork tells which of Loopback and Net would have let refused calls on sockets succeed.
func (s *Sandbox) MissingNetwork() (loopback, net bool) {
	n := &s.network
	if n.remote.Load() || n.listener.Load() {
		return !n.remote.Load(), n.remote.Load()
	}
	net = n.udp.Load()
	for _, own := range n.localPorts.Range {
		// The C library opens a UDP socket to sort local addresses too, so that says little if TCP was used.
		if net = !own.(bool); net {
			break
		}
	}
	return false, net
}

// refuseUDP is what the filter makes of socket for UDP without Net, so that a hint can tell.
func refuseUDP(c *call) error {
	c.sandbox.network.udp.Store(true)
	return unix.EACCES
}

// parseAddress reads a sockaddr_in or sockaddr_in6. Of any other, only the port is meant to be valid.
func parseAddress(address []byte) netip.AddrPort {
	address = append(slices.Clone(address), make([]byte, unix.SizeofSockaddrInet6)...)
	var ip netip.Addr
	switch binary.NativeEndian.Uint16(address) {
	case unix.AF_INET:
		ip = netip.AddrFrom4([4]byte(address[4:]))
	case unix.AF_INET6:
		ip = netip.AddrFrom16([16]byte(address[8:])).Unmap()
	}
	return netip.AddrPortFrom(ip, binary.BigEndian.Uint16(address[familySize:]))
}

// mayConnect checks, and prepares, a socket that is about to connect to an Internet address.
func (s *Sandbox) mayConnect(socket int, to netip.AddrPort) error {
	switch {
	case to.Port() == nailgunPort:
		return unix.EACCES
	case s.config.Net, s.config.Loopback && s.root != nil: // the second has a network of its own
		return nil
	case !to.Addr().IsLoopback() && !to.Addr().IsUnspecified():
		s.network.remote.Store(true)
		return unix.EACCES
	}
	s.network.localPorts.LoadOrStore(to.Port(), false)
	switch {
	case s.loopback == nil:
		return unix.EACCES
	case !s.loopback.listens(to):
		return unix.ECONNREFUSED
	}
	return s.loopback.prepare(socket)
}

// mayBind checks, and prepares, an Internet socket that is about to get a port.
func (s *Sandbox) mayBind(socket int, port uint16) error {
	switch {
	case port == nailgunPort:
		return unix.EACCES
	case s.config.Net:
		return nil
	case s.loopback != nil:
		return s.loopback.prepare(socket)
	}
	s.network.listener.Store(true)
	return unix.EACCES
}

// listenOnPort has an Internet socket listen. One that has no port gets one by that.
func (s *Sandbox) listenOnPort(socket, backlog int) error {
	if err := s.mayBind(socket, 0); err != nil {
		return err
	}
	if s.loopback == nil {
		return unix.Listen(socket, backlog)
	}
	defer func() { s.network.localPorts.Store(parseAddress(socketName(socket)).Port(), true) }()
	return s.loopback.listen(socket, backlog)
}
