package hosts

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"nailgun/internal/confine"
)

// attemptPatience is how long an address is tried while its name has others.
const attemptPatience = 2 * time.Second

func label(name string, port uint16) string { return name + ":" + strconv.Itoa(int(port)) }

// Dial connects to a target outside.
func (a *Access) Dial(ctx context.Context, t Target) (*net.TCPConn, error) {
	var first error
	addresses := a.alternatives(t)
	for i, address := range addresses {
		var dialer net.Dialer
		if i < len(addresses)-1 {
			dialer.Timeout = attemptPatience
		}
		conn, err := dialer.DialTCP(ctx, "tcp", netip.AddrPort{}, netip.AddrPortFrom(address, t.to.Port()))
		if err == nil {
			return conn, nil
		}
		first = cmp.Or(first, err)
	}
	return nil, first
}

// An OtherHostError says that a TLS greeting named another host than the one which was allowed.
type OtherHostError struct {
	// Label is HOST:PORT, or "" if the name cannot be a host's.
	Label string
}

func (*OtherHostError) Error() string { return "its TLS greeting names another host" }

// Check returns what reads and judges the first bytes that the program sends to a target, or nil if any will do.
func (a *Access) Check(t Target) func(io.Reader) ([]byte, error) {
	if len(t.names) == 0 {
		return nil
	}
	return func(client io.Reader) ([]byte, error) {
		read, names, err := readGreeting(client)
		for _, name := range names {
			if !confine.IsHostName(name) {
				return nil, &OtherHostError{}
			}
			if now, _ := a.Allow(t.to); !slices.Contains(now.names, name) {
				return nil, &OtherHostError{label(name, t.to.Port())}
			}
		}
		return read, err
	}
}

// Join passes bytes both ways until both connections have ended, and closes them. It calls sent once all that came from
// inside has been passed on. Check, if set, gets the first bytes from inside; if it fails, none of them is passed on.
func Join(inside, outside *net.TCPConn, check func(io.Reader) ([]byte, error), sent func(refusal error)) {
	defer inside.Close()
	defer outside.Close()
	// A failure must not look like the end of the data.
	end := func(to *net.TCPConn, err error) {
		if err == nil {
			_ = to.CloseWrite()
			return
		}
		Reset(inside)
		Reset(outside)
	}
	received := make(chan struct{})
	go func() {
		defer close(received)
		_, err := io.Copy(inside, outside)
		end(inside, err)
	}()
	var first []byte
	var err, refusal error
	if check != nil {
		first, err = check(inside)
		if _, lost := errors.AsType[*net.OpError](err); err != nil && !lost {
			refusal = fmt.Errorf("refused: %w", err)
		}
	}
	if err == nil && len(first) > 0 {
		_, err = outside.Write(first)
	}
	if err == nil {
		_, err = io.Copy(outside, inside)
	}
	if refusal != nil { // it is recorded before the program can notice it and end
		sent(refusal)
		end(outside, err)
	} else {
		end(outside, err)
		sent(nil)
	}
	<-received
}

// Reset closes a connection so that its peer sees a failure.
func Reset(conn *net.TCPConn) {
	_ = conn.SetLinger(0)
	conn.Close()
}
