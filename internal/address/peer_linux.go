package address

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"sync"

	"golang.org/x/sys/unix"
)

func unixPeerUID(fd int) (int, error) {
	credentials, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return 0, err
	}
	return int(credentials.Uid), nil
}

// The layout of struct inet_diag_req_v2 and struct inet_diag_msg, behind a netlink header.
const (
	requestSize  = unix.SizeofNlMsghdr + 56
	requestID    = unix.SizeofNlMsghdr + 8
	replyState   = unix.SizeofNlMsghdr + 1
	replyUID     = unix.SizeofNlMsghdr + 64
	replyInode   = unix.SizeofNlMsghdr + 68
	replySize    = unix.SizeofNlMsghdr + 72
	stateListen  = 10
	diagByFamily = 20
)

func tcpOwner(own, peer netip.AddrPort) (int, error) { return diagnose(own, peer, false) }

func tcpListenerOwner(own netip.AddrPort) (int, error) {
	return diagnose(own, netip.AddrPortFrom(own.Addr(), 0), true)
}

// diagnose asks sock_diag for the owner of the socket with these two ends.
func diagnose(own, peer netip.AddrPort, listening bool) (int, error) {
	request := make([]byte, requestSize)
	binary.NativeEndian.PutUint32(request, requestSize)
	binary.NativeEndian.PutUint16(request[4:], diagByFamily)
	binary.NativeEndian.PutUint16(request[6:], unix.NLM_F_REQUEST)
	request[unix.SizeofNlMsghdr], request[unix.SizeofNlMsghdr+1] = unix.AF_INET6, unix.IPPROTO_TCP
	if own.Addr().Unmap().Is4() {
		request[unix.SizeofNlMsghdr] = unix.AF_INET
	}
	binary.NativeEndian.PutUint32(request[unix.SizeofNlMsghdr+4:], ^uint32(0)) // in any state
	id := request[requestID:]
	binary.BigEndian.PutUint16(id, own.Port())
	binary.BigEndian.PutUint16(id[2:], peer.Port())
	copy(id[4:], own.Addr().Unmap().AsSlice())
	copy(id[20:], peer.Addr().Unmap().AsSlice())
	binary.NativeEndian.PutUint64(id[40:], ^uint64(0)) // with any cookie

	reply, err := askKernel(request)
	switch {
	case errors.Is(err, unix.ENOENT):
		return 0, errNoOwner
	case err != nil:
		return 0, fmt.Errorf("sock_diag: %w", err)
	// A closed socket has no inode, and may be reported as root's. Where no connection
	// matches, the kernel answers for a listener on that port.
	case binary.NativeEndian.Uint32(reply[replyInode:]) == 0 || (reply[replyState] == stateListen) != listening:
		return 0, errNoOwner
	}
	return int(binary.NativeEndian.Uint32(reply[replyUID:])), nil
}

// netlink is kept for the life of the process, since making one costs more than a question.
var netlink struct {
	sync.Mutex
	fd       int // 0 until it is made
	sequence uint32
}

func askKernel(request []byte) (_ []byte, err error) {
	netlink.Lock()
	defer netlink.Unlock()
	if netlink.fd <= 0 {
		if netlink.fd, err = unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG); err != nil {
			return nil, err
		}
	}
	fd := netlink.fd
	netlink.sequence++
	binary.NativeEndian.PutUint32(request[8:], netlink.sequence)
	if err := unix.Sendto(fd, request, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}); err != nil {
		return nil, err
	}
	reply := make([]byte, 512)
	n, from, err := unix.Recvfrom(fd, reply, unix.MSG_DONTWAIT)
	if err != nil {
		return nil, err
	}
	if sender, ok := from.(*unix.SockaddrNetlink); !ok || sender.Pid != 0 || binary.NativeEndian.Uint32(reply[8:]) != netlink.sequence {
		// The true answer is still queued, and must not be taken for the next one.
		unix.Close(fd)
		netlink.fd = 0
		return nil, errors.New("the answer is not the kernel's to this question")
	}
	if binary.NativeEndian.Uint16(reply[4:]) == unix.NLMSG_ERROR {
		return nil, unix.Errno(-int32(binary.NativeEndian.Uint32(reply[unix.SizeofNlMsghdr:])))
	}
	if n < replySize {
		return nil, errors.New("the answer is too short")
	}
	return reply, nil
}
