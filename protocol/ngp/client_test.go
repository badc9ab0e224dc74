package ngp

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"
	"time"
)

type ending struct {
	status Status
	err    error
}

// scripted runs a client against a server that the test plays, and has read the request.
func scripted(ctx context.Context, t *testing.T, client *Client, request *Request) (server peer, heard []string, end <-chan ending) {
	t.Helper()
	listener, ended := listen(t, "unix"), make(chan ending, 1)
	conn := dial(t, listener).Conn
	go func() {
		status, err := client.Run(ctx, conn, request)
		ended <- ending{status, err}
	}()
	accepted, err := listener.Accept()
	check(t, err)
	t.Cleanup(func() { _ = accepted.Close() })
	check(t, accepted.SetDeadline(time.Now().Add(patience)))
	for server = (peer{t, accepted}); len(heard) == 0 || heard[len(heard)-1][0] != 'C'; {
		heard = append(heard, server.hear())
	}
	return server, heard, ended
}

func TestClientSendsRequestInOrder(t *testing.T) {
	var stdout, stderr bytes.Buffer
	long := strings.Repeat("x", maxChunk)
	server, heard, end := scripted(t.Context(), t, &Client{}, &Request{
		Command: "name", Args: []string{"", "\xff", long + "y"}, LongArgs: []int{2}, Env: []string{"A=b"}, Dir: "/d",
		Umask: new(0o27), Terminal: [3]bool{true}, Stdin: iotest.ErrReader(errors.New("read unasked")), Stdout: &stdout, Stderr: &stderr,
	})
	equal(t, heard, []string{
		"A", "A\xff", "L" + long, "Ly", "L", "ENAILGUN_EXTENSIONS=1", "ENAILGUN_UMASK=27", "ENAILGUN_FILESEPARATOR=/", "ENAILGUN_PATHSEPARATOR=:",
		"ENAILGUN_TTY_0=1", "ENAILGUN_TTY_1=0", "ENAILGUN_TTY_2=0", "EA=b", "D/d", "Cname",
	})
	server.expect("H", "H")
	server.say("1a", "2b", "1", "1c", "X-300\n")
	equal(t, await(t, end), ending{Status{Code: -300}, nil})
	equal(t, []string{stdout.String(), stderr.String()}, []string{"ac", "b"})
}

func TestClientSendsStdinEachWay(t *testing.T) {
	for mode, script := range map[StdinMode]func(peer){
		StdinEager: func(p peer) { equal(t, []string{p.hear(), p.hear(), p.hear()}, []string{"0a", "0b", "."}) },
		StdinOnce: func(p peer) {
			time.Sleep(heartbeatInterval * 3 / 2) // Room for a heartbeat or unasked input to show.
			p.say("S")
			equal(t, []string{p.hear(), p.hear(), p.hear()}, []string{"0a", "0b", "."})
		},
		StdinPerChunk: func(p peer) {
			for _, want := range []string{"0a", "0b", "."} {
				p.expect("H")
				p.say("S")
				p.expect(want)
			}
		},
	} {
		server, _, end := scripted(t.Context(), t, &Client{Stdin: mode}, &Request{Stdin: iotest.OneByteReader(strings.NewReader("ab"))})
		script(server)
		server.say("X0")
		equal(t, await(t, end), ending{})
	}
}

func TestClientSendsTheEndAsSoonAsItIsKnown(t *testing.T) {
	server, _, end := scripted(t.Context(), t, &Client{}, &Request{Stdin: tempFile(t, "all")})
	server.say("S")
	server.expect("0all", ".")
	server.say("X0")
	equal(t, await(t, end), ending{})
}

func tempFile(t *testing.T, content string) *os.File {
	t.Helper()
	path := t.TempDir() + "/file"
	check(t, os.WriteFile(path, []byte(content), 0o600))
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	check(t, err)
	t.Cleanup(func() { _ = file.Close() })
	return file
}

