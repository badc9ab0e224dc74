package address

import (
	"errors"
	"net"
	"net/netip"

	"golang.org/x/sys/unix"
)

func unixPeerUID(fd int) (int, error) {
	credentials, err := unix.GetsockoptXucred(fd, unix.SOL_LOCAL, unix.LOCAL_PEERCRED)
	if err != nil {
		return 0, err
	}
	return int(credentials.Uid), nil
}

var errNeedsLinux = errors.New("only Linux tells who owns a TCP socket")

func tcpOwner(_, _ netip.AddrPort) (int, error) { return 0, errNeedsLinux }

func tcpListenerOwner(netip.AddrPort) (int, error) { return 0, errNeedsLinux }

// PeerPID returns 0, for a process that is not known.
func PeerPID(net.Conn) int { return 0 }
