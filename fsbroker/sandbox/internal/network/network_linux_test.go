package network

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"nailgun/internal/confine"
	"nailgun/internal/ngtest"
	"nailgun/internal/procfs"
)

// The address that is checked must be the one that the kernel's own layouts give.
func FuzzSocketAddress(f *testing.F) {
	f.Add([]byte("\x02\x00\x08\x41\x7f\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x00"))
	f.Add([]byte("\x0a\x00\x08\x41" + strings.Repeat("\x00", 14) + "\xff\xff\x7f\x00\x00\x01\x00\x00\x00\x00"))
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, address []byte) {
		got := parseAddress(address)
		var four unix.RawSockaddrInet4
		var six unix.RawSockaddrInet6
		if _, err := binary.Decode(address, binary.BigEndian, &four); err != nil {
			return
		}
		var want netip.Addr
		switch _, short := binary.Decode(address, binary.BigEndian, &six); binary.NativeEndian.Uint16(address) {
		case unix.AF_INET:
			want = netip.AddrFrom4(four.Addr)
		case unix.AF_INET6:
			if want = netip.AddrFrom16(six.Addr).Unmap(); short != nil {
				want = got.Addr() // The kernel takes one that lacks only its scope.
			}
		}
		if got != netip.AddrPortFrom(want, four.Port) {
			t.Errorf("%x became %v", address, got)
		}
	})
}

// The kernel's own listing must give back each id, and no other text may crash the parser.
func FuzzWatchedIDs(f *testing.F) {
	f.Add(uint32(0x1f), "data:")
	f.Fuzz(func(t *testing.T, number uint32, text string) {
		watchedIDs(text)
		watcher, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
		ngtest.Check(t, err)
		defer unix.Close(watcher)
		watched, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
		ngtest.Check(t, err)
		defer unix.Close(watched)
		id := int32(number >> 1)
		ngtest.Check(t, unix.EpollCtl(watcher, unix.EPOLL_CTL_ADD, watched, &unix.EpollEvent{Fd: id}))
		if ids := watchedIDs(string(procfs.Self.DescriptorInfo(watcher))); len(ids) != 1 || !ids[id] {
			t.Errorf("%d became %v", id, ids)
		}
	})
}

func newSocket(t *testing.T) int {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	ngtest.Check(t, err)
	t.Cleanup(func() { unix.Close(socket) })
	return socket
}

func newGate(t *testing.T, reach Reach) (*Gate, *Refusals) {
	refusals := new(Refusals)
	gate, err := NewGate(reach, refusals)
	ngtest.Check(t, err)
	t.Cleanup(gate.Close)
	return gate, refusals
}

func atOnce(socket int, call func(int) error) error { return call(socket) }

// Only the checks are made, so nothing is sent to these addresses.
func TestRefusalsNameTheFlagThatIsMissing(t *testing.T) {
	connect := func(to string) func(*Gate) error {
		return func(g *Gate) error { return g.mayConnect(-1, netip.MustParseAddrPort(to)) }
	}
	for name, c := range map[string]struct {
		reach         Reach
		call          func(*Gate) error
		loopback, net bool
	}{
		"a remote port":           {SharedLoopback, connect("192.0.2.1:80"), false, true},
		"a local port":            {Nothing, connect("127.0.0.1:80"), false, true},
		"listening":               {Nothing, func(g *Gate) error { return g.mayBind(-1, 0) }, true, false},
		"UDP":                     {Nothing, func(g *Gate) error { return g.mayConnectDatagrams(-1, netip.MustParseAddrPort("192.0.2.1:123")) }, false, true},
		"reaching Nailgun's port": {Everything, connect("127.0.0.1:2113"), false, false},
		"taking Nailgun's port":   {Everything, func(g *Gate) error { return g.mayBind(-1, confine.NailgunPort) }, false, false},
	} {
		gate, refusals := newGate(t, c.reach)
		err := c.call(gate)
		if loopback, net := refusals.Missing(); !errors.Is(err, unix.EACCES) || loopback != c.loopback || net != c.net {
			t.Errorf("%s: %v; it lacks the loopback: %t, the network: %t", name, err, loopback, net)
		}
		refusals.Forget()
		if loopback, net := refusals.Missing(); loopback || net {
			t.Errorf("%s was not forgotten", name)
		}
	}
}

func TestSharedLoopbackJoinsOnlySocketsInside(t *testing.T) {
	gate, _ := newGate(t, SharedLoopback)
	listener, outsider, insider := newSocket(t), newSocket(t), newSocket(t)
	anyPort := append(binary.NativeEndian.AppendUint16(nil, unix.AF_INET), 0, 0, 127, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0)
	ngtest.Check(t, gate.Bind(listener, unix.AF_INET, anyPort))
	ngtest.Check(t, gate.Listen(listener, 4))
	address := SocketName(listener)

	ngtest.Check(t, addressCall(unix.SYS_CONNECT, outsider, address))
	ngtest.Check(t, gate.Connect(insider, unix.AF_INET, address, atOnce))
	accepted, peer, err := gate.Accept(listener, 0)
	ngtest.Check(t, err)
	unix.Close(accepted)
	ngtest.Equal(t, parseAddress(peer), parseAddress(SocketName(insider)))

	// To another sandbox, the listener is one outside.
	another, _ := newGate(t, SharedLoopback)
	ngtest.Equal(t, another.Connect(newSocket(t), unix.AF_INET, address, atOnce), error(unix.ECONNREFUSED))
}
