// Package address knows where servers listen, how to listen there, and whose
// process is at the other end of a connection. The client, the server and the broker
// all need the same answers. Start at [Parse] and [PerUser].
package address

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// The stock defaults, and the mark of a Unix socket.
const (
	DefaultHost = "127.0.0.1"
	DefaultPort = "2113"
	localPrefix = "local:"
)

// An Address is a network, "unix" or "tcp", and a place on it.
type Address struct{ Network, Place string }

// Default is where stock programs meet.
var Default = Address{"tcp", DefaultHost + ":" + DefaultPort}

// String gives the form that Parse reads.
func (a Address) String() string {
	if a.Network == "unix" {
		return localPrefix + a.Place
	}
	return a.Place
}

// Parse reads PORT, HOST, HOST:PORT or local:PATH, where an IPv6 host has brackets
// if a port follows. A host on its own gets the given port.
func Parse(text, port string) (Address, error) {
	if path, ok := strings.CutPrefix(text, localPrefix); ok {
		return Unix(path)
	}
	host := text
	if _, err := netip.ParseAddr(text); err != nil {
		switch {
		case text != "" && strings.Trim(text, "0123456789") == "":
			host, port = DefaultHost, text
		case strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]"):
			host = text[1 : len(text)-1]
		case strings.Contains(text, ":"):
			host, port, _ = net.SplitHostPort(text)
		}
	}
	if host == "" || strings.Contains(host, "/") {
		return Address{}, fmt.Errorf("%q is no address\nhint: use PORT, HOST, HOST:PORT, [IPV6]:PORT or local:PATH", text)
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return Address{}, fmt.Errorf("%q is no port: use a number up to 65535", port)
	}
	return Address{"tcp", net.JoinHostPort(host, port)}, nil
}

// Unix returns the address of a socket file.
func Unix(path string) (Address, error) {
	if limit := len(syscall.RawSockaddrUnix{}.Path) - 1; path == "" || len(path) > limit {
		return Address{}, fmt.Errorf("a socket's path has 1 to %d bytes, and %q has %d", limit, path, len(path))
	}
	if path[0] == '@' {
		// Go would take it for a name in Linux's abstract namespace.
		path = "./" + path
	}
	return Address{"unix", path}, nil
}

// PerUser returns the user's own socket. Its directory may not exist yet; see [PrivateDir].
func PerUser() (Address, error) {
	if dir := os.Getenv("XDG_RUNTIME_DIR"); filepath.IsAbs(dir) {
		return Unix(filepath.Join(dir, "nailgun", "ng.sock"))
	}
	dir := os.TempDir()
	if !filepath.IsAbs(dir) {
		dir = "/tmp"
	}
	return Unix(filepath.Join(dir, "nailgun-"+strconv.Itoa(os.Geteuid()), "ng.sock"))
}

// ForContext returns the socket, beside the user's own, of the server for callers whose context has this name.
func (a Address) ForContext(name string) (Address, error) {
	return Unix(filepath.Join(filepath.Dir(a.Place), "ng-"+name+".sock"))
}

// Contexts lists the sockets that ForContext has named, the one that was used least recently first.
func (a Address) Contexts() (sockets []Address) {
	made := map[Address]time.Time{}
	entries, _ := os.ReadDir(filepath.Dir(a.Place))
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && info.Mode().Type() == os.ModeSocket && strings.HasPrefix(entry.Name(), "ng-") {
			socket := Address{"unix", filepath.Join(filepath.Dir(a.Place), entry.Name())}
			sockets, made[socket] = append(sockets, socket), info.ModTime()
		}
	}
	slices.SortFunc(sockets, func(a, b Address) int { return made[a].Compare(made[b]) })
	return sockets
}

// PrivateDir makes the socket's directory, or checks that nobody else has a say in it.
func (a Address) PrivateDir() (string, error) {
	dir := filepath.Dir(a.Place)
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, os.ErrExist) {
		return "", fmt.Errorf("%w\nhint: XDG_RUNTIME_DIR, or else TMPDIR, must name a directory that you may write", err)
	}
	info, err := os.Lstat(dir)
	if err != nil {
		return "", err
	}
	if owner := info.Sys().(*syscall.Stat_t).Uid; !info.IsDir() || int(owner) != os.Geteuid() || info.Mode().Perm()&0o077 != 0 {
		return "", fmt.Errorf("%s is not a directory of yours with mode 0700\nhint: remove it, or set XDG_RUNTIME_DIR to a directory of your own", dir)
	}
	return dir, nil
}

// Dial connects to the address.
func (a Address) Dial() (net.Conn, error) { return a.DialWithin(dialTimeout) }

// DialWithin is Dial with a time limit. If a Unix socket's backlog stays full, the error is EAGAIN.
func (a Address) DialWithin(limit time.Duration) (net.Conn, error) {
	if a.Network == "unix" {
		return dialUnix(a.Place, limit)
	}
	conn, err := (&net.Dialer{Timeout: limit}).Dial(a.Network, a.Place)
	return conn, bare(err)
}

// bare drops the parts of a network error that repeat the address.
func bare(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}
