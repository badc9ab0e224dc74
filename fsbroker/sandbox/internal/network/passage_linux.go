package network

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/hosts"
	"nailgun/internal/confine"
)

const (
	// quickAnswer is how long a connect that must not block waits for the outcome outside, which is enough for a refusal
	// by this machine. A failure that comes later resets the connection.
	quickAnswer = 5 * time.Millisecond
	// lastBytesGrace is how long what the program has sent last may take to get out, once it has ended.
	lastBytesGrace = 5 * time.Second
)

func localhost() netip.Addr { return netip.AddrFrom4([4]byte{127, 0, 0, 1}) }

// Openings are the ways through a network that otherwise reaches nothing.
type Openings struct {
	// Hosts are those that the program may connect to.
	Hosts []confine.Host
	// Published are the ports inside that this machine's loopback may reach.
	Published []uint16
	// Decoys has the resolver answer even if no host is allowed, so that a refusal can tell the port too.
	Decoys bool
	Record Recorder
}

// A Recorder is told of each connection. It may be nil.
type Recorder func(call string, peer []string, err error)

func (r Recorder) note(call, peer string, err error) {
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		err = errno
	}
	if r != nil {
		r(call, []string{peer}, err)
	}
}

// A passage carries a program's connections through its openings.
type passage struct {
	Openings
	access   *hosts.Access // nil if no host is allowed
	resolver *hosts.Resolver
	closers  []io.Closer
	ended    context.Context
	end      context.CancelFunc

	mu       sync.Mutex // one socket at a time is turned to the listener
	listener int
	port     uint16
	sending  sync.WaitGroup
	stopped  bool
}

// Open makes the openings, once the gate knows the program's network.
func (g *Gate) Open(openings Openings) error {
	g.record = openings.Record
	resolves := len(openings.Hosts) > 0 || openings.Decoys
	if !resolves && len(openings.Published) == 0 {
		return nil
	}
	p := &passage{Openings: openings, listener: -1}
	p.ended, p.end = context.WithCancel(context.Background())
	g.passage = p
	if resolves {
		if err := g.openHosts(); err != nil && len(p.Hosts) > 0 { // a hint can do without decoys
			return fmt.Errorf("cannot open the way to the allowed hosts: %w", err)
		}
	}
	for _, port := range p.Published {
		if err := g.publish(port); err != nil {
			return fmt.Errorf("cannot publish port %d: %w", port, err)
		}
	}
	return nil
}

func (g *Gate) openHosts() error {
	p := g.passage
	p.access = hosts.New(p.Hosts)
	p.resolver = hosts.NewResolver(p.access)
	kinds := []socketKind{{unix.AF_INET, unix.SOCK_STREAM | unix.SOCK_NONBLOCK, 0}}
	var servers []netip.Addr
	if g.inside != nil {
		servers = slices.DeleteFunc(slices.Clone(p.resolver.Servers), func(a netip.Addr) bool { return a.Zone() != "" || a.Is6() && !hasIPv6() })
		// For some programs, the C library looks up no IPv4 address unless the machine has one besides 127.0.0.1.
		servers = append(servers, netip.AddrFrom4([4]byte{198, 18, 0, 1}))
	}
	for _, server := range servers {
		kinds = append(kinds, socketKind{familyOf(server), unix.SOCK_DGRAM, 0})
	}
	sockets, err := g.makeInside(kinds...)
	if err != nil {
		return err
	}
	p.listener = sockets[0]
	// Nothing is lost on the way to the program, and an algorithm that paces its packets, as BBR does, would only slow them.
	_ = unix.SetsockoptString(p.listener, unix.IPPROTO_TCP, unix.TCP_CONGESTION, "reno")
	for i, server := range servers {
		conn, failure := answerAt(p.resolver, sockets[1+i], i, server)
		if err = errors.Join(err, failure); failure == nil {
			p.closers = append(p.closers, conn)
		}
	}
	err = errors.Join(err, unix.Bind(p.listener, sockaddrOf(netip.AddrPortFrom(localhost(), 0))), unix.Listen(p.listener, unix.SOMAXCONN))
	p.port = parseAddress(SocketName(p.listener)).Port()
	return err
}

// hasIPv6 tells whether a new network's loopback interface can have such addresses.
func hasIPv6() bool { return unix.Access("/proc/sys/net/ipv6", unix.F_OK) == nil }

// connectThrough connects a TCP socket to an allowed host or to the resolver. It returns false if the address is for the gate to judge.
func (g *Gate) connectThrough(socket, family int, to netip.AddrPort, await Await) (handled bool, err error) {
	p := g.passage
	if p == nil || p.access == nil || !to.Addr().IsValid() || !isTCP(socket) || g.inside != nil && !g.isInside(socket) {
		return false, nil
	}
	target, allowed := p.access.Allow(to)
	isResolver := !allowed && to.Port() == hosts.DNSPort && slices.Contains(p.resolver.Servers, to.Addr())
	switch {
	case !allowed && !isResolver && to.Addr().IsLoopback() && to.Port() != p.port:
		return false, nil
	case !allowed && !isResolver:
		if to.Port() != confine.NailgunPort {
			g.refusals.addHost(target.Label)
		}
		g.record.note("connect", target.Label, unix.EACCES)
		return true, unix.EACCES
	case !isUnconnected(socket): // programs connect again to learn the outcome
		return true, unix.Connect(socket, p.addressFor(family))
	case isResolver:
		inside, err := g.turn(socket, family)
		if inside != nil {
			go p.resolver.ServeStream(inside)
		}
		return true, err
	}
	return true, g.connectOutside(socket, family, target, await)
}

