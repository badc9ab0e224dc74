package fdmsg

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// connect returns a Conn and the peer's raw end. With SOCK_SEQPACKET, each write is exactly one read.
func connect(t testing.TB, kind int) (*Conn, int) {
	t.Helper()
	fds, err := unix.Socketpair(unix.AF_UNIX, kind|unix.SOCK_CLOEXEC, 0)
	check(t, err)
	conn, err := NewConn(os.NewFile(uintptr(fds[0]), "test"))
	check(t, err)
	t.Cleanup(func() {
		conn.Close()
		unix.Close(fds[1])
	})
	return conn, fds[1]
}

func header(size, count uint32) []byte {
	return binary.NativeEndian.AppendUint32(binary.NativeEndian.AppendUint32([]byte("MSG!"), size), count)
}

func frame(payload string, count uint32) []byte {
	return slices.Concat(header(uint32(len(payload)), count), []byte(payload), make([]byte, -len(payload)&3))
}

// numbered returns descriptors that can be told apart by the size of their files.
func numbered(t testing.TB, count int) (fds []int) {
	t.Helper()
	for i := range count {
		fd, err := unix.MemfdCreate("numbered", unix.MFD_CLOEXEC)
		check(t, err)
		t.Cleanup(func() { unix.Close(fd) })
		check(t, unix.Ftruncate(fd, int64(i)))
		fds = append(fds, fd)
	}
	return fds
}

func expect(t *testing.T, conn *Conn, payload string, numbers ...int64) {
	t.Helper()
	m, err := conn.Receive()
	check(t, err)
	defer m.Close()
	var got []int64
	for _, fd := range m.FDs {
		var stat unix.Stat_t
		check(t, unix.Fstat(fd, &stat))
		got = append(got, stat.Size)
		if flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); flags != unix.FD_CLOEXEC {
			t.Error("a received descriptor would be inherited")
		}
	}
	if string(m.Data) != payload || !slices.Equal(got, numbers) {
		t.Fatalf("got %q with %v, want %q with %v", m.Data, got, payload, numbers)
	}
}

func TestManyMessagesSplitAtAnyByte(t *testing.T) {
	stream := slices.Concat(frame("hello", 1), frame("", 0), frame("four", 2), frame("x", 0))
	fds := numbered(t, 3)
	for cut := 1; cut <= len(stream); cut++ {
		conn, peer := connect(t, unix.SOCK_SEQPACKET)
		check(t, unix.Sendmsg(peer, stream[:cut], unix.UnixRights(fds...), nil, 0))
		check(t, unix.Sendmsg(peer, stream[cut:], nil, nil, 0))
		check(t, unix.Shutdown(peer, unix.SHUT_WR))
		expect(t, conn, "hello", 0)
		expect(t, conn, "")
		expect(t, conn, "four", 1, 2)
		expect(t, conn, "x")
		if _, err := conn.Receive(); err != io.EOF { //nolint:errorlint // it must be that very value
			t.Fatalf("cut at %d: %v", cut, err)
		}
	}
}

func TestSendWritesTheSpecifiedBytes(t *testing.T) {
	conn, peer := connect(t, unix.SOCK_STREAM)
	check(t, conn.Send(Message{Data: []byte("hello"), FDs: numbered(t, 1)}))
	got := make([]byte, 64)
	n, err := unix.Read(peer, got)
	check(t, err)
	if want := append(header(5, 1), "hello\x00\x00\x00"...); !bytes.Equal(got[:n], want) {
		t.Errorf("got %q, want %q", got[:n], want)
	}
	if conn.Send(Message{FDs: numbered(t, MaxFDs+1)}) == nil {
		t.Error("too many descriptors were sent")
	}
}

