package fsop

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"

	"nailgun/protocol/fdmsg"
)

// wire spells a payload out of strings and 32-bit numbers.
func wire(fields ...any) (data []byte) {
	for _, field := range fields {
		if text, ok := field.(string); ok {
			data = append(data, text...)
		} else {
			data = binary.NativeEndian.AppendUint32(data, uint32(field.(int)))
		}
	}
	return data
}

var requests = []struct {
	call Call
	data []byte
}{
	{&Open{Flags: 1, Mode: 2, Path: "p\xff"}, wire("Open", 1, 2, "p\xff")},
	{&Stat{Narrow: true, NoFollow: true, Path: "p"}, wire("Stat", 1, "p")},
	{&Stat{Path: ""}, wire("St64", 0)},
	{&Readlink{Path: "p"}, wire("Rdlk", "p")},
	{&Chdir{"p"}, wire("Chdr", "p")},
	{&Getwd{}, wire("Gcwd")},
	{&List{Path: "p"}, wire("Dlst", "p")},
	{&Access{4, "p"}, wire("Accs", 4, "p")},
	{&Mkdir{0o755, "p"}, wire("Mkdr", 0o755, "p")},
	{&Chmod{0o600, "p"}, wire("Chmd", 0o600, "p")},
	{&Utimes{true, time.Unix(-1, 2000), time.Unix(3, 4000), "p"}, wire("Utim", 1, -1, 2, 3, 4, "p")},
	{&Rename{Old: "old", New: "n"}, wire("Renm", 1, "n", "old")},
	{&Link{Old: "old", New: "n"}, wire("Link", 1, "n", "old")},
	{&Symlink{Text: "text", New: "n"}, wire("Syml", 1, "n", "text")},
	{&Unlink{"p"}, wire("Unlk", "p")},
	{&Rmdir{"p"}, wire("Rmdr", "p")},
	{&Connect{7, "p"}, wire("Fcon", "p")},
	{&Bind{7, "p"}, wire("Fbnd", "p")},
	{&Exec{Slot: 9, Path: "cmd", Args: []string{"a", ""}}, wire("Exec", 9, 3, "cmd", 2, 1, "a", 0)},
	{&Fork{}, wire("Fork")},
}

func TestRequestsHaveTheSpecifiedLayout(t *testing.T) {
	for _, r := range requests {
		if got := encode(r.call.request, 100, syscall.E2BIG); string(got.Data) != string(r.data) || got.err != nil {
			t.Errorf("%+v is sent as %q, %v", r.call, got.Data, got.err)
		}
		if got, err := ParseRequest(fdmsg.Message{Data: r.data, FDs: []int{7}}); !reflect.DeepEqual(got, r.call) {
			t.Errorf("%q is read as %+v, %v", r.data, got, err)
		}
	}
}

func TestMalformedRequests(t *testing.T) {
	for _, data := range [][]byte{
		nil, wire("Op"), wire("Open", 0), wire("Rdlk", "a\x00b"), wire("Gcwd", "x"), wire("Fcon", "no descriptor"),
		wire("Renm", 9, "short"), wire("Renm", -1, "negative"), wire("Utim", 0, 0, 1000000, 0, 0, "p"),
		wire("Exec", 3, 1, "c", 1<<30), wire("Exec", 3, 1, "c", -1), wire("Exec", 3, 1, "c", 1, 1, "\x00"),
		wire("Exec", 3, 1, "c", 0, "more"),
	} {
		if _, err := ParseRequest(fdmsg.Message{Data: data}); !errors.Is(err, syscall.EINVAL) {
			t.Errorf("%q: %v", data, err)
		}
	}
	if _, err := ParseRequest(fdmsg.Message{Data: wire("Nope")}); !errors.Is(err, syscall.ENOSYS) {
		t.Errorf("an unknown call: %v", err)
	}
}

