// Package hosts lets a confined program reach the hosts that were named, and no others, without its knowing of a proxy.
//
// The program's network leads nowhere. Its resolver is this process, which looks up only allowed names, and remembers
// which addresses they led to. When the program connects to one of those, this process connects to it outside, turns
// the program's socket to a listener of its own, and passes the bytes on. Start at [Access.Resolve] and [Access.Allow].
package hosts

import (
	"context"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"nailgun/internal/confine"
)

const (
	// maxNames bounds what a program can make this process remember.
	maxNames = 1 << 16
	// lookupLife is how long an answer from outside is used again, and lookupPatience how long it may take.
	lookupLife, lookupPatience = 5 * time.Second, 20 * time.Second
)

// Access decides by name and address. It is safe for concurrent use.
type Access struct {
	allowed []confine.Host

	mu      sync.Mutex
	lookups map[string]lookup
	led     map[netip.Addr][]string // the allowed names that have led to each address
	decoys  map[string]netip.Addr   // for the names that were not looked up
	refused map[netip.Addr]string   // the name of each decoy, and of each address that /etc/hosts has for a name that is not allowed
}

type lookup struct {
	begun  time.Time
	result func() ([]netip.Addr, error)
}

// New returns the access to some hosts. The program reads /etc/hosts itself, so the names there have led to their addresses already.
func New(allowed []confine.Host) *Access {
	a := &Access{
		allowed: allowed, lookups: map[string]lookup{}, led: map[netip.Addr][]string{},
		decoys: map[string]netip.Addr{}, refused: map[netip.Addr]string{},
	}
	table, _ := os.ReadFile("/etc/hosts")
	for line := range strings.Lines("127.0.0.1 localhost\n::1 localhost\n" + string(table)) {
		line, _, _ = strings.Cut(line, "#")
		words := strings.Fields(line)
		if len(words) < 2 {
			continue
		}
		address, err := netip.ParseAddr(words[0])
		for _, name := range words[1:] {
			if name = confine.CanonicalName(name); err == nil && confine.IsHostName(name) {
				a.admit(name, []netip.Addr{address})
				if a.refused[address] == "" {
					a.refused[address] = name
				}
			}
		}
	}
	return a
}

// permits tells whether a name may lead to an address, on a port or, if that is 0, on any.
func (a *Access) permits(name string, address netip.Addr, port uint16) bool {
	return slices.ContainsFunc(a.allowed, func(h confine.Host) bool {
		return h.Matches(name) && (port == 0 || h.Port == port) && (!h.Wildcard || isPublic(address))
	})
}

func (a *Access) knows(name string) bool {
	return slices.ContainsFunc(a.allowed, func(h confine.Host) bool { return h.Matches(name) })
}

