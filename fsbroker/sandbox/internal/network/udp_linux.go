package network

import (
	"errors"
	"net/netip"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/hosts"
)

// MuteSocket returns a UDP socket that can neither send nor receive, for a program that shares the machine's
// network. Programs make such sockets to ask about interfaces, as Java does, or in case another process should call.
func (g *Gate) MuteSocket(family, flags int) (int, error) {
	if !g.mutingWorks() {
		return -1, unix.EACCES
	}
	return newMuteSocket(family, flags)
}

func newMuteSocket(family, flags int) (int, error) {
	socket, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|flags, 0)
	if err != nil {
		return -1, err
	}
	// Linux reports that the socket has no peer, but shuts it down all the same. Nothing undoes that, or unlocks the filter.
	_ = unix.Shutdown(socket, unix.SHUT_WR)
	dropAll := &unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}}
	if unix.SetsockoptSockFprog(socket, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, dropAll) != nil || unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_LOCK_FILTER, 1) != nil {
		unix.Close(socket)
		return -1, unix.EACCES
	}
	return socket, nil
}

// checkMuting tells whether the kernel keeps a mute socket from sending to itself.
func checkMuting() bool {
	socket, err := newMuteSocket(unix.AF_INET, 0)
	if err != nil {
		return false
	}
	defer unix.Close(socket)
	return unix.Bind(socket, sockaddrOf(netip.AddrPortFrom(localhost(), 0))) == nil &&
		errors.Is(unix.Sendto(socket, []byte{0}, unix.MSG_NOSIGNAL, sockaddrOf(parseAddress(SocketName(socket)))), unix.EPIPE)
}

// overheard are the stand-ins for name servers in a network from which no host may be reached. They
// fail each question, as that network would, and exist only so that a hint can name the host.
type overheard struct {
	mu      sync.Mutex
	servers map[netip.Addr]func() error // each with what closes it, or nil if it could not be made
}

// overhear puts a stand-in at a name server's address in the program's own network, and tells whether there is one.
func (g *Gate) overhear(server netip.Addr) bool {
	o := &g.overheard
	o.mu.Lock()
	defer o.mu.Unlock()
	if closeServer, tried := o.servers[server]; tried {
		return closeServer != nil
	}
	resolver := hosts.NewResolver(g.noHosts())
	resolver.Refused = g.refusals.addName
	if !slices.Contains(resolver.Servers, server) && server != localhost() { // that is asked where the program cannot read resolv.conf
		return false
	}
	o.servers[server] = nil
	if sockets, err := g.makeInside(socketKind{familyOf(server), unix.SOCK_DGRAM, 0}); err == nil {
		if conn, err := answerAt(resolver, sockets[0], len(o.servers), server); err == nil {
			o.servers[server] = conn.Close
		}
	}
	return o.servers[server] != nil
}

func (o *overheard) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, closeServer := range o.servers {
		if closeServer != nil {
			_ = closeServer()
		}
	}
}
