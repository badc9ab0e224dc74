// Package network decides which addresses a confined program may connect to and listen on, and makes those calls
// on copies of its sockets. A Unix socket with a path is a file, so grants decide about it and this package does not.
// Start at [Gate].
package network

import (
	"net/netip"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/internal/confine"
)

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
	// private is the cookie of the program's own network namespace, or 0.
	private uint64
	inside  *os.File // a socket of that namespace
	passage *passage // nil without openings

	diagnosing  sync.Mutex
	diagnostics int // a socket for PeerInode, or 0 until that needs one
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

// Adopt tells the gate of the program's own network namespace, by a socket that was made there. It takes over the socket.
func (g *Gate) Adopt(socket int) {
	g.private, g.inside = namespaceOf(socket), os.NewFile(uintptr(socket), "network")
}

// IsPrivate tells whether a socket belongs to the program's own network. One that it has inherited does not.
func (g *Gate) IsPrivate(socket int) bool { return g.private != 0 && namespaceOf(socket) == g.private }

// namespaceOf returns the cookie of a socket's network namespace, or 0 before Linux 5.14.
func namespaceOf(socket int) uint64 {
	cookie, _ := unix.GetsockoptUint64(socket, unix.SOL_SOCKET, unix.SO_NETNS_COOKIE)
	return cookie
}

// ownsAddresses tells whether every Internet address is harmless for a socket. Only mounts run
// on a kernel without cookies, and they let the program inherit no Internet socket.
func (g *Gate) ownsAddresses(socket int) bool {
	return g.reach == OwnNamespace && namespaceOf(socket) == g.private
}

// Close releases the gate, which may be nil.
func (g *Gate) Close() {
	if g == nil {
		return
	}
	if g.passage != nil {
		g.passage.close()
	}
	if g.reach == SharedLoopback {
		g.loopback.watcher.Close()
	}
	g.inside.Close()
	if g.diagnostics != 0 {
		unix.Close(g.diagnostics)
	}
}

// Await makes a call on a socket that may block, in a way that lets the program interrupt it.
type Await func(socket int, call func(socket int) error) error

// Connect connects a socket of the given family. The address of a Unix socket is an abstract name.
func (g *Gate) Connect(socket, family int, address []byte, await Await) error {
	switch {
	case family == unix.AF_NETLINK && g.reach != Everything, family == unix.AF_UNIX && !g.IsPrivate(socket):
		return unix.EACCES
	case family != unix.AF_UNIX:
		if g.reach != Everything {
			address = specified(address)
		}
		if handled, err := g.connectThrough(socket, family, parseAddress(address), await); handled {
			return err
		}
		if err := g.mayConnect(socket, parseAddress(address)); err != nil {
			return err
		}
	}
	return await(socket, func(socket int) error { return addressCall(unix.SYS_CONNECT, socket, address) })
}

// Bind binds a socket of the given family.
func (g *Gate) Bind(socket, family int, address []byte) error {
	if family == unix.AF_UNIX && !g.IsPrivate(socket) {
		return unix.EACCES
	}
	if family != unix.AF_NETLINK && family != unix.AF_UNIX {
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
	listen := unix.Listen
	if g.reach == SharedLoopback {
		listen = g.loopback.listen
	}
	err := listen(socket, backlog)
	if g.reach != Everything {
		g.refusals.localPorts.Store(parseAddress(SocketName(socket)).Port(), true)
	}
	return err
}

// Accept returns a socket's next connection, which is closed on exec, and its peer's address. The socket may be
// a Unix one. On a shared loopback, TCP connections from outside are reset and passed over.
func (g *Gate) Accept(socket, flags int) (accepted int, peer []byte, err error) {
	family, _ := unix.GetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_DOMAIN)
	for {
		accepted, peer, err = addressResult(unix.SYS_ACCEPT4, socket, flags|unix.SOCK_CLOEXEC)
		if err != nil || family == unix.AF_UNIX || g.reach != SharedLoopback || g.loopback.beganInside(accepted) || g.isPublished(socket) {
			return accepted, peer, err
		}
		_ = unix.SetsockoptLinger(accepted, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
		unix.Close(accepted)
	}
}

func (g *Gate) isPublished(listener int) bool {
	return g.passage != nil && slices.Contains(g.passage.Published, parseAddress(SocketName(listener)).Port())
}

// IsTurned tells whether a socket is connected to this process, in the place of the host that the program named.
func (g *Gate) IsTurned(socket int) bool {
	return g.passage != nil && parseAddress(PeerName(socket)) == netip.AddrPortFrom(localhost(), g.passage.port)
}

// RefuseUDP notes that the program wanted a UDP socket, and returns the error for it.
func (g *Gate) RefuseUDP() error {
	g.refusals.udp.Store(g.passage == nil)
	return unix.EACCES
}

// mayConnect checks, and prepares, a socket that is about to connect to an Internet address.
func (g *Gate) mayConnect(socket int, to netip.AddrPort) error {
	switch {
	case to.Port() == confine.NailgunPort:
		return unix.EACCES
	case g.reach == Everything, !to.Addr().IsValid() && g.ownsAddresses(socket): // AF_UNSPEC undoes a connection
		return nil
	case g.passage != nil && !isStream(socket) && g.ownsAddresses(socket): // it reaches the resolver, or nothing
		return nil
	case !to.Addr().IsLoopback() && !to.Addr().IsUnspecified():
		g.refusals.remote.Store(true)
		return unix.EACCES
	}
	if isStream(socket) { // the C library connects UDP sockets only to sort addresses
		g.refusals.localPorts.LoadOrStore(to.Port(), false)
	}
	switch {
	case g.ownsAddresses(socket):
		return nil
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
	case port == confine.NailgunPort:
		return unix.EACCES
	case g.reach == Everything, g.ownsAddresses(socket):
		return nil
	case g.reach == SharedLoopback:
		return g.loopback.prepare(socket)
	}
	g.refusals.listener.Store(true)
	return unix.EACCES
}
