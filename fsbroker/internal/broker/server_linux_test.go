package broker

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/protocol/fdmsg"
	"nailgun/protocol/fsop"
)

func rawConn(t *testing.T, server *Server) (*fdmsg.Conn, *os.File) {
	t.Helper()
	socket, err := server.Connect()
	check(t, err)
	conn, err := fdmsg.NewConn(socket)
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn, socket
}

func wantFail(t *testing.T, conn *fdmsg.Conn, request fdmsg.Message, errno unix.Errno) {
	t.Helper()
	check(t, conn.Send(request))
	got, err := conn.Receive()
	if want, _ := fsop.Reply(nil, errno); err != nil || string(got.Data) != string(want.Data) {
		t.Errorf("%.20q: got %q, %v; want %v", request.Data, got.Data, err, errno)
	}
}

func (s *Server) connections() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.sessions)
}

// keepsDescriptors expects the descriptors that a piece of work opens, at both ends, to be closed in the end.
func keepsDescriptors(t *testing.T, server *Server, work func(t *testing.T)) {
	t.Helper()
	check(t, second(newClient(t, server).Getwd())) // the runtime's poller has started after this
	before, connections := countDescriptors(t), server.connections()
	t.Run("work", work)
	eventually(t, "the connections and descriptors are closed", func() bool {
		return server.connections() == connections && countDescriptors(t) <= before
	})
}

func TestBadRequestsCostOnlyTheirConnection(t *testing.T) {
	server := newServer(t, plant(t, "file"), ro("."))
	bystander := newClient(t, server)
	keepsDescriptors(t, server, func(t *testing.T) {
		conn, socket := rawConn(t, server)
		surplus := slices.Repeat([]int{newSocket(t)}, fdmsg.MaxFDs)
		wantFail(t, conn, fdmsg.Message{Data: []byte("Nope"), FDs: surplus}, unix.ENOSYS)
		wantFail(t, conn, fdmsg.Message{Data: []byte("Open")}, unix.EINVAL)
		wantFail(t, conn, fdmsg.Message{Data: []byte("Rdlkfile\x00")}, unix.EINVAL)
		wantFail(t, conn, fdmsg.Message{Data: []byte("Fconmissing"), FDs: surplus}, unix.ENOENT)
		wantFail(t, conn, fdmsg.Message{Data: append([]byte("Rdlk"), slices.Repeat([]byte("x"), fdmsg.DefaultMaxSize-4)...)}, unix.ENAMETOOLONG)
		check(t, unix.Sendmsg(int(socket.Fd()), []byte("not a frame."), unix.UnixRights(surplus...), nil, 0))
		wantErr(t, second(conn.Receive()), io.EOF)
	})
	wantContent(t, bystander, "file", "file")
}

// awaitBlockedOpen waits until a thread of this process sleeps in an open.
func awaitBlockedOpen(t *testing.T) {
	t.Helper()
	eventually(t, "an open blocks", func() bool {
		threads, _ := os.ReadDir("/proc/self/task")
		return slices.ContainsFunc(threads, func(thread os.DirEntry) bool {
			state, _ := os.ReadFile("/proc/self/task/" + thread.Name() + "/syscall")
			var number, dir, path, flags uint64
			_, _ = fmt.Sscanf(string(state), "%d 0x%x 0x%x 0x%x", &number, &dir, &path, &flags)
			return number == unix.SYS_OPENAT && flags&unix.O_NOCTTY != 0
		})
	})
}

func TestBlockedOpenHoldsUpNobody(t *testing.T) {
	server := newServer(t, plant(t, "file"), rw("."))
	check(t, unix.Mkfifo("fifo", 0o600))
	keepsDescriptors(t, server, func(t *testing.T) {
		c := newClient(t, server)
		read := make(chan string)
		start := func() *fsop.Client {
			reader, err := c.Fork()
			check(t, err)
			go func() {
				content, _ := slurp(reader, "fifo")
				read <- content
			}()
			awaitBlockedOpen(t)
			wantContent(t, c, "file", "file")
			return reader
		}
		reader := start()
		check(t, os.WriteFile("fifo", []byte("through"), 0))
		if got := <-read; got != "through" {
			t.Errorf("read %q", got)
		}
		reader.Close()
		start().Close()
		<-read
	})
	wantErr(t, second(os.OpenFile("fifo", os.O_WRONLY|unix.O_NONBLOCK, 0)), unix.ENXIO)
}

