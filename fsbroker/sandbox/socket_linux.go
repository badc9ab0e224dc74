package sandbox

import (
	"bytes"
	"encoding/binary"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
)

const (
	// nailgunPort is where a Nailgun server listens, which would run commands unconfined.
	nailgunPort = 2113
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
	return c.withAddress(c.Connect, func(socket int, address []byte) error {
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
	}, func(socket int, address []byte) error { return addressCall(unix.SYS_BIND, socket, address) })
}

// withAddress copies the socket and the address of a call, and goes on by the socket's family.
func (c *call) withAddress(local func(int, *broker.File, string) error, network func(int, []byte) error) error {
	socket, err := c.pidfds.copyFD(c.tid, c.int(0))
	if err != nil {
		return err
	}
	defer unix.Close(socket)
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
	rest := address[familySize:]
	if family != unix.AF_UNIX {
		if !c.sandbox.config.Net || len(rest) >= 2 && binary.BigEndian.Uint16(rest) == nailgunPort {
			return unix.EACCES
		}
		return network(socket, address)
	}
	if binary.NativeEndian.Uint16(address) != unix.AF_UNIX || len(address) > unix.SizeofSockaddrUnix {
		return unix.EINVAL
	}
	path, _, _ := bytes.Cut(rest, []byte{0})
	if len(path) == 0 {
		return unix.EACCES // an abstract name, which no grant can give
	}
	c.writing = true
	dir, name, err := c.locate(cwd, string(path))
	if err != nil {
		return err
	}
	return local(socket, dir, name)
}

func addressCall(number uintptr, socket int, address []byte) error {
	if _, _, errno := unix.Syscall(number, uintptr(socket), uintptr(unsafe.Pointer(&address[0])), uintptr(len(address))); errno != 0 {
		return errno
	}
	return nil
}

func getsockname(c *call) error {
	socket, err := c.pidfds.copyFD(c.tid, c.int(0))
	if err != nil {
		return errProceed
	}
	defer unix.Close(socket)
	address := c.sandbox.names.get(socket)
	var room int32
	if address == nil || c.read(c.args[2], bytesOf(&room)) != nil || room < 0 {
		return errProceed
	}
	if err := c.write(c.args[1], address[:min(len(address), int(room))]); err != nil {
		return err
	}
	room = int32(len(address))
	return c.write(c.args[2], bytesOf(&room))
}
