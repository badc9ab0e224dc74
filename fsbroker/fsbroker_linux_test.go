package fsbroker_test

import (
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"nailgun/internal/ngtest"
	"nailgun/protocol/fsop"
)

func TestBrokerServesAClientInAnotherLanguage(t *testing.T) {
	ngtest.Need(t, "python3")
	w := ngtest.NewUserWorld(t)
	got := w.Run("fsbroker", "serve", "--rw", ".:/work", "--ro", "/bin", "--", "python3", w.Fixture("test_client.py"))
	ngtest.Equal(t, got, ngtest.Result{Stdout: "ok\n"})
}

func TestBrokerFileCommands(t *testing.T) {
	w := ngtest.NewUserWorld(t)
	w.Write("a, b:c \xff/old", "old\n")
	got := w.Run("fsbroker", "serve", "--rw", "a, b:c \xff:/w", "--ro", "/bin", "--cwd", "/w", "--", "sh", "-ec", `
		umask 077
		fsbroker mkdir d e
		fsbroker cat old | fsbroker put d/new
		echo more | fsbroker put -a d/new
		fsbroker mv d/new moved
		fsbroker ln moved hard
		fsbroker ln -s hard soft
		fsbroker rm old e
		fsbroker ls
		fsbroker readlink soft
		fsbroker cat soft
		fsbroker stat -L soft | cut -d' ' -f2,5,7
		fsbroker stat soft | cut -c1
		fsbroker exec /bin/echo -n --help me
		fsbroker cat /etc/passwd moved d`)
	ngtest.Equal(t, got, ngtest.Result{
		Stdout: "d\nhard\nmoved\nsoft\nhard\nold\nmore\n2 9 soft\nL\n--help meold\nmore\n",
		Stderr: "fsbroker: open /etc/passwd: no such file or directory\nfsbroker: open d: is a directory\n", Code: 1,
	})
	ngtest.Equal(t, w.Read("a, b:c \xff/moved"), "old\nmore\n")
}

func TestBrokerOnASocket(t *testing.T) {
	w := ngtest.NewUserWorld(t)
	w.Write("file", "content")
	b := w.ServeBroker("--rw", ".:/w", "--ro", ngtest.BinDir()+":/bin", "--log", w.Root+"/log")
	ngtest.Equal(t, w.Must("nailgun", "fsbroker", "cat", "--socket", b.Socket, "w/file"), "content")
	ngtest.Fails(t, w.Run("fsbroker", "mv", "--socket", b.Socket, "/w/a\xff\n", "/w/b"), 1, `rename "/w/a\xff\n": no such file`)
	ngtest.Equal(t, strings.Join(w.BrokerLog(w.Root+"/log"), "|"), `Open w/file ok|Renm /w/a\xff\n /w/b ENOENT`)

	script := w.Write("script", "#!/bin/nailgun fsbroker\n")
	ngtest.Fails(t, w.Run("fsbroker", "exec", "--socket", b.Socket, script), 127, "no such file")
	ngtest.Fails(t, w.Run("fsbroker", "exec", "--socket", b.Socket, "/w/file"), 126, "permission denied")
	ngtest.Equal(t, w.Must("fsbroker", "exec", "--socket", b.Socket, "/bin/fsbroker", "ls"), "bin\nw\n")

	ngtest.Fails(t, w.Run("fsbroker", "serve", "--listen", b.Socket), 1, "already listening")
	ngtest.Check(t, b.Process.Signal(syscall.SIGTERM))
	ngtest.Equal(t, b.Wait().Code, 0)
	ngtest.Fails(t, w.Run("fsbroker", "ls", "--socket", b.Socket), 1, "cannot reach the broker", "no such file")
}

