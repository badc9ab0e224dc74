package ngp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"nailgun/internal/ngtest/slow"
)

func TestServerReadsRequest(t *testing.T) {
	got := make(chan Request, 1)
	p := start(t, "tcp", &Server{}, func(_ context.Context, call *Call) int {
		fmt.Fprint(call.Stdout, "out")
		fmt.Fprint(call.Stderr, "err")
		call.Stdin, call.Stdout, call.Stderr = nil, nil, nil
		got <- call.Request
		return -300
	})()
	request := wire("A", "A\xff\x00", "Llo", "Lng", "L", "L", "?ignored", "Alast",
		"ENAILGUN_FILESEPARATOR=/", "ENAILGUN_PATHSEPARATOR=:", "ENAILGUN_TTY_0=0", "ENAILGUN_TTY_1=1", "ENAILGUN_TTY_2=0",
		"ENAILGUN_EXTENSIONS=1", "ENAILGUN_TTY_0=mine", "Ebare", "D/some where", "Cname")
	for i := range len(request) {
		_, err := p.Write([]byte{request[i]})
		check(t, err)
	}
	p.expect("1out", "2err", "X-300")
	p.expectEnd()
	equal(t, await(t, got), Request{
		Command: "name", Args: []string{"", "\xff\x00", "long", "", "last"}, LongArgs: []int{2, 3}, Dir: "/some where",
		Env: []string{"NAILGUN_EXTENSIONS=1", "NAILGUN_TTY_0=mine", "bare"}, Terminal: [3]bool{false, true, false},
	})
}

func TestServerFollowsEachWayOfSendingStdin(t *testing.T) {
	const stock = "ENAILGUN_FILESEPARATOR=/"
	for name, c := range map[string]struct {
		mode StdinMode
		// Each step is chunks to say (>) or to expect (<).
		steps []string
	}{
		"first specification":  {StdinAuto, []string{"> D/ Cx 0a", "< 1a", "> 0b", "< 1b", "> .", "< X0"}},
		"end unasked":          {StdinAuto, []string{"> D/ Cx .", "< X0"}},
		"second specification": {StdinAuto, []string{"> D/ Cx", "< S", "> 0a", "< 1a", "> 0b", "< 1b", "> .", "< X0"}},
		"stock":                {StdinAuto, []string{"> " + stock + " D/ Cx", "< S", "> 0a", "< 1a S", "> 0", "< S", "> .", "< X0"}},
		"heartbeat":            {StdinAuto, []string{"> D/ Cx", "< S", "> H 0a", "< 1a S", "> H .", "< X0"}},
		"fixed eager":          {StdinEager, []string{"> " + stock + " D/ Cx", "> 0a", "< 1a", "> .", "< X0"}},
		"fixed once":           {StdinOnce, []string{"> " + stock + " D/ Cx", "< S", "> 0a", "< 1a", "> .", "< X0"}},
		"fixed per-chunk":      {StdinPerChunk, []string{"> D/ Cx", "< S", "> 0a", "< 1a S", "> .", "< X0"}},
	} {
		t.Run(name, func(t *testing.T) {
			p := start(t, "unix", &Server{Stdin: c.mode}, echoInput)()
			for _, step := range c.steps {
				if chunks := strings.Fields(step); chunks[0] == ">" {
					p.say(chunks[1:]...)
				} else {
					p.expect(chunks[1:]...)
				}
			}
			p.expectEnd()
		})
	}
}

func TestServerRefusesBadRequests(t *testing.T) {
	for reason, request := range map[string]string{
		"names no working directory": wire("Cx"),
		"stdin came before":          wire("D/", "0early", "Cx"),
		"lacks the empty chunk":      wire("Lpart", "D/", "Cx"),
		"limit of 64 MiB":            "\xff\xff\xff\xffA",
	} {
		p := start(t, "tcp", &Server{}, func(context.Context, *Call) int { panic("ran") })()
		_, err := io.WriteString(p, request)
		check(t, err)
		p.expectRefusal("226", reason)
	}
}