// admit returns those of a name's addresses to which it may lead, and records that it has.
func (a *Access) admit(name string, addresses []netip.Addr) (admitted []netip.Addr) {
	for _, address := range addresses {
		if address = address.Unmap(); a.permits(name, address, 0) {
			admitted = append(admitted, address)
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, address := range admitted {
		if !slices.Contains(a.led[address], name) {
			a.led[address] = append(a.led[address], name)
		}
	}
	return admitted
}

// Resolve returns the addresses that the program is told for a canonical name. A name that is not allowed gets a
// decoy without any question outside, so that the refusal of the connection can tell both the name and the port.
func (a *Access) Resolve(name string) ([]netip.Addr, error) {
	if a.knows(name) {
		if addresses, err := a.lookUp(name); err != nil || len(addresses) > 0 {
			return addresses, err
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if _, known := a.decoys[name]; !known && len(a.decoys) < maxNames {
		number := len(a.decoys)
		decoy := netip.AddrFrom4([4]byte{198, 19, byte(number >> 8), byte(number)}) // set aside for benchmarks
		a.decoys[name], a.refused[decoy] = decoy, name
	}
	if decoy, known := a.decoys[name]; known {
		return []netip.Addr{decoy}, nil
	}
	return nil, errTooManyNames
}

var errTooManyNames = &net.DNSError{Err: "too many names"}

func (a *Access) lookUp(name string) ([]netip.Addr, error) {
	a.mu.Lock()
	last, known := a.lookups[name]
	if !known && len(a.lookups) >= maxNames {
		a.mu.Unlock()
		return nil, errTooManyNames
	}
	if time.Since(last.begun) > lookupLife {
		last = lookup{time.Now(), sync.OnceValues(func() ([]netip.Addr, error) {
			ctx, cancel := context.WithTimeout(context.Background(), lookupPatience)
			defer cancel()
			asked := name + "." // what a wildcard has matched must not be tried in the search domains, whose servers were not allowed
			if slices.ContainsFunc(a.allowed, func(h confine.Host) bool { return h.Matches(name) && !h.Wildcard }) {
				asked = name
			}
			addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", asked)
			return a.admit(name, addresses), err
		})}
		a.lookups[name] = last
	}
	a.mu.Unlock()
	return last.result()
}

// A Target is where a connection goes.
type Target struct {
	// Label is HOST:PORT, as --connect would take it.
	Label string
	to    netip.AddrPort
	// names are those that a TLS greeting may have. There are none if the address itself was allowed.
	names []string
}

// Allow tells whether the program may connect to an address. The target has a label even if not.
func (a *Access) Allow(to netip.AddrPort) (t Target, allowed bool) {
	t = Target{Label: to.String(), to: to}
	if slices.ContainsFunc(a.allowed, func(h confine.Host) bool { return h.Port == to.Port() && h.Range.Contains(to.Addr()) }) {
		return t, true
	}
	a.mu.Lock()
	known, refused := slices.Clone(a.led[to.Addr()]), a.refused[to.Addr()]
	a.mu.Unlock()
	for _, name := range known {
		if refused = name; a.permits(name, to.Addr(), to.Port()) {
			t.names = append(t.names, name)
		}
	}
	if len(t.names) > 0 {
		t.Label = label(t.names[len(t.names)-1], to.Port())
	} else if refused != "" {
		t.Label = label(refused, to.Port())
	}
	return t, len(t.names) > 0
}

// alternatives returns the target's address, and then the others that its name is known to have.
func (a *Access) alternatives(t Target) []netip.Addr {
	all := []netip.Addr{t.to.Addr()}
	if len(t.names) != 1 { // it is not known which name was meant
		return all
	}
	a.mu.Lock()
	last, known := a.lookups[t.names[0]]
	a.mu.Unlock()
	if known {
		others, _ := last.result()
		for _, address := range others {
			if address != all[0] && a.permits(t.names[0], address, t.to.Port()) {
				all = append(all, address)
			}
		}
	}
	return all
}

// isPublic is false for an address of this machine, of a private network or of a link, and for one that stands for another.
func isPublic(address netip.Addr) bool {
	if translated := address.As16(); netip.MustParsePrefix("64:ff9b::/96").Contains(address) {
		return isPublic(netip.AddrFrom4([4]byte(translated[12:])))
	}
	special := []string{"0.0.0.0/8", "100.64.0.0/10", "192.0.0.0/24", "198.18.0.0/15", "240.0.0.0/4", "::/3", "2001::/32", "2002::/16", "fec0::/10"}
	if !address.IsGlobalUnicast() || address.IsPrivate() || address.Zone() != "" ||
		slices.ContainsFunc(special, func(prefix string) bool { return netip.MustParsePrefix(prefix).Contains(address) }) {
		return false
	}
	own, err := net.InterfaceAddrs()
	return err == nil && !slices.ContainsFunc(own, func(network net.Addr) bool {
		prefix, _ := netip.ParsePrefix(network.String())
		// With IPv6, the neighbours on a private network have public addresses.
		return prefix.Addr() == address || address.Is6() && prefix.Contains(address)
	})
}
