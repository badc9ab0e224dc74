package network

import (
	"errors"
	"maps"
	"math/rand/v2"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/internal/procfs"
)

// A loopback lets the processes inside use TCP among themselves on a network that they share with others.
// They may connect only to a listener of their own, and accept only connections that one of them began.
// Such a connection is recognised by its first packet, whose hop limit is set to a random, unusual value.
type loopback struct {
	hops int // that value

	mu        sync.Mutex
	watcher   *os.File // an epoll instance, which forgets a socket when it is closed and does not keep it open
	listeners map[int32]listener
	lastID    int32
}

// A listener is a listening socket inside.
type listener struct {
	address netip.AddrPort
	dual    bool // it is an IPv6 socket that takes IPv4 too
}

func newLoopback() (*loopback, error) {
	const lowest, choices = 129, 126 // above every system's default
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create", err)
	}
	return &loopback{hops: lowest + rand.IntN(choices), watcher: os.NewFile(uintptr(fd), "listeners"), listeners: map[int32]listener{}}, nil
}

// takes tells whether the listener would get a connection to an address, which is not an unspecified one.
func (l listener) takes(to netip.AddrPort) bool {
	own, ip := l.address.Addr(), to.Addr()
	return l.address.Port() == to.Port() && (own == ip || own.IsUnspecified() && (own.Is4() == ip.Is4() || own.Is6() && l.dual))
}

// prepare ties a socket to the loopback interface, which the program lacks the right to undo, and sets its hop limit.
func (l *loopback) prepare(socket int) error {
	if device, _ := unix.GetsockoptString(socket, unix.SOL_SOCKET, unix.SO_BINDTODEVICE); device != "lo" {
		if err := unix.BindToDevice(socket, "lo"); err != nil {
			return err
		}
	}
	_ = unix.SetsockoptInt(socket, unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, l.hops) // an IPv4 socket has none
	return unix.SetsockoptInt(socket, unix.IPPROTO_IP, unix.IP_TTL, l.hops)
}

// listen has a socket listen, and records it.
func (l *loopback) listen(socket, backlog int) error {
	if err := unix.SetsockoptInt(socket, unix.IPPROTO_TCP, unix.TCP_SAVE_SYN, 1); err != nil {
		return err
	}
	if err := unix.Listen(socket, backlog); err != nil {
		return err
	}
	only6, err := unix.GetsockoptInt(socket, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY)
	added := listener{parseAddress(SocketName(socket)), err == nil && only6 == 0}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.forgetClosed()
	l.lastID++
	l.listeners[l.lastID] = added
	event := &unix.EpollEvent{Fd: l.lastID}
	if err = unix.EpollCtl(int(l.watcher.Fd()), unix.EPOLL_CTL_ADD, socket, event); errors.Is(err, unix.EEXIST) {
		err = unix.EpollCtl(int(l.watcher.Fd()), unix.EPOLL_CTL_MOD, socket, event)
	}
	return err
}

// listens tells whether a socket inside would get a connection to an address.
func (l *loopback) listens(to netip.AddrPort) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.forgetClosed()
	for _, own := range l.listeners {
		if own.takes(to) {
			return true
		}
	}
	return false
}

// forgetClosed drops the listeners that have been closed or shut down, whose ports others may take.
func (l *loopback) forgetClosed() {
	open := watchedIDs(string(procfs.Self.DescriptorInfo(int(l.watcher.Fd()))))
	hungUp := make([]unix.EpollEvent, len(open)+1)
	n, _ := unix.EpollWait(int(l.watcher.Fd()), hungUp, 0)
	for _, event := range hungUp[:max(n, 0)] {
		open[event.Fd] = false
	}
	maps.DeleteFunc(l.listeners, func(id int32, _ listener) bool { return !open[id] })
}

// watchedIDs returns the data of each entry in the fdinfo of an epoll instance.
func watchedIDs(info string) map[int32]bool {
	ids := map[int32]bool{}
	for _, entry := range strings.Split(info, "data:")[1:] {
		word, _, _ := strings.Cut(strings.TrimLeft(entry, " "), " ")
		if id, err := strconv.ParseInt(word, 16, 32); err == nil {
			ids[int32(id)] = true
		}
	}
	return ids
}

// beganInside tells whether an accepted connection's first packet had the hop limit that prepare sets.
func (l *loopback) beganInside(socket int) bool {
	const ttlAt, hopLimitAt = 8, 7
	header, size := make([]byte, 512), uint32(512)
	if getsockopt(socket, unix.IPPROTO_TCP, unix.TCP_SAVED_SYN, header, &size) != nil || size <= ttlAt {
		return false
	}
	if header[0]>>4 == 6 {
		return int(header[hopLimitAt]) == l.hops
	}
	return int(header[ttlAt]) == l.hops
}