func TestLargestMessage(t *testing.T) {
	conn, peer := connect(t, unix.SOCK_STREAM)
	copied, err := unix.FcntlInt(uintptr(peer), unix.F_DUPFD_CLOEXEC, 0)
	check(t, err)
	sender, err := NewConn(os.NewFile(uintptr(copied), "sender"))
	check(t, err)
	defer sender.Close()
	payload, fds := bytes.Repeat([]byte("0123456789abcdef"), DefaultMaxSize/16), numbered(t, MaxFDs)
	sent := make(chan error)
	go func() { sent <- sender.Send(Message{payload, fds}) }()
	expect(t, conn, string(payload), 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)
	check(t, <-sent)
}

func TestBrokenFrames(t *testing.T) {
	for name, stream := range map[string][]byte{
		"wrong magic":          []byte("GET / HTTP/1.0\r\n"),
		"too large":            header(DefaultMaxSize+1, 0),
		"negative size":        header(1<<32-1, 0),
		"too many descriptors": header(0, MaxFDs+1),
		"missing descriptor":   frame("x", 1),
		"cut header":           []byte("MSG"),
		"cut padding":          frame("x", 0)[:13],
	} {
		conn, peer := connect(t, unix.SOCK_STREAM)
		check(t, unix.Sendmsg(peer, stream, nil, nil, 0))
		check(t, unix.Shutdown(peer, unix.SHUT_WR))
		if _, err := conn.Receive(); !errors.Is(err, ErrFrame) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestUnclaimedDescriptorsAreBoundedAndClosed(t *testing.T) {
	conn, peer := connect(t, unix.SOCK_SEQPACKET)
	r, w, err := os.Pipe()
	check(t, err)
	defer r.Close()
	for range 2 {
		check(t, unix.Sendmsg(peer, frame("x", 0), unix.UnixRights(slices.Repeat([]int{int(w.Fd())}, 200)...), nil, 0))
	}
	check(t, w.Close())
	expect(t, conn, "x")
	if _, err := conn.Receive(); !errors.Is(err, ErrFrame) {
		t.Errorf("got %v", err)
	}
	check(t, conn.Close())
	_, err = io.ReadAll(r) // it ends once every copy is closed
	check(t, err)
}

func TestPeersOwnSocketDoesNotKeepTheStreamOpen(t *testing.T) {
	for _, stream := range [][]byte{frame("x", 0), frame("x", 1)[:headerSize]} {
		fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
		check(t, err)
		conn, err := NewConn(os.NewFile(uintptr(fds[0]), "test"))
		check(t, err)
		conn.hold = time.Millisecond
		check(t, errors.Join(unix.Sendmsg(fds[1], stream, unix.UnixRights(fds[1]), nil, 0), unix.Close(fds[1])))
		for err == nil {
			_, err = conn.Receive()
		}
		if !errors.Is(err, ErrFrame) {
			t.Errorf("%q: %v", stream, err)
		}
		check(t, conn.Close())
	}
}

func FuzzFrames(f *testing.F) {
	f.Add(slices.Concat(frame("hello", 0), frame("", 0)), uint8(5))
	f.Add(frame("x", 1), uint8(1))
	f.Add(header(1<<31, 0), uint8(200))
	f.Fuzz(func(t *testing.T, stream []byte, piece uint8) {
		conn, peer := connect(t, unix.SOCK_SEQPACKET)
		stream = stream[:min(len(stream), 64*(int(piece)+1))] // all of it must fit in the socket
		for part := range slices.Chunk(stream, int(piece)+1) {
			check(t, unix.Sendmsg(peer, part, nil, nil, 0))
		}
		check(t, unix.Shutdown(peer, unix.SHUT_WR))
		for {
			m, err := conn.Receive()
			if err != nil {
				if errors.Is(err, ErrFrame) == (len(stream) == 0) {
					t.Fatalf("%v with %q left", err, stream)
				}
				return
			}
			again := frame(string(m.Data), 0)
			if !bytes.HasPrefix(stream, again[:headerSize+len(m.Data)]) {
				t.Fatalf("%q came out of %q", m.Data, stream)
			}
			stream = stream[len(again):]
		}
	})
}
