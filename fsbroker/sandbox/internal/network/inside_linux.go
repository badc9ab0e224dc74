package network

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/hosts"
	"nailgun/fsbroker/sandbox/internal/spawn"
)

// A socketKind is a family, a type and a protocol.
type socketKind struct{ family, kind, protocol int }

// makeInside makes a socket of each kind in the program's network. A socket stays in the network where it was made,
// and a process with threads cannot enter a user namespace, so a short-lived child makes them. The caller must close them.
func (g *Gate) makeInside(kinds ...socketKind) (sockets []int, err error) {
	if g.inside == nil {
		for _, k := range kinds {
			socket, failure := unix.Socket(k.family, k.kind|unix.SOCK_CLOEXEC, k.protocol)
			sockets, err = append(sockets, socket), errors.Join(err, failure)
		}
	} else {
		sockets, err = g.makeInNamespace(kinds)
	}
	if err != nil {
		for _, socket := range sockets {
			unix.Close(socket)
		}
		return nil, err
	}
	return sockets, nil
}

func (g *Gate) makeInNamespace(kinds []socketKind) (sockets []int, err error) {
	network, err := unix.IoctlRetInt(int(g.inside.Fd()), unix.SIOCGSKNS)
	if err != nil {
		return nil, os.NewSyscallError("SIOCGSKNS", err)
	}
	defer unix.Close(network)
	user, err := unix.IoctlRetInt(network, unix.NS_GET_USERNS)
	if err != nil {
		return nil, os.NewSyscallError("NS_GET_USERNS", err)
	}
	defer unix.Close(user)
	child, err := spawn.Start(0, func(steps *spawn.Sequence) {
		steps.Add("enter the user namespace", unix.SYS_SETNS, user, unix.CLONE_NEWUSER).Tolerate(unix.EINVAL) // root is in it already
		steps.Add("enter the network", unix.SYS_SETNS, network, unix.CLONE_NEWNET)
		for _, k := range kinds {
			steps.Send(steps.Add("make a socket", unix.SYS_SOCKET, k.family, k.kind, k.protocol))
		}
	})
	if err != nil {
		return nil, err
	}
	for range kinds {
		socket, _, err := child.Receive()
		if err != nil {
			return sockets, errors.Join(err, child.Finish())
		}
		sockets = append(sockets, socket)
	}
	return sockets, child.Finish()
}

func familyOf(address netip.Addr) int {
	if address.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func sockaddrOf(at netip.AddrPort) unix.Sockaddr {
	if at.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: at.Addr().As4(), Port: int(at.Port())}
	}
	return &unix.SockaddrInet6{Addr: at.Addr().As16(), Port: int(at.Port())}
}

// addAddress gives the loopback interface of a socket's network a further address, of the socket's family.
func addAddress(socket, number int, address netip.Addr) error {
	if address.Is6() {
		const loopbackIndex = 1
		request := struct {
			address       [16]byte
			prefix, index int32
		}{address.As16(), 128, loopbackIndex}
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(socket), unix.SIOCSIFADDR, uintptr(unsafe.Pointer(&request))); errno != 0 {
			return errno
		}
		return unix.SetsockoptInt(socket, unix.SOL_IP, unix.IP_FREEBIND, 1) // the address is not ready at once
	}
	request, err := unix.NewIfreq("lo:" + strconv.Itoa(number))
	if err != nil {
		return err
	}
	return errors.Join(request.SetInet4Addr(address.AsSlice()), unix.IoctlIfreq(socket, unix.SIOCSIFADDR, request),
		request.SetInet4Addr([]byte{255, 255, 255, 255}), unix.IoctlIfreq(socket, unix.SIOCSIFNETMASK, request))
}

// answerAt has a resolver answer on a datagram socket of the program's own network, at a name server's
// address, until the result is closed. It takes over the socket. Each address needs a number of its own.
func answerAt(resolver *hosts.Resolver, socket, number int, server netip.Addr) (net.PacketConn, error) {
	file := os.NewFile(uintptr(socket), "resolver")
	defer file.Close()
	if !server.IsLoopback() && !server.IsUnspecified() {
		if err := addAddress(socket, number, server); err != nil {
			return nil, err
		}
	}
	if err := unix.Bind(socket, sockaddrOf(netip.AddrPortFrom(server, hosts.DNSPort))); err != nil {
		return nil, err
	}
	conn, err := net.FilePacketConn(file)
	if err == nil {
		go resolver.ServePackets(conn)
	}
	return conn, err
}

// connOf takes over a connected TCP socket.
func connOf(socket int) (*net.TCPConn, error) {
	file := os.NewFile(uintptr(socket), "connection")
	defer file.Close()
	conn, err := net.FileConn(file)
	if err != nil {
		return nil, err
	}
	return conn.(*net.TCPConn), nil
}
