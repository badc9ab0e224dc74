package confine

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// NailgunPort is where a Nailgun server listens, which would run commands unconfined.
const NailgunPort = 2113

// A Host is what one --connect allows: a port at a name, at the names beneath a domain, or at a range of addresses.
type Host struct {
	// Name is in lower case. With Wildcard, it is the domain.
	Name     string
	Wildcard bool
	// Range is valid if there is no name.
	Range netip.Prefix
	Port  uint16
}

// ParseHost reads HOST:PORT.
func ParseHost(text string) (h Host, err error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		return h, fmt.Errorf("%q is not HOST:PORT\nhint: write example.org:443, *.example.org:443, 10.0.0.0/8:22 or [::1]:80", text)
	}
	if h.Port, err = ParsePort(port); err != nil {
		return h, fmt.Errorf("cannot allow %q: %w", text, err)
	}
	if address, err := netip.ParseAddr(host); err == nil && address.Zone() == "" {
		h.Range = netip.PrefixFrom(address.Unmap(), address.Unmap().BitLen())
		return h, nil
	}
	if h.Range, err = netip.ParsePrefix(host); err == nil {
		return h, nil
	}
	h.Name, h.Wildcard = strings.CutPrefix(CanonicalName(host), "*.")
	if !IsHostName(h.Name) {
		return h, fmt.Errorf("cannot allow %q: %q is no name, address or range", text, host)
	}
	return h, nil
}

// CheckOpenings returns the error for a host to connect to, or a port to publish, that cannot be read, and the key that has it.
func CheckOpenings(connect, publish []string) (key string, err error) {
	for _, host := range connect {
		if _, err := ParseHost(host); err != nil {
			return "connect", err
		}
	}
	for _, port := range publish {
		if _, err := ParsePort(port); err != nil {
			return "publish", err
		}
	}
	return "", nil
}

// ParsePort reads a port that a program may be given.
func ParsePort(text string) (uint16, error) {
	port, err := strconv.ParseUint(text, 10, 16)
	switch {
	case err != nil || port == 0:
		return 0, fmt.Errorf("%q is not a port from 1 to 65535", text)
	case port == NailgunPort:
		return 0, fmt.Errorf("port %d stays closed, since a Nailgun server there would run commands unconfined", port)
	}
	return uint16(port), nil
}

// CanonicalName returns a name without a final dot, and with its ASCII letters in lower case.
func CanonicalName(name string) string {
	lower := []byte(strings.TrimSuffix(name, "."))
	for i, letter := range lower {
		if 'A' <= letter && letter <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	return string(lower)
}

// IsHostName tells whether a canonical name can be a host's. One that ends in a number is a mistyped address.
func IsHostName(name string) bool {
	const longest = 253
	labels := strings.Split(name, ".")
	for _, label := range labels {
		if label == "" || strings.Trim(label, "abcdefghijklmnopqrstuvwxyz0123456789-_") != "" {
			return false
		}
	}
	return len(name) <= longest && strings.Trim(labels[len(labels)-1], "0123456789") != ""
}

// Matches tells whether the host is, or takes in, a canonical name.
func (h Host) Matches(name string) bool {
	if h.Wildcard {
		return strings.HasSuffix(name, "."+h.Name)
	}
	return h.Name != "" && name == h.Name
}