func TestClientReportsBadServers(t *testing.T) {
	for answer, want := range map[string]error{
		"":                  ErrNoAnswer,
		wire("1text"):       ErrBroken,
		wire("1text")[:7]:   ErrBroken,
		wire("X12")[:6]:     ErrBroken,
		wire("?"):           ErrUnexpectedChunk,
		wire("KSIGINT"):     ErrUnexpectedChunk,
		wire("Xno"):         ErrUnexpectedChunk,
		wire("X"):           ErrUnexpectedChunk,
		"\xff\xff\xff\xffX": ErrUnexpectedChunk,
	} {
		server, _, end := scripted(t.Context(), t, &Client{}, &Request{})
		_, err := io.WriteString(server, answer)
		check(t, errors.Join(err, server.Close()))
		if err := await(t, end).err; !errors.Is(err, want) || errors.Is(err, ErrNoAnswer) != (answer == "") {
			t.Errorf("%q: got %v, want %v", answer, err, want)
		}
	}
}

func TestUnreadableStdinDoesNotPassForItsEnd(t *testing.T) {
	server, _, end := scripted(t.Context(), t, &Client{Stdin: StdinOnce}, &Request{Stdin: iotest.ErrReader(syscall.EIO)})
	server.say("S")
	server.expectEnd()
	if err := await(t, end).err; !errors.Is(err, syscall.EIO) {
		t.Errorf("got %v", err)
	}
}

func TestClientHonoursItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	_, _, end := scripted(ctx, t, &Client{}, &Request{})
	cancel()
	equal(t, await(t, end).err, context.Canceled)
}

func TestStockServerIsSentNoSignal(t *testing.T) {
	signals, raised := make(chan os.Signal), make(chan syscall.Signal)
	client := &Client{Stdin: StdinOnce, Signals: signals, Raise: func(sig syscall.Signal) { raised <- sig }}
	server, _, end := scripted(t.Context(), t, client, &Request{})
	for _, sig := range []syscall.Signal{syscall.SIGINT, syscall.SIGTSTP} {
		signals <- sig
		equal(t, await(t, raised), sig)
		server.say("1text")
	}
	server.say("X0")
	equal(t, await(t, end), ending{})
	server.expectEnd()
}

func TestSignalDoesNotWaitBehindUnreadOutput(t *testing.T) {
	signals, raised := make(chan os.Signal), make(chan syscall.Signal)
	unread, stdout := io.Pipe()
	defer unread.Close()
	server, _, _ := scripted(t.Context(), t, &Client{Signals: signals, Raise: func(sig syscall.Signal) { raised <- sig }}, &Request{Stdout: stdout})
	server.say("B", "1text")
	_, err := unread.Read(make([]byte, 1))
	check(t, err)
	signals <- syscall.SIGTSTP
	server.expect("KSIGTSTP")
	equal(t, await(t, raised), syscall.SIGTSTP)
	server.expect("KSIGCONT")
}

func TestServerThatAnswersTooLateNeverBegins(t *testing.T) {
	listener, err := net.Listen("unix", t.TempDir()+"/s")
	if err != nil {
		t.Fatal(err)
	}
	gaveUp, arrived := make(chan struct{}), make(chan struct{})
	server := &Server{
		Decline: func(*Call) bool {
			close(arrived)
			<-gaveUp
			return false
		},
		Handler: HandlerFunc(func(context.Context, *Call) int {
			t.Error("the call has begun")
			return 0
		}),
	}
	go func() { _ = server.Serve(listener) }()
	conn, err := net.Dial("unix", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	// A copy keeps the connection open, so that only the client's refusal to read can stop the server.
	kept, _ := conn.(*net.UnixConn).File()
	defer kept.Close()
	_ = syscall.SetNonblock(int(kept.Fd()), true)
	_, err = (&Client{AnswerTimeout: 200 * time.Millisecond}).Run(t.Context(), conn, &Request{Command: "late", Dir: "/"})
	if !errors.Is(err, ErrNoAnswer) || !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("got %v", err)
	}
	<-arrived
	close(gaveUp)
	_ = server.Shutdown(t.Context())
}