func TestStatPast32Bits(t *testing.T) {
	epoch := time.Unix(0, 0)
	for _, c := range []struct {
		info Info
		want []byte
	}{
		{Info{Dev: 1<<40 + 1, Ino: 1<<40 + 2, Atime: epoch, Mtime: epoch, Ctime: epoch}, wire("RSta", 1, 2, strings.Repeat("\x00", 44))},
		{Info{Size: 1 << 31, Atime: epoch, Mtime: epoch, Ctime: epoch}, wire("Fail", int(syscall.EOVERFLOW))},
		{Info{Atime: epoch, Mtime: time.Unix(1<<31, 0), Ctime: epoch}, wire("Fail", int(syscall.EOVERFLOW))},
	} {
		if got, _ := Reply(&Stat{Narrow: true, Info: c.info}, nil); string(got.Data) != string(c.want) {
			t.Errorf("%+v gives %q", c.info, got.Data)
		}
	}
}

// scripted returns a client whose broker has sent these replies and no more.
func scripted(t *testing.T, replies ...[]byte) *Client {
	t.Helper()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		t.Fatal(err)
	}
	client, clientErr := NewClient(os.NewFile(uintptr(fds[0]), "client"))
	broker, err := fdmsg.NewConn(os.NewFile(uintptr(fds[1]), "broker"))
	for _, reply := range replies {
		err = errors.Join(err, broker.Send(fdmsg.Message{Data: reply}))
	}
	if err := errors.Join(err, clientErr, syscall.Shutdown(fds[1], syscall.SHUT_WR)); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		client.Close()
		broker.Close()
	})
	return client
}

func TestClientFallsBackToStatOnce(t *testing.T) {
	narrow := wire("RSta", 1, 2, 0o100644, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13)
	client := scripted(t, wire("Fail", int(syscall.ENOSYS)), narrow, narrow)
	for range 2 {
		want := Info{1, 2, 0o100644, 4, 5, 6, 7, 8, 9, 10, time.Unix(11, 0), time.Unix(12, 0), time.Unix(13, 0)}
		if got, err := client.Stat("p"); got != want {
			t.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestClientErrors(t *testing.T) {
	client := scripted(t, wire("Fail", int(syscall.ENOENT)))
	for _, c := range []struct {
		path string
		want error
	}{
		{"a\x00b", syscall.EINVAL}, {strings.Repeat("x", fdmsg.DefaultMaxSize), syscall.E2BIG},
		{"p", fs.ErrNotExist}, {"p", ErrHungUp},
	} {
		err := client.Unlink(c.path)
		if onPath, ok := errors.AsType[*fs.PathError](err); !ok || onPath.Path != c.path || !errors.Is(err, c.want) {
			t.Errorf("got %.80v, want %v", err, c.want)
		}
	}
	for _, reply := range [][]byte{wire("ROpn"), wire("Fail", 0), wire("RSuc"), nil} {
		if _, err := scripted(t, reply).Open("p", 0, 0); err == nil || !strings.Contains(err.Error(), "malformed reply") {
			t.Errorf("%q: %v", reply, err)
		}
	}
}

func FuzzRequests(f *testing.F) {
	for _, r := range requests {
		f.Add(r.data)
	}
	f.Add(wire("RDls", 1, 8, 1, "a"))
	f.Fuzz(func(t *testing.T, data []byte) {
		m := fdmsg.Message{Data: data, FDs: []int{7}}
		for _, r := range requests {
			_, _ = decode(m, newCall(string(r.data[:tagSize])).reply) // a client must survive any reply too
		}
		call, err := ParseRequest(m)
		if err != nil {
			if !errors.Is(err, syscall.EINVAL) && !errors.Is(err, syscall.ENOSYS) {
				t.Fatal(err)
			}
			return
		}
		again := encode(call.request, len(data), syscall.E2BIG)
		if same, err := ParseRequest(again.Message); again.err != nil || !reflect.DeepEqual(same, call) {
			t.Fatalf("%+v came back as %+v: %v, %v", call, same, again.err, err)
		}
	})
}
