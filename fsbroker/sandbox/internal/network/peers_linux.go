package network

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
)

// Inode returns the number by which the kernel's diagnostics know a socket.
func Inode(socket int) uint32 {
	var stat unix.Stat_t
	_ = unix.Fstat(socket, &stat)
	return uint32(stat.Ino)
}

// PeerName returns the address of a socket's peer as the kernel has it, or nothing.
func PeerName(socket int) []byte {
	_, name, _ := addressResult(unix.SYS_GETPEERNAME, socket, 0)
	return name
}

// PeerInode returns the Inode of the other end of a Unix socket in the program's network, or 0.
func (g *Gate) PeerInode(socket int) uint32 {
	const showPeer, peerAttribute, replySize, all = 4, 2, 16, 1<<32 - 1
	g.diagnosing.Lock()
	defer g.diagnosing.Unlock()
	if g.diagnostics == 0 {
		sockets, err := g.makeInside(socketKind{unix.AF_NETLINK, unix.SOCK_DGRAM, unix.NETLINK_SOCK_DIAG})
		if err != nil {
			return 0
		}
		g.diagnostics = sockets[0]
	}
	type request struct { // a unix_diag_req behind its header
		Header              unix.NlMsghdr
		Family              uint8
		_                   [3]uint8
		States, Inode, Show uint32
		Cookie              [2]uint32
	}
	asked := request{Family: unix.AF_UNIX, States: all, Inode: Inode(socket), Show: showPeer, Cookie: [2]uint32{all, all}}
	asked.Header = unix.NlMsghdr{Len: uint32(binary.Size(asked)), Type: unix.SOCK_DIAG_BY_FAMILY, Flags: unix.NLM_F_REQUEST}
	message, _ := binary.Append(nil, binary.NativeEndian, asked)
	if _, err := unix.Write(g.diagnostics, message); err != nil {
		return 0
	}
	reply := make([]byte, 256)
	size, _, _ := unix.Recvfrom(g.diagnostics, reply, unix.MSG_DONTWAIT)
	attribute := reply[unix.SizeofNlMsghdr+replySize:]
	if size <= 0 || binary.NativeEndian.Uint16(reply[4:]) != unix.SOCK_DIAG_BY_FAMILY || binary.NativeEndian.Uint16(attribute[2:]) != peerAttribute {
		return 0
	}
	return binary.NativeEndian.Uint32(attribute[4:])
}