func TestEmptyChunksCountTowardTheLimit(t *testing.T) {
	p := start(t, "tcp", &Server{MaxRequest: 1000}, echoInput)()
	_, err := io.WriteString(p, strings.Repeat(wire("A"), 100))
	check(t, err)
	p.expectRefusal("226", "limit of 1000 bytes")
}

func TestSlowRequestIsRefused(t *testing.T) {
	p := start(t, "unix", &Server{RequestTimeout: 20 * time.Millisecond}, echoInput)()
	p.expectRefusal("226", "did not arrive within 20ms")
}

func TestUnfinishedRequestsShareABound(t *testing.T) {
	server := &Server{MaxPending: 8 << 20}
	connect := start(t, "unix", server, echoInput)
	pending := func(holds func(int64) bool) {
		for deadline := time.Now().Add(patience); !holds(server.pending.Load()); time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("%d bytes are pending", server.pending.Load())
			}
		}
	}
	liar := connect()
	_, err := io.WriteString(liar, "\x03\x00\x00\x00A")
	check(t, err)
	pending(func(n int64) bool { return n == chunkCost })

	huge := "A" + strings.Repeat("x", 5<<20)
	first, second, small := connect(), connect(), connect()
	first.say(huge)
	pending(func(n int64) bool { return n > 5<<20 })
	go func() { _, _ = io.WriteString(second, wire(huge)) }()
	second.expectRefusal("228", "8 MiB")
	small.say("D/", "Cx", ".")
	small.expect("X0")
	first.say("D/", "Cx", ".")
	first.expect("X0")
	check(t, liar.Close())
	pending(func(n int64) bool { return n == 0 })
}

func TestPanicHarmsOneCall(t *testing.T) {
	connect := start(t, "unix", &Server{}, func(ctx context.Context, call *Call) int {
		if call.Command == "bad" {
			panic("boom")
		}
		return echoInput(ctx, call)
	})
	good, bad := connect(), connect()
	good.say("D/", "Cgood")
	good.expect("S")
	bad.say("D/", "Cbad")
	bad.expectRefusal("899", "boom")
	good.say("0still here", ".")
	good.expect("1still here", "X0")
}

// waiter is a handler that reports why it was cancelled.
func waiter(causes chan<- error) HandlerFunc {
	return func(ctx context.Context, call *Call) int {
		fmt.Fprint(call.Stdout, "running")
		<-ctx.Done()
		causes <- context.Cause(ctx)
		return 0
	}
}

func TestCallEndsWithItsCaller(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, network string) {
		causes := make(chan error, 1)
		connect := start(t, network, &Server{}, waiter(causes))
		for _, last := range []func(peer){
			func(peer) {},
			func(p peer) { p.say(".") },
			func(p peer) {
				// Fill every buffer, so that the server cannot read up to the hang-up.
				check(t, p.SetWriteDeadline(time.Now().Add(200*time.Millisecond)))
				for chunk, err := wire("0"+strings.Repeat("x", 1<<16)), error(nil); err == nil; {
					_, err = io.WriteString(p, chunk)
				}
			},
		} {
			p := connect()
			p.say("D/", "Cx")
			p.expect("1running")
			last(p)
			check(t, p.Close())
			equal(t, await(t, causes), errCallerGone)
		}
	})
}

func TestHalfClosedClientIsAnswered(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, network string) {
		proceed := make(chan struct{})
		p := start(t, network, &Server{}, func(ctx context.Context, call *Call) int {
			<-proceed
			return echoInput(ctx, call)
		})()
		p.say("D/", "Cx", "0all", ".")
		check(t, p.Conn.(interface{ CloseWrite() error }).CloseWrite())
		equal(t, p.hear(), "1")
		close(proceed)
		p.expect("1all", "X0")
	})
}