func (g *Gate) connectOutside(socket, family int, target hosts.Target, await Await) error {
	p := g.passage
	var outside *net.TCPConn
	var failure error
	dialed := make(chan struct{})
	ctx, giveUp := context.WithCancel(p.ended)
	go func() {
		defer close(dialed)
		outside, failure = p.access.Dial(ctx, target)
		g.record.note("connect", target.Label, failure)
	}()
	var inside *net.TCPConn
	err := awaitDial(socket, dialed, await)
	select {
	case <-dialed:
		if errno, ok := errors.AsType[unix.Errno](failure); ok {
			err = errno
		}
	default:
	}
	if err == nil {
		inside, err = g.turn(socket, family)
	}
	if inside == nil || !p.beginSending() {
		giveUp()
		go func() {
			if <-dialed; outside != nil {
				outside.Close()
			}
		}()
		return err
	}
	go func() {
		defer giveUp()
		if <-dialed; failure != nil {
			hosts.Reset(inside)
			p.sending.Done()
			return
		}
		hosts.Join(inside, outside, p.access.Check(target), func(refusal error) {
			if other, ok := errors.AsType[*hosts.OtherHostError](refusal); ok && other.Label != "" {
				g.refusals.addHost(other.Label)
			}
			if refusal != nil {
				g.record.note("greeting", target.Label, refusal)
			}
			p.sending.Done()
		})
	}()
	return err
}

// awaitDial waits for a connection outside: briefly if the program's socket must not block, and else until the program is interrupted.
func awaitDial(socket int, dialed <-chan struct{}, await Await) error {
	select {
	case <-dialed:
		return nil
	case <-time.After(quickAnswer):
	}
	if flags, _ := unix.FcntlInt(uintptr(socket), unix.F_GETFL, 0); flags&unix.O_NONBLOCK != 0 {
		return nil
	}
	return await(socket, func(socket int) error {
		for isTCP(socket) { // an interruption puts another file in its place
			select {
			case <-dialed:
				return nil
			case <-time.After(quickAnswer):
			}
		}
		return unix.ECONNABORTED
	})
}

// beginSending counts a connection that Close has to wait for. It returns false if it is too late for one.
func (p *passage) beginSending() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.stopped {
		p.sending.Add(1)
	}
	return !p.stopped
}

// addressFor returns the listener's address as a socket of a family names it.
func (p *passage) addressFor(family int) unix.Sockaddr {
	if family == unix.AF_INET6 {
		return &unix.SockaddrInet6{Addr: localhost().As16(), Port: int(p.port)}
	}
	return sockaddrOf(netip.AddrPortFrom(localhost(), p.port))
}

// turn connects a socket of the program's to the listener. It returns this process's end, if there
// is one, and the result for the program, which is EINPROGRESS for a socket that must not block.
func (g *Gate) turn(socket, family int) (*net.TCPConn, error) {
	const patienceMillis = 2000
	p := g.passage
	p.mu.Lock()
	defer p.mu.Unlock()
	if g.reach == SharedLoopback {
		if err := g.loopback.prepare(socket); err != nil {
			return nil, err
		}
	}
	_ = unix.SetsockoptInt(socket, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 0)
	_ = unix.SetsockoptInt(socket, unix.IPPROTO_TCP, unix.TCP_FASTOPEN_CONNECT, 0) // it would put the handshake off
	result := unix.Connect(socket, p.addressFor(family))
	if result != nil && !errors.Is(result, unix.EINPROGRESS) {
		return nil, result
	}
	for own := parseAddress(SocketName(socket)); ; {
		accepted, peer, err := addressResult(unix.SYS_ACCEPT4, p.listener, unix.SOCK_CLOEXEC)
		switch {
		case err == nil && parseAddress(peer) == own:
			inside, err := connOf(accepted)
			if err != nil {
				return nil, unix.ENOBUFS
			}
			return inside, result
		case err == nil: // a stranger's, on a shared loopback
			unix.Close(accepted)
		case !errors.Is(err, unix.EAGAIN):
			return nil, err
		default:
			if ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(p.listener), Events: unix.POLLIN}}, patienceMillis); ready == 0 {
				return nil, unix.ETIMEDOUT
			}
		}
	}
}

// close lets the last bytes out, and closes the openings.
func (p *passage) close() {
	for _, closer := range p.closers {
		closer.Close()
	}
	p.mu.Lock()
	p.stopped = true
	unix.Close(p.listener)
	p.mu.Unlock()
	go func() {
		p.sending.Wait()
		p.end()
	}()
	select {
	case <-p.ended.Done():
	case <-time.After(lastBytesGrace):
		p.end()
	}
}
