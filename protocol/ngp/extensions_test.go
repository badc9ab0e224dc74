package ngp

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"sync/atomic"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

const announcement = "ENAILGUN_EXTENSIONS=1"

func TestBulkDataBothWaysAtOnce(t *testing.T) {
	data := make([]byte, 20<<20)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data)
	onBothNetworks(t, func(t *testing.T, network string) {
		connect := start(t, network, &Server{}, echoInput)
		for _, mode := range []StdinMode{StdinEager, StdinOnce, StdinPerChunk} {
			var output bytes.Buffer
			status, err := (&Client{Stdin: mode}).Run(t.Context(), connect().Conn, &Request{Stdin: bytes.NewReader(data), Stdout: &output})
			if status.Code != 0 || err != nil || !bytes.Equal(output.Bytes(), data) {
				t.Errorf("%s: %v, %v, %d bytes", mode, status, err, output.Len())
			}
		}
	})
}

func TestDescriptorsPassAndKeepTheirMode(t *testing.T) {
	connect := start(t, "unix", &Server{}, func(ctx context.Context, call *Call) int {
		for _, file := range call.Files {
			file.Fd() // as starting a program does
		}
		return 10*len(call.Files) + echoInput(ctx, call)
	})
	for _, nonblocking := range []bool{false, true} {
		var ends [2]int
		check(t, unix.Pipe(ends[:]))
		check(t, unix.SetNonblock(ends[0], nonblocking))
		stdin, feed, stdout := os.NewFile(uintptr(ends[0]), "in"), os.NewFile(uintptr(ends[1]), "feed"), tempFile(t, "")
		go func() {
			fmt.Fprint(feed, "text")
			_ = feed.Close()
		}()
		status, err := new(Client).Run(t.Context(), connect().Conn, &Request{Stdin: stdin, Stdout: stdout, Stderr: stdout})
		equal(t, ending{status, err}, ending{Status{Code: 30}, nil})
		flags, err := unix.FcntlInt(uintptr(ends[0]), unix.F_GETFL, 0)
		check(t, err)
		equal(t, flags&unix.O_NONBLOCK != 0, nonblocking)
		check(t, stdin.Close())
		written, _ := os.ReadFile(stdout.Name())
		equal(t, string(written), "text")
	}
}

func TestUnusedInputIsLeftInTheFile(t *testing.T) {
	connect := start(t, "tcp", &Server{}, func(_ context.Context, call *Call) int {
		_, _ = io.ReadFull(call.Stdin, make([]byte, 6))
		call.Used(4)
		// A copy into a program's pipe may still be reading when the program has ended.
		_, _ = io.ReadFull(call.Stdin, make([]byte, 1))
		return 0
	})
	file := tempFile(t, "one\ntwo\n")
	_, err := new(Client).Run(t.Context(), connect().Conn, &Request{Stdin: file})
	check(t, err)
	rest, _ := io.ReadAll(file)
	equal(t, string(rest), "two\n")
}

func TestSignalsActByDefault(t *testing.T) {
	p := start(t, "tcp", &Server{}, echoInput)()
	p.say(announcement, "D/", "Cx")
	p.expect("B", "S")
	p.say("KSIGWINCH", "KSIGNONE", "KSIGTSTP")
	p.expect("KSIGTSTP")
	p.say("0held", "H", "KSIGCONT")
	p.expect("1held", "S")
	p.say("KSIGINT")
	p.expect("U4", "KSIGINT", "X130")
	p.expectEnd()
}

func TestSignalEndsACallWhoseHandlerIsStuck(t *testing.T) {
	release := make(chan int)
	defer close(release)
	p := start(t, "tcp", &Server{}, func(context.Context, *Call) int { return <-release })()
	p.say(announcement, "D/", "Cx", "KSIGTERM")
	p.expect("B", "KSIGTERM", "X143")
}

func TestHandlerTakesSignals(t *testing.T) {
	p := start(t, "tcp", &Server{}, func(_ context.Context, call *Call) int {
		signals := call.Signals()
		fmt.Fprint(call.Stdout, "ready")
		fmt.Fprint(call.Stdout, <-signals)
		return call.Killed(syscall.SIGSEGV)
	})()
	p.say(announcement, "D/", "Cx")
	p.expect("B", "1ready")
	p.say("KSIGHUP")
	p.expect("1hangup", "KSIGSEGV", "X139")
}

func TestStormOfOneSignalCrowdsOutNoOther(t *testing.T) {
	p := start(t, "tcp", &Server{}, func(_ context.Context, call *Call) int {
		signals := call.Signals()
		_, _ = io.ReadAll(call.Stdin) // Its end comes after all the signals.
		for len(signals) > 0 {
			fmt.Fprint(call.Stdout, <-signals)
		}
		return 0
	})()
	p.say(announcement, "D/", "Cx")
	p.expect("B", "S")
	for range 100 {
		p.say("KSIGHUP")
	}
	p.say("KSIGINT", ".")
	p.expect("1hangup", "1interrupt")
}

func TestDeclinedCallHasNotBegun(t *testing.T) {
	p := start(t, "unix", &Server{Decline: func(call *Call) bool { return call.Retries }}, func(context.Context, *Call) int { panic("ran") })()
	p.say(announcement+",unknown,retries", "D/", "Cx")
	p.expectEnd()
}

// FuzzRequest checks that any bytes are read within their allowance, and that what
// was read is read the same once it has been sent on.
func FuzzRequest(f *testing.F) {
	f.Add([]byte(wire("Aa", "Lb", "L", announcement, "ENAILGUN_UMASK=22", "ENAILGUN_TTY_0=1", "EA=b", "H", "D/", "Cx")))
	f.Add([]byte("\xff\xff\xff\xffA"))
	f.Add([]byte(wire("D/", "Cx")))
	f.Fuzz(func(t *testing.T, data []byte) {
		read := func(data []byte, limit int64) (Request, error) {
			room := &allowance{limit: limit, shared: new(atomic.Int64), sharedLimit: 1 << 30}
			request, _, err := readRequest(bufio.NewReader(bytes.NewReader(data)), room)
			if room.used > limit {
				t.Errorf("%d bytes were taken", room.used)
			}
			return request, err
		}
		if request, err := read(data, 4096); err == nil {
			again, err := read(request.encode(), 1<<20)
			check(t, err)
			equal(t, again, request)
		}
	})
}

// FuzzAnswer checks that a client passes on no more than it was sent, and takes only an exit chunk for the end.
func FuzzAnswer(f *testing.F) {
	f.Add([]byte(wire("B", "1a", "S", "2b", "U0", "KSIGINT", "X130")))
	f.Fuzz(func(t *testing.T, data []byte) {
		var output bytes.Buffer
		_, err := new(Client).Run(t.Context(), &cannedConn{answer: bytes.NewReader(data)}, &Request{Stdout: &output, Stderr: &output})
		if output.Len() > len(data) || err == nil && !bytes.Contains(data, []byte("X")) {
			t.Errorf("got %d bytes and %v", output.Len(), err)
		}
	})
}

type cannedConn struct {
	farConn
	answer io.Reader
}

func (c *cannedConn) Read(p []byte) (int, error)  { return c.answer.Read(p) }
func (c *cannedConn) Write(p []byte) (int, error) { return len(p), nil }
func (c *cannedConn) Close() error                { return nil }