func TestBrokenOffCallIsNoSuccess(t *testing.T) {
	for reason, c := range map[string]struct {
		heartbeat time.Duration
		chunks    []string
	}{
		"no heartbeat came in time": {20 * time.Millisecond, nil},
		`unexpected chunk: '?'`:     {0, []string{"?"}},
		`unexpected chunk: 'K'`:     {0, []string{"KSIGINT"}},
		`unexpected chunk: '0'`:     {0, []string{".", "0late"}},
	} {
		p := start(t, "tcp", &Server{Heartbeat: c.heartbeat}, waiter(make(chan error, 1)))()
		p.say(append([]string{"D/", "Cx"}, c.chunks...)...)
		got := p.hear()
		if got == "1running" {
			got = p.hear()
		}
		equal(t, got, "2nailgun: the call was cancelled: "+reason+"\n")
		p.expect("X227")
	}
}

type farConn struct {
	net.Conn
	far      net.Addr
	deadline time.Time
}

func (c *farConn) RemoteAddr() net.Addr { return c.far }

func (c *farConn) SetReadDeadline(t time.Time) error {
	c.deadline = t
	return nil
}

func TestOnlyRemoteClientsThatBeatAreTimedByDefault(t *testing.T) {
	for _, c := range []struct {
		ip           string
		beats, timed bool
	}{{"192.0.2.1", true, true}, {"192.0.2.1", false, false}, {"127.0.0.1", true, false}, {"::1", true, false}} {
		conn := &farConn{far: &net.TCPAddr{IP: net.ParseIP(c.ip)}}
		s := newSession(&Server{}, conn)
		s.heartbeat = c.beats
		s.expectHeartbeat()
		equal(t, !conn.deadline.IsZero(), c.timed)
	}
}

func TestSlowReaderHoldsTheNailBack(t *testing.T) {
	const total = 256 << 20
	var written atomic.Int64
	p := start(t, "unix", &Server{}, func(_ context.Context, call *Call) int {
		for block := make([]byte, 1<<16); written.Load() < total; written.Add(1 << 16) {
			_, _ = call.Stdout.Write(block)
		}
		return 0
	})()
	p.say("D/", "Cx")
	read := int64(0)
	for chunk := p.hear(); chunk != "X0"; chunk = p.hear() {
		if read += int64(len(chunk) - 1); written.Load()-read > 16<<20 {
			t.Fatalf("the nail is %d bytes ahead", written.Load()-read)
		}
	}
	equal(t, read, total)
}

func TestOutputSurvivesInputThatIsStillArriving(t *testing.T) {
	slow.SkipIfShort(t)
	onBothNetworks(t, func(t *testing.T, network string) {
		output := bytes.Repeat([]byte("0123456789"), 20000)
		connect := start(t, network, &Server{}, func(_ context.Context, call *Call) int {
			_, _ = call.Stdin.Read(make([]byte, 1))
			_, _ = call.Stdout.Write(output)
			return 7
		})
		flood := []byte(wire("0" + strings.Repeat("x", 8192)))
		for range 1000 {
			p := connect()
			p.say("D/", "Cx", "0first")
			go func() {
				for err := error(nil); err == nil; {
					_, err = p.Write(flood)
				}
			}()
			p.expect("1"+string(output), "X7")
			check(t, p.Close())
		}
	})
}

func TestShutdownLetsCallsFinish(t *testing.T) {
	server := &Server{Handler: HandlerFunc(echoInput)}
	listener, served, shut := listen(t, "unix"), make(chan error), make(chan error)
	go func() { served <- server.Serve(listener) }()
	p := dial(t, listener)
	p.say("D/", "Cx")
	p.expect("S")
	go func() { shut <- server.Shutdown(t.Context()) }()
	equal(t, await(t, served), ErrServerClosed)
	p.say("0late", ".")
	p.expect("1late", "X0")
	check(t, p.Close())
	check(t, await(t, shut))
	equal(t, server.Serve(listen(t, "tcp")), ErrServerClosed)
}

func TestShutdownCancelsAtItsDeadline(t *testing.T) {
	server, causes := &Server{}, make(chan error, 1)
	p := start(t, "unix", server, waiter(causes))()
	p.say("D/", "Cx")
	p.expect("1running")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := server.Shutdown(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("Shutdown returned %v", err)
	}
	equal(t, await(t, causes), ErrServerClosed)
	p.expectRefusal("227", "cancelled")
}
