// Package network decides which addresses a confined program may connect to and listen on, and makes those calls
// on copies of its sockets. A Unix socket is a file, so grants decide about it and this package does not.
// Start at [Gate].
package network

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

// nailgunPort is where a Nailgun server listens, which would run commands unconfined.
const nailgunPort = 2113

// Reach is how much of the network a program may use.
type Reach int

const (
	// Nothing refuses every Internet address.
	Nothing Reach = iota
	// OwnNamespace is for a program with a network of its own, in which every address is harmless.
	OwnNamespace
	// SharedLoopback allows TCP between the processes inside, on the loopback interface that they share with others.
	SharedLoopback
	// Everything is the machine's whole network.
	Everything
)

// A Gate makes the calls on a program's sockets that its reach allows. It is safe for concurrent use.
type Gate struct {
	reach    Reach
	refusals *Refusals
	loopback *loopback // for SharedLoopback
}

// NewGate returns a gate that notes in refusals what it refuses. The caller must close it.
func NewGate(reach Reach, refusals *Refusals) (g *Gate, err error) {
	g = &Gate{reach: reach, refusals: refusals}
	if reach == SharedLoopback {
		if g.loopback, err = newLoopback(); err != nil {
			return nil, err
		}
	}
	return g, nil
}

// Close releases the gate, which may be nil.
func (g *Gate) Close() {
	if g != nil && g.reach == SharedLoopback {
		g.loopback.watcher.Close()
	}
}

// Await makes a call on a socket that may block, in a way that lets the program interrupt it.
type Await func(socket int, call func(socket int) error) error

// Connect connects a socket of the given family.
func (g *Gate) Connect(socket, family int, address []byte, await Await) error {
	if family == unix.AF_NETLINK && g.reach != Everything {
		return unix.EACCES
	}
	if err := g.mayConnect(socket, parseAddress(address)); err != nil {
		return err
	}
	return await(socket, func(socket int) error { return addressCall(unix.SYS_CONNECT, socket, address) })
}

// Bind binds a socket of the given family.
func (g *Gate) Bind(socket, family int, address []byte) error {
	if family != unix.AF_NETLINK {
		if err := g.mayBind(socket, parseAddress(address).Port()); err != nil {
			return err
		}
	}
	return addressCall(unix.SYS_BIND, socket, address)
}

// Listen has a socket listen. That gives a port to one which has none, so it is checked as a bind is.
func (g *Gate) Listen(socket, backlog int) error {
	if err := g.mayBind(socket, 0); err != nil {
		return err
	}
	if g.reach != SharedLoopback {
		return unix.Listen(socket, backlog)
	}
	err := g.loopback.listen(socket, backlog)
	g.refusals.localPorts.Store(parseAddress(SocketName(socket)).Port(), true)
	return err
}

// Accept returns a socket's next connection, which is closed on exec, and its peer's address. The socket may be
// a Unix one. On a shared loopback, TCP connections from outside are reset and passed over.
func (g *Gate) Accept(socket, flags int) (accepted int, peer []byte, err error) {
	family, _ := unix.GetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_DOMAIN)
	for {
		accepted, peer, err = addressResult(unix.SYS_ACCEPT4, socket, flags|unix.SOCK_CLOEXEC)
		if err != nil || family == unix.AF_UNIX || g.reach != SharedLoopback || g.loopback.beganInside(accepted) {
			return accepted, peer, err
		}
		_ = unix.SetsockoptLinger(accepted, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
		unix.Close(accepted)
	}
}

// RefuseUDP notes that the program wanted a UDP socket, and returns the error for it.
func (g *Gate) RefuseUDP() error {
	g.refusals.udp.Store(true)
	return unix.EACCES
}

// mayConnect checks, and prepares, a socket that is about to connect to an Internet address.
func (g *Gate) mayConnect(socket int, to netip.AddrPort) error {
	switch {
	case to.Port() == nailgunPort:
		return unix.EACCES
	case g.reach == Everything, g.reach == OwnNamespace:
		return nil
	case !to.Addr().IsLoopback() && !to.Addr().IsUnspecified():
		g.refusals.remote.Store(true)
		return unix.EACCES
	}
	g.refusals.localPorts.LoadOrStore(to.Port(), false)
	switch {
	case g.reach != SharedLoopback:
		return unix.EACCES
	case !g.loopback.listens(to):
		return unix.ECONNREFUSED
	}
	return g.loopback.prepare(socket)
}

// mayBind checks, and prepares, an Internet socket that is about to get a port.
func (g *Gate) mayBind(socket int, port uint16) error {
	switch {
	case port == nailgunPort:
		return unix.EACCES
	case g.reach == Everything:
		return nil
	case g.reach == SharedLoopback:
		return g.loopback.prepare(socket)
	}
	g.refusals.listener.Store(true)
	return unix.EACCES
}
