package hosts

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"

	"nailgun/internal/confine"
)

// DNSPort is the port of a name server.
const DNSPort = 53

const (
	headerSize = 12
	// maxAnswers addresses fit in the 512 bytes that every client takes, whatever the name's length.
	maxAnswers = 8
	// maxQueries is how many questions of one socket are answered at a time.
	maxQueries = 64

	typeA, typeAAAA                    = 1, 28
	noError, serverFailure, noSuchName = 0, 2, 3
)

// A Resolver stands in for the name servers that /etc/resolv.conf lists.
type Resolver struct {
	// Servers are the addresses at which the program will look for it.
	Servers []netip.Addr
	// Refused, if set, is told of each name in a domain, and no name is then answered.
	Refused func(name string)

	access *Access
	search []string
}

// NewResolver returns a resolver that answers as an access decides.
func NewResolver(access *Access) *Resolver {
	r := &Resolver{access: access}
	settings, _ := os.ReadFile("/etc/resolv.conf")
	for line := range strings.Lines(string(settings)) {
		switch words := strings.Fields(line); {
		case len(words) < 2:
		case words[0] == "search" || words[0] == "domain":
			r.search = words[1:]
		case words[0] == "nameserver":
			if server, err := netip.ParseAddr(words[1]); err == nil && !slices.Contains(r.Servers, server) {
				r.Servers = append(r.Servers, server)
			}
		}
	}
	if r.Servers == nil {
		r.Servers = []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1})}
	}
	return r
}

// ServePackets answers the questions that come on a socket, until that is closed.
func (r *Resolver) ServePackets(socket net.PacketConn) {
	busy := make(chan struct{}, maxQueries)
	for {
		query := make([]byte, 512)
		size, from, err := socket.ReadFrom(query)
		if err != nil {
			return
		}
		busy <- struct{}{}
		go func() {
			if reply := r.answer(query[:size]); reply != nil {
				_, _ = socket.WriteTo(reply, from)
			}
			<-busy
		}()
	}
}

// ServeStream answers the questions that come on a connection, and closes it.
func (r *Resolver) ServeStream(conn net.Conn) {
	defer conn.Close()
	for {
		var size uint16
		if binary.Read(conn, binary.BigEndian, &size) != nil {
			return
		}
		query := make([]byte, size)
		if _, err := io.ReadFull(conn, query); err != nil {
			return
		}
		reply := r.answer(query)
		if _, err := conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(reply))), reply...)); err != nil {
			return
		}
	}
}

// parseQuestion returns a query's name and type, and the offset behind its question, which is 0 if there is none.
func parseQuestion(query []byte) (name string, kind uint16, end int) {
	const longestLabel = 63
	var labels []string
	at := headerSize
	for ; at < len(query) && query[at] != 0; at += 1 + int(query[at]) {
		if query[at] > longestLabel || at+1+int(query[at]) > len(query) {
			return "", 0, 0
		}
		labels = append(labels, string(query[at+1:at+1+int(query[at])]))
	}
	if at+5 > len(query) {
		return "", 0, 0
	}
	return confine.CanonicalName(strings.Join(labels, ".")), binary.BigEndian.Uint16(query[at+1:]), at + 5
}

// answer returns the reply to a query, or nil. No byte of the query goes outside, other than an allowed name.
func (r *Resolver) answer(query []byte) []byte {
	const isReply, recursionWanted, recursionOffered, lifetime = 0x80, 0x01, 0x80, 5
	name, kind, end := parseQuestion(query)
	if end == 0 {
		return nil
	}
	addresses, code := r.find(name, kind)
	reply := []byte{query[0], query[1], isReply | query[2]&recursionWanted, recursionOffered | code, 0, 1, 0, byte(len(addresses)), 0, 0, 0, 0}
	reply = append(reply, query[headerSize:end]...)
	for _, address := range addresses {
		// A pointer to the question's name, the type, the class, the lifetime, and the data's size.
		reply = append(reply, 0xc0, headerSize, 0, byte(kind), 0, 1, 0, 0, 0, lifetime, 0, byte(address.BitLen()/8))
		reply = append(reply, address.AsSlice()...)
	}
	return reply
}

func (r *Resolver) find(name string, kind uint16) (addresses []netip.Addr, code byte) {
	if !confine.IsHostName(name) || r.isSearch(name) || strings.HasSuffix(name, ".invalid") && !r.access.knows(name) {
		return nil, noSuchName
	}
	if kind != typeA && kind != typeAAAA {
		return nil, noError
	}
	if r.Refused != nil {
		if strings.Contains(name, ".") {
			r.Refused(name)
		}
		return nil, serverFailure
	}
	all, err := r.access.Resolve(name)
	if failure, ok := errors.AsType[*net.DNSError](err); ok && failure.IsNotFound {
		return nil, noSuchName
	} else if err != nil {
		return nil, serverFailure
	}
	// One family is enough, since the connection outside tries the name's other addresses too.
	hasFour := slices.ContainsFunc(all, netip.Addr.Is4)
	for _, address := range all {
		if address.Is4() == hasFour && hasFour == (kind == typeA) && len(addresses) < maxAnswers {
			addresses = append(addresses, address)
		}
	}
	return addresses, noError
}

// isSearch tells whether the program's library has probably added a search domain to the name that was meant. A decoy would end its search.
func (r *Resolver) isSearch(name string) bool {
	return !r.access.knows(name) && slices.ContainsFunc(r.search, func(domain string) bool {
		meant, found := strings.CutSuffix(name, "."+confine.CanonicalName(domain))
		return found && (r.access.knows(meant) || strings.Contains(meant, "."))
	})
}
