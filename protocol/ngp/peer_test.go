package ngp

import (
	"context"
	"io"
	"log/slog"
	"net"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"
)

const patience = time.Minute

// A peer speaks the protocol byte by byte, sharing no code with the package.
type peer struct {
	t *testing.T
	net.Conn
}

// wire encodes chunks, each given as its type followed by its payload.
func wire(chunks ...string) (bytes string) {
	for _, chunk := range chunks {
		n := len(chunk) - 1
		bytes += string([]byte{byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)}) + chunk
	}
	return bytes
}

func (p peer) say(chunks ...string) {
	p.t.Helper()
	_, err := io.WriteString(p, wire(chunks...))
	check(p.t, err)
}

func (p peer) hear() string {
	p.t.Helper()
	var size [4]byte
	_, err := io.ReadFull(p, size[:])
	check(p.t, err)
	chunk := make([]byte, 1+(int(size[0])<<24|int(size[1])<<16|int(size[2])<<8|int(size[3])))
	_, err = io.ReadFull(p, chunk)
	check(p.t, err)
	return string(chunk)
}

// expect reads exactly these chunks, apart from heartbeats and empty output.
func (p peer) expect(chunks ...string) {
	p.t.Helper()
	for _, want := range chunks {
		got := p.hear()
		for got == "H" && want != "H" || got == "1" {
			got = p.hear()
		}
		if got != want {
			p.t.Fatalf("got chunk %.200q, want %.200q", got, want)
		}
	}
}

func (p peer) expectEnd() {
	p.t.Helper()
	rest, err := io.ReadAll(p)
	check(p.t, err)
	equal(p.t, string(rest), "")
}

func (p peer) expectRefusal(code, reason string) {
	p.t.Helper()
	if got := p.hear(); got[0] != '2' || !strings.Contains(got, reason) {
		p.t.Fatalf("got chunk %q, want a message with %q", got, reason)
	}
	p.expect("X" + code)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("\n got %#v\nwant %#v", got, want)
	}
}

func await[T any](t *testing.T, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return value
}

func listen(t *testing.T, network string) net.Listener {
	t.Helper()
	address := "127.0.0.1:0"
	if network == "unix" {
		dir, err := os.MkdirTemp("", "ngp") //nolint:usetesting // t.TempDir is too long for a socket
		check(t, err)
		t.Cleanup(func() { _ = os.RemoveAll(dir) })
		address = dir + "/s"
	}
	listener, err := net.Listen(network, address)
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func dial(t *testing.T, listener net.Listener) peer {
	t.Helper()
	conn, err := net.Dial(listener.Addr().Network(), listener.Addr().String())
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(patience)))
	return peer{t, conn}
}

// start runs a server, and returns a function that connects to it.
func start(t *testing.T, network string, server *Server, handler HandlerFunc) func() peer {
	t.Helper()
	listener := listen(t, network)
	server.Handler, server.Logger = handler, slog.New(slog.DiscardHandler)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	return func() peer { return dial(t, listener) }
}

func onBothNetworks(t *testing.T, test func(t *testing.T, network string)) {
	for _, network := range []string{"unix", "tcp"} {
		t.Run(network, func(t *testing.T) {
			t.Parallel()
			test(t, network)
		})
	}
}

func echoInput(_ context.Context, call *Call) int {
	if _, err := io.Copy(call.Stdout, call.Stdin); err != nil {
		return 1
	}
	return 0
}
