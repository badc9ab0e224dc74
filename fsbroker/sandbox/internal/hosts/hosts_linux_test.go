package hosts

import (
	"bytes"
	"net/netip"
	"testing"
)

// No query may crash the resolver, and with no host allowed each answer is a decoy.
func FuzzAnswer(f *testing.F) {
	f.Add([]byte("id\x01\x00\x00\x01\x00\x00\x00\x00\x00\x00\x01a\x04test\x00\x00\x01\x00\x01"))
	f.Add([]byte("id\x01\x00\x00\x01\x00\x00\x00\x00\x00\x00\xc0\x0c"))
	resolver := &Resolver{access: New(nil)}
	f.Fuzz(func(t *testing.T, query []byte) {
		if reply := resolver.answer(query); reply != nil && reply[7] > 0 && !bytes.HasPrefix(reply[len(reply)-4:], []byte{198, 19}) {
			t.Errorf("%q got %q", query, reply)
		}
	})
}

// What has been read must be passed on unchanged, or not at all.
func FuzzGreeting(f *testing.F) {
	f.Add([]byte("GET / HTTP/1.0\r\n"))
	f.Add(append([]byte("\x16\x03\x01\x00\x2a\x01\x00\x00\x26"), make([]byte, 38)...))
	f.Fuzz(func(t *testing.T, sent []byte) {
		if read, _, err := readGreeting(bytes.NewReader(sent)); !bytes.HasPrefix(sent, read) || err == nil && len(sent) > 0 && len(read) == 0 {
			t.Errorf("%q became %q", sent, read)
		}
	})
}

func TestWhichAddressesArePublic(t *testing.T) {
	for address, want := range map[string]bool{
		"203.0.113.1": true, "2001:db8:7::1": true, "64:ff9b::203.0.113.1": true,
		"127.0.0.2": false, "0.0.0.0": false, "192.168.1.1": false, "169.254.7.7": false, "100.64.0.1": false, "224.0.0.1": false,
		"::1": false, "fd00::1": false, "fe80::1": false, "64:ff9b::10.0.0.1": false, "2002:a00:1::": false, "::10.0.0.1": false,
	} {
		if got := isPublic(netip.MustParseAddr(address)); got != want {
			t.Errorf("%s: %t", address, got)
		}
	}
}