func TestClientThatNeverReadsHoldsUpNobody(t *testing.T) {
	server := newServer(t, plant(t, "file"), ro("."))
	keepsDescriptors(t, server, func(t *testing.T) {
		_, socket := rawConn(t, server)
		request := []byte("MSG!\x10\x00\x00\x00\x00\x00\x00\x00Dlst././././././")
		eventually(t, "the connection is full both ways", func() bool {
			var err error
			for err == nil {
				err = unix.Sendmsg(int(socket.Fd()), request, nil, nil, unix.MSG_DONTWAIT)
			}
			waiting, _ := unix.IoctlGetInt(int(socket.Fd()), unix.SIOCINQ)
			return err == unix.EAGAIN && waiting > 0
		})
		wantContent(t, newClient(t, server), "file", "file")
	})
}

func TestConnectionsAreLimited(t *testing.T) {
	var limit unix.Rlimit
	check(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
	server := newServer(t, "/", ro(plant(t)))
	keepsDescriptors(t, server, func(t *testing.T) {
		c := newClient(t, server)
		for {
			fork, err := c.ForkFile()
			if err != nil {
				break
			}
			defer fork.Close()
		}
		if limit.Cur < 3*maxConnections {
			t.Skip("descriptors ran out first")
		}
		wantErr(t, second(c.Fork()), unix.EMFILE)
		if got := server.connections(); got != maxConnections {
			t.Errorf("%d connections", got)
		}
	})
}

func TestForkCopiesTheWorkingDirectory(t *testing.T) {
	root := plant(t, "a/x", "b/x")
	c := serve(t, root+"/a", ro("."))
	fork, err := c.Fork()
	check(t, err)
	defer fork.Close()
	check(t, c.Chdir("../b"))
	wantContent(t, c, "x", "b/x")
	wantContent(t, fork, "x", "a/x")
}

func TestWorkingDirectoryThatIsLost(t *testing.T) {
	root := plant(t, "in/dir/x")
	c := serve(t, root+"/in/dir", rw("in"))
	check(t, os.Rename("in/dir", "out"))
	wantErr(t, second(c.Stat("x")), unix.ENOENT)
	wantErr(t, second(c.Getwd()), unix.ENOENT)

	check(t, c.Chdir(root+"/in"))
	name := strings.Repeat("n", unix.NAME_MAX)
	for c.Mkdir(name, 0o755) == nil {
		check(t, c.Chdir(name))
	}
	wantErr(t, second(c.Getwd()), unix.ENAMETOOLONG)
}

func TestConcurrentCallsAreNotCrossed(t *testing.T) {
	names := []string{"a", "b", "c", "d", "e", "f"}
	server := newServer(t, plant(t, names...), ro("."))
	keepsDescriptors(t, server, func(t *testing.T) {
		c := newClient(t, server)
		var callers sync.WaitGroup
		for _, name := range names {
			callers.Go(func() {
				for range 100 {
					wantContent(t, c, name, name)
					wantErr(t, second(c.Stat(name+"/x")), unix.ENOTDIR)
					wantNames(t, c, ".", names...)
				}
			})
		}
		callers.Wait()
	})
}

func TestLargeDirectory(t *testing.T) {
	const count = 100_000
	root := plant(t, "big/", "0", "1", "2", "3")
	for i := range count {
		check(t, os.Link(fmt.Sprint(i%4), fmt.Sprintf("big/%040d", i)))
	}
	entries, err := serve(t, root, ro("big")).List("big")
	check(t, err)
	seen := map[string]bool{}
	for _, entry := range entries {
		seen[entry.Name] = true
	}
	if len(entries) != count || len(seen) != count {
		t.Errorf("%d entries, %d different", len(entries), len(seen))
	}
}

func TestSt64KeepsEveryBit(t *testing.T) {
	c := serve(t, plant(t, "file"), ro("."))
	when := time.Unix(1<<31+5, 123456789)
	check(t, errors.Join(os.Truncate("file", 5<<30), os.Chtimes("file", when, when)))
	want, err := os.Stat("file")
	check(t, err)
	if got, err := c.Stat("file"); got.Size != 5<<30 || !got.Mtime.Equal(want.ModTime()) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestFS(t *testing.T) {
	plant(t, "tree/a", "tree/dir/b", "tree/empty/", "tree/link -> a", "single")
	c := serve(t, "/", ro("tree").at("/top/tree"), ro("single").at("/top/single"))
	check(t, fstest.TestFS(c.FS("/"), "top/tree/a", "top/tree/dir/b", "top/tree/link", "top/single"))
	check(t, fstest.TestFS(c.FS("/top/tree"), "a", "empty"))
	wantErr(t, second(fs.ReadFile(c.FS("/top"), "missing")), fs.ErrNotExist)
}
