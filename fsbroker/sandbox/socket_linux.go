package sandbox

import (
	"encoding/binary"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
)

const (
	// maxAddress is the size of a sockaddr_storage.
	maxAddress = 128
	// familySize is the part of any address that names its family.
	familySize = 2
	// maxSocketNames is how many bound sockets can tell the name that they were given.
	maxSocketNames = 4096
)

// socketNames holds the addresses that the program bound, by socket cookie.
// The kernel knows only the supervisor's own way to each.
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

func connect(c *call) error {
	return c.withAddress(c.Connect, func(socket, family int, address []byte) error {
		if family == unix.AF_NETLINK && !c.sandbox.config.Net {
			return unix.EACCES
		}
		if err := c.sandbox.mayConnect(socket, parseAddress(address)); err != nil {
			return err
		}
		return c.Await(socket, func(socket int) error { return addressCall(unix.SYS_CONNECT, socket, address) })
	})
}

func bind(c *call) error {
	return c.withAddress(func(socket int, dir *broker.File, path string) error {
		err := c.Bind(socket, dir, path)
		if err == nil {
			c.sandbox.names.set(socket, append(binary.NativeEndian.AppendUint16(nil, unix.AF_UNIX), path+"\x00"...))
		}
		return err
	}, func(socket, family int, address []byte) error {
		if family != unix.AF_NETLINK {
			if err := c.sandbox.mayBind(socket, parseAddress(address).Port()); err != nil {
				return err
			}
		}
		return addressCall(unix.SYS_BIND, socket, address)
	})
}

// listen refuses the names that the kernel gives a socket unasked: an abstract one, or a port without the network.
func listen(c *call) error {
	return c.withCopy(c.int(0), func(socket int) error {
		family, err := unix.GetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_DOMAIN)
		switch name := socketName(socket); {
		case err != nil:
			return err
		case family != unix.AF_UNIX:
			return c.sandbox.listenOnPort(socket, c.int(1))
		case len(name) <= familySize:
			return unix.EINVAL
		case name[familySize] == 0:
			return unix.EACCES
		}
		return unix.Listen(socket, c.int(1))
	})
}

// socketName returns the address of a socket as the kernel has it, or nothing.
func socketName(socket int) []byte {
	_, name, _ := addressResult(unix.SYS_GETSOCKNAME, socket, 0)
	return name
}

// addressResult makes a system call that fills in an address, as accept4 does.
func addressResult(number uintptr, socket, flags int) (int, []byte, error) {
	address, size := make([]byte, maxAddress), uint32(maxAddress)
	result, _, errno := unix.Syscall6(number, uintptr(socket), uintptr(unsafe.Pointer(&address[0])), uintptr(unsafe.Pointer(&size)), uintptr(flags), 0, 0)
	if errno != 0 {
		return -1, nil, errno
	}
	return int(result), address[:min(size, maxAddress)], nil
}

func getsockopt(socket, level, name int, value []byte, size *uint32) error {
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(socket), uintptr(level), uintptr(name),
		uintptr(unsafe.Pointer(&value[0])), uintptr(unsafe.Pointer(size)), 0)
	return asError(errno)
}

// withAddress copies the socket and the address of a call, and goes on by the socket's family.
func (c *call) withAddress(local func(int, *broker.File, string) error, network func(socket, family int, address []byte) error) error {
	return c.withCopy(c.int(0), func(socket int) error {
		family, err := unix.GetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_DOMAIN)
		if err != nil {
			return err
		}
		if c.int(2) < familySize || c.int(2) > maxAddress {
			return unix.EINVAL
		}
		address := make([]byte, c.int(2))
		if err := c.read(c.args[1], address); err != nil {
			return err
		}
		if family != unix.AF_UNIX {
			return network(socket, family, address)
		}
		if binary.NativeEndian.Uint16(address) != unix.AF_UNIX || len(address) > unix.SizeofSockaddrUnix {
			return unix.EINVAL
		}
		path := unix.ByteSliceToString(address[familySize:])
		if path == "" {
			return unix.EACCES // an abstract name, which no grant can give
		}
		c.intent = toWrite
		dir, path, err := c.locate(cwd, path)
		if err != nil {
			return err
		}
		return local(socket, dir, path)
	})
}

func addressCall(number uintptr, socket int, address []byte) error {
	_, _, errno := unix.Syscall(number, uintptr(socket), uintptr(unsafe.Pointer(&address[0])), uintptr(len(address)))
	return asError(errno)
}

func getsockname(c *call) error {
	socket, err := c.pidfds.copyFD(c.tid, c.int(0))
	if err != nil {
		return errProceed
	}
	defer unix.Close(socket)
	if address := c.sandbox.names.get(socket); address != nil {
		return c.writeAddress(address)
	}
	return errProceed
}

// writeAddress gives an address to a call whose second and third arguments point to room for it and to its size.
func (c *call) writeAddress(address []byte) error {
	var room int32
	if err := c.read(c.args[2], bytesOf(&room)); err != nil {
		return err
	}
	if room < 0 {
		return unix.EINVAL
	}
	if err := c.write(c.args[1], address[:min(len(address), int(room))]); err != nil {
		return err
	}
	room = int32(len(address))
	return c.write(c.args[2], bytesOf(&room))
}