func TestBrokerAdmitsByUID(t *testing.T) {
	if os.Getuid() != 0 {
		t.Skip("only root can be a second user")
	}
	w := ngtest.NewUserWorld(t)
	w.Write("file", "content")
	owner := w.In(".")
	owner.User = nil
	b := owner.ServeBroker("--ro", "file:/file", "--allow-uid", "1", "--log", w.Root+"/log")
	ngtest.Fails(t, w.Run("fsbroker", "cat", "--socket", b.Socket, "file"), 1, "closed the connection", "--allow-uid")
	ngtest.Contains(t, w.Read(w.Root+"/log"), "uid 65534 is not allowed")
	w.User = &syscall.Credential{Uid: 1, Gid: 1}
	ngtest.Equal(t, w.Must("fsbroker", "cat", "--socket", b.Socket, "file"), "content")
}

func TestBrokerSocketActivation(t *testing.T) {
	ngtest.Need(t, "systemd-socket-activate")
	w := ngtest.NewUserWorld(t)
	w.Write("file", "content")
	socket := w.Root + "/activated.sock"
	w.StartBroker(socket, w.Command("systemd-socket-activate", "-E", "GORACE", "-l", socket, ngtest.BinDir()+"/fsbroker", "serve", "--ro", "file:/file"))
	ngtest.Equal(t, w.Must("fsbroker", "cat", "--socket", socket, "file"), "content")
}

func TestBrokerExitsAsItsCommandDoes(t *testing.T) {
	w := ngtest.NewWorld(t)
	ngtest.Equal(t, w.Feed("in", "fsbroker", "serve", "--", "sh", "-c", "cat; exit 7"), ngtest.Result{Stdout: "in", Code: 7})
	ngtest.Equal(t, w.Run("fsbroker", "serve", "--", "sh", "-c", "kill -TERM $$"), ngtest.Result{Code: -int(syscall.SIGTERM)})
	ngtest.Fails(t, w.Run("fsbroker", "serve", "--", "no-such-command"), 127, "no-such-command")
}

func TestBrokerUsageErrors(t *testing.T) {
	w := ngtest.NewWorld(t)
	ngtest.Fails(t, w.Run("fsbroker", "serve", "--ro", "missing", "--", "true"), 1, `cannot grant "missing": no such file`)
	ngtest.Fails(t, w.Run("fsbroker", "serve", "--ro", "."), 1, "either a socket or a command", "hint:")
	ngtest.Fails(t, w.Run("fsbroker", "serve", "--cwd", "/usr", "--", "true"), 1, `cannot start in "/usr"`)
	ngtest.Fails(t, w.Run("fsbroker", "serve", "--log", "no/log", "--", "true"), 1, "cannot keep a log")
	ngtest.Fails(t, w.Run("fsbroker", "serve", "--log", "/dev/full", "--", "fsbroker", "ls"), 0, "the log is incomplete")
	ngtest.Fails(t, w.Run("fsbroker", "ls"), 1, "no broker", "--socket")
	ngtest.Fails(t, w.In(".", "COMM_FD=x").Run("fsbroker", "ls"), 1, `COMM_FD="x"`)
	ngtest.Fails(t, w.In(".", "COMM_FD=99").Run("fsbroker", "ls"), 1, "COMM_FD=99: bad file descriptor")
}

func TestBrokerSurvivesRunningOutOfDescriptors(t *testing.T) {
	w := ngtest.NewWorld(t)
	w.Write("file", "content")
	b := w.ServeBroker("--ro", "file:/file")
	client, err := fsop.Dial(b.Socket)
	ngtest.Check(t, err)
	defer client.Close()
	ngtest.Check(t, client.Access("file", 0))
	ngtest.Check(t, unix.Prlimit(b.Process.Pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 32, Max: 32}, nil))
	var crowd []io.Closer
	ngtest.Eventually(t, "the broker has no descriptor left", func() bool {
		// The crowd grows, since the descriptors that one Open holds for a moment are free for the next.
		conn, err := net.Dial("unix", b.Socket)
		ngtest.Check(t, err)
		crowd = append(crowd, conn)
		file, err := client.Open("file", os.O_RDONLY, 0)
		file.Close()
		return errors.Is(err, syscall.EMFILE)
	})
	for _, conn := range crowd {
		conn.Close()
	}
	ngtest.Eventually(t, "the broker serves again", func() bool {
		return w.Run("fsbroker", "cat", "--socket", b.Socket, "file").Stdout == "content" && client.Access("file", 0) == nil
	})
}
