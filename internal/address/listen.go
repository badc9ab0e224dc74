package address

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"time"
)

const dialTimeout = 30 * time.Second

// ErrInUse means that a server is listening on the socket already.
var ErrInUse = errors.New("a server is already listening there")

// dialUnix waits out a full backlog, which the kernel reports at once on a Unix socket.
func dialUnix(path string, limit time.Duration) (net.Conn, error) {
	for deadline := time.Now().Add(limit); ; time.Sleep(5 * time.Millisecond) {
		conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: path})
		if err == nil {
			return conn, nil
		}
		if !errors.Is(err, syscall.EAGAIN) || time.Now().After(deadline) {
			return nil, bare(err)
		}
	}
}

// Listen listens on the address. A Unix socket gets the mode. It replaces a socket
// that nobody listens on, but no live one and no other kind of file.
func (a Address) Listen(mode os.FileMode) (listener net.Listener, err error) {
	if a.Network == "unix" {
		listener, err = listenUnix(a.Place, mode)
	} else {
		listener, err = listenTCP(a.Network, a.Place)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", a, bare(err))
	}
	return listener, nil
}

// listenTCP leaves out what Go sets up for each connection, and a call does not need.
func listenTCP(network, place string) (net.Listener, error) {
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	if at, err := netip.ParseAddrPort(place); err == nil && at.Addr().IsLoopback() {
		config.KeepAlive = -1
	}
	return config.Listen(context.Background(), network, place)
}

func listenUnix(path string, mode os.FileMode) (net.Listener, error) {
	defer lockDir(filepath.Dir(path))()
	if info, err := os.Lstat(path); err == nil {
		if info.Mode().Type() != os.ModeSocket {
			return nil, errors.New("that file is not a socket, and is left alone")
		}
		conn, err := net.Dial("unix", path)
		if err == nil {
			_ = conn.Close()
		}
		if err == nil || errors.Is(err, syscall.EAGAIN) {
			return nil, ErrInUse
		} else if !errors.Is(err, syscall.ECONNREFUSED) {
			return nil, err
		}
		if err := os.Remove(path); err != nil {
			return nil, err
		}
	}
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: path})
	if err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(false)
	socket := &Socket{UnixListener: listener, path: path}
	socket.file, err = os.Lstat(path)
	if err = errors.Join(err, os.Chmod(path, mode)); err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return socket, nil
}

// lockDir keeps two servers from both finding a socket stale. Anyone who can read a
// directory can hold its lock, so it is not waited for long.
func lockDir(path string) (unlock func()) {
	dir, err := os.Open(path)
	if err != nil {
		return func() {}
	}
	for range 200 {
		if err := syscall.Flock(int(dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); !errors.Is(err, syscall.EWOULDBLOCK) {
			break
		}
		time.Sleep(5 * time.Millisecond)
	}
	return func() { _ = dir.Close() }
}

// A Socket is a listener that removes its file when it is closed, unless another has taken the name.
type Socket struct {
	*net.UnixListener
	path   string
	file   os.FileInfo
	remove sync.Once
}

// Reachable reports whether the path still leads to this socket.
func (s *Socket) Reachable() bool {
	now, err := os.Lstat(s.path)
	return err == nil && os.SameFile(now, s.file)
}

// Close removes the file first: while the socket is live, no other server replaces it.
func (s *Socket) Close() error {
	s.remove.Do(func() {
		if s.Reachable() {
			_ = os.Remove(s.path)
		}
	})
	return s.UnixListener.Close()
}

// Activated returns the listeners that systemd has passed to this process, if any.
func Activated() ([]net.Listener, error) {
	const firstFd = 3
	if os.Getenv("LISTEN_PID") != strconv.Itoa(os.Getpid()) {
		return nil, nil
	}
	count, err := strconv.Atoi(os.Getenv("LISTEN_FDS"))
	if err != nil {
		return nil, fmt.Errorf("LISTEN_FDS is no number: %q", os.Getenv("LISTEN_FDS"))
	}
	for _, name := range []string{"LISTEN_PID", "LISTEN_FDS", "LISTEN_FDNAMES"} {
		_ = os.Unsetenv(name)
	}
	var listeners []net.Listener
	for fd := firstFd; fd < firstFd+count; fd++ {
		if on, err := syscall.GetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_ACCEPTCONN); err != nil || on == 0 {
			return nil, fmt.Errorf("descriptor %d from the service manager is not a listening socket\nhint: use ListenStream= with Accept=no", fd)
		}
		file := os.NewFile(uintptr(fd), "activated socket")
		listener, err := net.FileListener(file)
		if err = errors.Join(err, file.Close()); err != nil {
			return nil, err
		}
		listeners = append(listeners, listener)
	}
	return listeners, nil
}
