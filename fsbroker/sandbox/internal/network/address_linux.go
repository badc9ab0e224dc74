package network

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// MaxAddress is the size of a sockaddr_storage.
	MaxAddress = 128
	// FamilySize is the part of any address that names its family.
	FamilySize = 2
)

// parseAddress reads a sockaddr_in or sockaddr_in6. For another family the result has no valid address, and its
// port is what stands in the place of one.
func parseAddress(address []byte) netip.AddrPort {
	address = append(slices.Clone(address), make([]byte, unix.SizeofSockaddrInet6)...)
	var ip netip.Addr
	switch binary.NativeEndian.Uint16(address) {
	case unix.AF_INET:
		ip = netip.AddrFrom4([4]byte(address[4:]))
	case unix.AF_INET6:
		ip = netip.AddrFrom16([16]byte(address[8:])).Unmap()
	}
	return netip.AddrPortFrom(ip, binary.BigEndian.Uint16(address[FamilySize:]))
}

// specified returns an address with the loopback address in the place of an unspecified one. The
// kernel would put the socket's own address there, which the program can change after any check.
func specified(address []byte) []byte {
	ip := parseAddress(address).Addr()
	if !ip.IsUnspecified() {
		return address
	}
	const fourAt, sixAt, mappedAt = 4, 8, 20
	address = slices.Clone(address)
	at, loopback := fourAt, []byte{127, 0, 0, 1}
	if ip.Is6() {
		at, loopback = sixAt, netip.IPv6Loopback().AsSlice()
	} else if binary.NativeEndian.Uint16(address) == unix.AF_INET6 {
		at = mappedAt
	}
	copy(address[min(at, len(address)):], loopback)
	return address
}

// isStream is false for a datagram socket.
func isStream(socket int) bool {
	kind, _ := unix.GetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_TYPE)
	return kind != unix.SOCK_DGRAM
}

func isTCP(socket int) bool {
	protocol, _ := unix.GetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_PROTOCOL)
	return protocol == unix.IPPROTO_TCP
}

// isUnconnected tells whether a TCP socket neither has nor seeks a peer.
func isUnconnected(socket int) bool {
	info, err := unix.GetsockoptTCPInfo(socket, unix.IPPROTO_TCP, unix.TCP_INFO)
	return err == nil && info.State == unix.BPF_TCP_CLOSE
}

// SocketName returns the address of a socket as the kernel has it, or nothing.
func SocketName(socket int) []byte {
	_, name, _ := addressResult(unix.SYS_GETSOCKNAME, socket, 0)
	return name
}

// addressResult makes a system call that fills in an address, as accept4 does.
func addressResult(number uintptr, socket, flags int) (int, []byte, error) {
	address, size := make([]byte, MaxAddress), uint32(MaxAddress)
	result, _, errno := unix.Syscall6(number, uintptr(socket), uintptr(unsafe.Pointer(&address[0])), uintptr(unsafe.Pointer(&size)), uintptr(flags), 0, 0)
	if errno != 0 {
		return -1, nil, errno
	}
	return int(result), address[:min(size, MaxAddress)], nil
}

func getsockopt(socket, level, name int, value []byte, size *uint32) error {
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(socket), uintptr(level), uintptr(name),
		uintptr(unsafe.Pointer(&value[0])), uintptr(unsafe.Pointer(size)), 0)
	if errno != 0 {
		return errno
	}
	return nil
}

// addressCall makes a system call that takes a socket and an address, as bind and connect do.
func addressCall(number uintptr, socket int, address []byte) error {
	_, _, errno := unix.Syscall(number, uintptr(socket), uintptr(unsafe.Pointer(&address[0])), uintptr(len(address)))
	if errno != 0 {
		return errno
	}
	return nil
}
