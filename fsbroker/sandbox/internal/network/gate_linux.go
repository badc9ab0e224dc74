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

	"nailgun/fsbroker/sandbox/internal/hosts"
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
	record  Recorder

	overheard   overheard
	noHosts     func() *hosts.Access // it names addresses for a hint
	mutingWorks func() bool

	diagnosing  sync.Mutex
	diagnostics int // a socket for PeerInode, or 0 until that needs one
}

// NewGate returns a gate that notes in refusals what it refuses. The caller must close it.
func NewGate(reach Reach, refusals *Refusals) (g *Gate, err error) {
	g = &Gate{
		reach: reach, refusals: refusals, overheard: overheard{servers: map[netip.Addr]func() error{}},
		noHosts: sync.OnceValue(func() *hosts.Access { return hosts.New(nil) }), mutingWorks: sync.OnceValue(checkMuting),
	}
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

// isInside is IsPrivate for an Internet socket. Only mounts run on a kernel without cookies, and they let the program inherit no such socket.
func (g *Gate) isInside(socket int) bool { return g.inside != nil && namespaceOf(socket) == g.private }

// ownsAddresses tells whether the program may use every Internet address with a socket, since all are harmless.
func (g *Gate) ownsAddresses(socket int) bool { return g.reach == OwnNamespace && g.isInside(socket) }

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
	g.overheard.close()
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
	case family == unix.AF_UNIX || family == unix.AF_NETLINK:
		return await(socket, func(socket int) error { return addressCall(unix.SYS_CONNECT, socket, address) })
	case g.reach != Everything:
		address = specified(address)
	}
	to := parseAddress(address)
	handled, err := g.connectThrough(socket, family, to, await)
	if handled {
		return err
	}
	if err = g.mayConnect(socket, to); err == nil {
		err = await(socket, func(socket int) error { return addressCall(unix.SYS_CONNECT, socket, address) })
	}
	if to.Addr().IsValid() {
		g.record.note("connect", to.String(), err)
	}
	return err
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

// mayConnect checks, and prepares, a socket that is about to connect to an Internet address.
func (g *Gate) mayConnect(socket int, to netip.AddrPort) error {
	switch {
	case to.Port() == confine.NailgunPort:
		return unix.EACCES
	case g.reach == Everything, !to.Addr().IsValid() && g.ownsAddresses(socket): // AF_UNSPEC undoes a connection
		return nil
	case !isStream(socket):
		return g.mayConnectDatagrams(socket, to)
	case !to.Addr().IsValid():
		return unix.EACCES
	case !to.Addr().IsLoopback():
		target, _ := g.noHosts().Allow(to)
		g.refusals.addHost(target.Label)
		return unix.EACCES
	}
	g.refusals.localPorts.LoadOrStore(to.Port(), false)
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

// mayConnectDatagrams is mayConnect for UDP, which never leaves a network of the program's own.
func (g *Gate) mayConnectDatagrams(socket int, to netip.AddrPort) error {
	resolves := g.passage != nil && g.passage.access != nil
	if g.isInside(socket) && to.Addr().IsValid() &&
		(resolves || to.Port() == hosts.DNSPort && g.overhear(to.Addr()) || g.reach == OwnNamespace && to.Addr().IsLoopback()) {
		return nil
	}
	if !resolves && (!to.Addr().IsLoopback() && to.Addr().IsValid() || to.Port() == hosts.DNSPort) { // the C library connects to the loopback only to sort addresses
		g.refusals.udp.Store(true)
	}
	return unix.EACCES
}

// mayBind checks, and prepares, an Internet socket that is about to get a port.
func (g *Gate) mayBind(socket int, port uint16) error {
	switch {
	case port == confine.NailgunPort:
		return unix.EACCES
	case g.reach == Everything, g.ownsAddresses(socket):
		return nil
	case g.reach == SharedLoopback && !isStream(socket) && port != 0: // a mute socket could take what is sent to a service there
		return unix.EACCES
	case g.reach == SharedLoopback:
		return g.loopback.prepare(socket)
	}
	g.refusals.listener.Store(true)
	return unix.EACCES
}
