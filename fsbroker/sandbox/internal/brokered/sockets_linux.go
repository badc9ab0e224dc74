package brokered

import (
	"cmp"
	"encoding/binary"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/hints"
	"nailgun/fsbroker/sandbox/internal/network"
	"nailgun/fsbroker/sandbox/internal/notify"
	"nailgun/fsbroker/sandbox/internal/syscalls"
)

// maxSocketNames is how many bound sockets can tell the name that they were given.
const maxSocketNames = 4096

// socketNames has the addresses that the program gave its sockets, by their cookies. The kernel
// knows only what this process has put in their place, such as a path in /proc.
type socketNames struct {
	mu    sync.Mutex
	given map[uint64][]byte
}

func (n *socketNames) set(socket int, address []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.given == nil || len(n.given) == maxSocketNames {
		n.given = map[uint64][]byte{}
	}
	if cookie, err := unix.GetsockoptUint64(socket, unix.SOL_SOCKET, unix.SO_COOKIE); err == nil {
		n.given[cookie] = address
	}
}

func (n *socketNames) get(socket int) []byte {
	cookie, _ := unix.GetsockoptUint64(socket, unix.SOL_SOCKET, unix.SO_COOKIE)
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.given[cookie]
}

func muteSocket(c *Call) error {
	flags := c.Int(1) &^ syscalls.SocketTypeBits
	if c.Int(2) != 0 && c.Int(2) != unix.IPPROTO_UDP {
		return unix.EACCES
	}
	socket, err := c.service.Network.MuteSocket(c.Int(0), flags)
	if err != nil {
		return err
	}
	return c.Inject(socket, flags&unix.SOCK_CLOEXEC != 0)
}

// OnlyForInternet returns a handler that leaves the call to the kernel unless its socket is an Internet one.
// Another thread can replace the socket, so this is for a network in which every address is harmless.
func OnlyForInternet(handler Handler) Handler {
	return func(c *Call) error {
		socket, err := c.CopyFD(c.Int(0))
		if err != nil {
			return notify.ErrProceed
		}
		defer unix.Close(socket)
		if family, _ := unix.GetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_DOMAIN); family != unix.AF_INET && family != unix.AF_INET6 {
			return notify.ErrProceed
		}
		return handler(c)
	}
}

// datagramPair makes a pair of sequenced-packet sockets in place of datagram ones. They keep the
// bounds of messages too, but a datagram socket could send each message to any socket that has a path.
func datagramPair(c *Call) error {
	flags := c.Int(1) &^ syscalls.SocketTypeBits
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC|flags, c.Int(2))
	if err != nil {
		return err
	}
	var numbers [2]int32
	for i, fd := range pair {
		err = cmp.Or(err, c.Inject(fd, flags&unix.SOCK_CLOEXEC != 0))
		numbers[i], c.Result = int32(c.Result), 0
	}
	if err != nil {
		return err
	}
	return c.Write(c.Args[3], notify.BytesOf(&numbers))
}

func connect(c *Call) error {
	return c.withAddress(func(socket int, dir *broker.File, path string) error {
		c.noteUser(socketID{inode: network.Inode(socket)})
		return c.Connect(socket, dir, path)
	}, func(socket, family int, address []byte) error {
		if family == unix.AF_UNIX {
			c.noteUser(socketID{inode: network.Inode(socket)})
		}
		c.service.peerNames.set(socket, address)
		return c.service.Network.Connect(socket, family, address, c.Await)
	})
}

func bind(c *Call) error {
	return c.withAddress(func(socket int, dir *broker.File, path string) error {
		err := c.Bind(socket, dir, path)
		if err == nil {
			c.service.socketNames.set(socket, append(binary.NativeEndian.AppendUint16(nil, unix.AF_UNIX), path+"\x00"...))
		}
		return err
	}, c.service.Network.Bind)
}

// listen refuses the names that the kernel gives a socket unasked: an abstract one that others could reach, or a port without the network.
func listen(c *Call) error {
	return c.WithCopy(c.Int(0), func(socket int) error {
		family, err := unix.GetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_DOMAIN)
		switch name := network.SocketName(socket); {
		case err != nil:
			return err
		case family != unix.AF_UNIX:
			return c.service.Network.Listen(socket, c.Int(1))
		case len(name) <= network.FamilySize:
			return unix.EINVAL
		case name[network.FamilySize] == 0 && !c.service.Network.IsPrivate(socket):
			return unix.EACCES
		}
		c.noteUser(socketID{address: string(network.SocketName(socket))})
		return unix.Listen(socket, c.Int(1))
	})
}

// withAddress copies the socket and the address of a call, and goes on with local for a path, or else with other.
func (c *Call) withAddress(local func(int, *broker.File, string) error, other func(socket, family int, address []byte) error) error {
	return c.WithCopy(c.Int(0), func(socket int) error {
		family, err := unix.GetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_DOMAIN)
		if err != nil {
			return err
		}
		if c.Int(2) < network.FamilySize || c.Int(2) > network.MaxAddress {
			return unix.EINVAL
		}
		address := make([]byte, c.Int(2))
		if err := c.Read(c.Args[1], address); err != nil {
			return err
		}
		if family != unix.AF_UNIX {
			return other(socket, family, address)
		}
		if binary.NativeEndian.Uint16(address) != unix.AF_UNIX || len(address) > unix.SizeofSockaddrUnix {
			return unix.EINVAL
		}
		path := unix.ByteSliceToString(address[network.FamilySize:])
		if path == "" { // an abstract name, which belongs to a network and not to a grant
			return other(socket, family, address)
		}
		c.Intent = hints.ToWrite
		dir, path, err := c.Locate(cwd, path)
		if err != nil {
			return err
		}
		return local(socket, dir, path)
	})
}

func getsockname(c *Call) error {
	socket, err := c.CopyFD(c.Int(0))
	if err != nil {
		return notify.ErrProceed
	}
	defer unix.Close(socket)
	if address := c.service.socketNames.get(socket); address != nil {
		return c.writeAddress(address)
	}
	return notify.ErrProceed
}

// getpeername answers with the address that the program named, if the gate has connected the socket elsewhere.
func getpeername(c *Call) error {
	socket, err := c.CopyFD(c.Int(0))
	if err != nil {
		return notify.ErrProceed
	}
	defer unix.Close(socket)
	if address := c.service.peerNames.get(socket); address != nil && c.service.Network.IsTurned(socket) {
		return c.writeAddress(address)
	}
	return notify.ErrProceed
}

// writeAddress gives an address to a call whose second and third arguments point to room for it and to its size.
func (c *Call) writeAddress(address []byte) error {
	var room int32
	if err := c.Read(c.Args[2], notify.BytesOf(&room)); err != nil {
		return err
	}
	if room < 0 {
		return unix.EINVAL
	}
	if err := c.Write(c.Args[1], address[:min(len(address), int(room))]); err != nil {
		return err
	}
	room = int32(len(address))
	return c.Write(c.Args[2], notify.BytesOf(&room))
}

func accept(c *Call) error {
	if !c.HasFreeDescriptor() {
		return unix.EMFILE
	}
	return c.WithCopy(c.Int(0), func(socket int) error {
		var accepted int
		var peer []byte
		err := c.Await(socket, func(socket int) (err error) {
			accepted, peer, err = c.service.Network.Accept(socket, c.Int(3))
			return err
		})
		if err != nil {
			return err
		}
		if c.Args[1] != 0 {
			if err := c.writeAddress(peer); err != nil {
				unix.Close(accepted)
				return err
			}
		}
		return c.Inject(accepted, c.Int(3)&unix.SOCK_CLOEXEC != 0)
	})
}
