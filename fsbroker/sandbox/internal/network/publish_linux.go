package network

import (
	"errors"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/hosts"
)

// publish passes connections to a port of this machine's loopback on to that port inside. On a shared loopback, Accept lets them in.
func (g *Gate) publish(port uint16) error {
	if g.reach != OwnNamespace {
		return nil
	}
	for _, address := range []netip.Addr{localhost(), netip.IPv6Loopback()} {
		listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(address, port)))
		if err != nil && (address.Is4() || errors.Is(err, unix.EADDRINUSE)) {
			return err
		}
		if err == nil {
			g.passage.closers = append(g.passage.closers, listener)
			go g.letIn(listener, port)
		}
	}
	return nil
}

func (g *Gate) letIn(listener *net.TCPListener, port uint16) {
	for {
		outside, err := listener.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil || !g.passage.beginSending() {
			time.Sleep(quickAnswer) // for some descriptors to be closed
			continue
		}
		go func() {
			inside, err := g.dialInside(netip.AddrPortFrom(localhost(), port))
			if errors.Is(err, unix.ECONNREFUSED) && hasIPv6() { // a server for "localhost" may have taken only that
				inside, err = g.dialInside(netip.AddrPortFrom(netip.IPv6Loopback(), port))
			}
			g.record.note("publish", outside.LocalAddr().String(), err)
			if err != nil {
				hosts.Reset(outside)
				g.passage.sending.Done()
				return
			}
			hosts.Join(inside, outside, nil, func(error) { g.passage.sending.Done() })
		}()
	}
}

func (g *Gate) dialInside(to netip.AddrPort) (*net.TCPConn, error) {
	sockets, err := g.makeInside(socketKind{familyOf(to.Addr()), unix.SOCK_STREAM, 0})
	if err != nil {
		return nil, err
	}
	if err := unix.Connect(sockets[0], sockaddrOf(to)); err != nil {
		unix.Close(sockets[0])
		return nil, err
	}
	return connOf(sockets[0])
}
