package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"nailgun/protocol/fsop"
)

// A broker is a running "fsbroker serve".
type broker struct {
	socket  string
	process *os.Process
	wait    func() result
}

func (w *world) serveBroker(flags ...string) broker {
	w.t.Helper()
	socket := w.root + "/broker.sock"
	return w.startBroker(socket, w.command("fsbroker", append([]string{"serve", "--listen", socket}, flags...)...))
}

// startBroker waits for a first line that says where the command listens.
func (w *world) startBroker(socket string, cmd *exec.Cmd) broker {
	w.t.Helper()
	stderr, theirs, err := os.Pipe()
	check(w.t, err)
	cmd.Stderr = theirs
	wait := sync.OnceValue(w.start(cmd))
	theirs.Close()
	w.t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		wait()
		stderr.Close()
	})
	if line, _ := bufio.NewReader(stderr).ReadString('\n'); !strings.Contains(line, "istening on "+socket) {
		w.t.Fatalf("the broker said %q", line)
	}
	return broker{socket, cmd.Process, wait}
}

// fixture copies a file of testdata to where the world's user can read it.
func (w *world) fixture(name string) string {
	w.t.Helper()
	content, err := os.ReadFile("testdata/" + name)
	check(w.t, err)
	return w.write(w.root+"/fixtures/"+name, string(content))
}

// brokerLog returns the lines of a log as "call path new result".
func (w *world) brokerLog(name string) (lines []string) {
	w.t.Helper()
	for line := range strings.Lines(w.read(name)) {
		var entry struct{ Time, Call, Path, New, Result string }
		check(w.t, json.Unmarshal([]byte(line), &entry))
		contains(w.t, entry.Time, "T")
		lines = append(lines, strings.Join(strings.Fields(fmt.Sprintln(entry.Call, entry.Path, entry.New, entry.Result)), " "))
	}
	return lines
}

func TestBrokerServesAClientInAnotherLanguage(t *testing.T) {
	need(t, "python3")
	w := newUserWorld(t)
	got := w.run("fsbroker", "serve", "--rw", ".:/work", "--ro", "/bin", "--", "python3", w.fixture("fsbroker/test_client.py"))
	equal(t, got, result{stdout: "ok\n"})
}

func TestBrokerFileCommands(t *testing.T) {
	w := newUserWorld(t)
	w.write("a, b:c \xff/old", "old\n")
	got := w.run("fsbroker", "serve", "--rw", "a, b:c \xff:/w", "--ro", "/bin", "--cwd", "/w", "--", "sh", "-ec", `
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
	equal(t, got, result{
		"d\nhard\nmoved\nsoft\nhard\nold\nmore\n2 9 soft\nL\n--help meold\nmore\n",
		"fsbroker: open /etc/passwd: no such file or directory\nfsbroker: open d: is a directory\n", 1,
	})
	equal(t, w.read("a, b:c \xff/moved"), "old\nmore\n")
}

func TestBrokerOnASocket(t *testing.T) {
	w := newUserWorld(t)
	w.write("file", "content")
	b := w.serveBroker("--rw", ".:/w", "--ro", binDir+":/bin", "--log", w.root+"/log")
	equal(t, w.must("nailgun", "fsbroker", "cat", "--socket", b.socket, "w/file"), "content")
	fails(t, w.run("fsbroker", "mv", "--socket", b.socket, "/w/a\xff\n", "/w/b"), 1, `rename "/w/a\xff\n": no such file`)
	equal(t, strings.Join(w.brokerLog(w.root+"/log"), "|"), `Open w/file ok|Renm /w/a\xff\n /w/b ENOENT`)

	script := w.write("script", "#!/bin/nailgun fsbroker\n")
	fails(t, w.run("fsbroker", "exec", "--socket", b.socket, script), 127, "no such file")
	fails(t, w.run("fsbroker", "exec", "--socket", b.socket, "/w/file"), 126, "permission denied")
	equal(t, w.must("fsbroker", "exec", "--socket", b.socket, "/bin/fsbroker", "ls"), "bin\nw\n")

	fails(t, w.run("fsbroker", "serve", "--listen", b.socket), 1, "already listening")
	check(t, b.process.Signal(syscall.SIGTERM))
	equal(t, b.wait().code, 0)
	fails(t, w.run("fsbroker", "ls", "--socket", b.socket), 1, "cannot reach the broker", "no such file")
}

func TestBrokerAdmitsByUID(t *testing.T) {
	if os.Getuid() != 0 {
		t.Skip("only root can be a second user")
	}
	w := newUserWorld(t)
	w.write("file", "content")
	owner := w.in(".")
	owner.user = nil
	b := owner.serveBroker("--ro", "file:/file", "--allow-uid", "1", "--log", w.root+"/log")
	fails(t, w.run("fsbroker", "cat", "--socket", b.socket, "file"), 1, "closed the connection", "--allow-uid")
	contains(t, w.read(w.root+"/log"), "uid 65534 is not allowed")
	w.user = &syscall.Credential{Uid: 1, Gid: 1}
	equal(t, w.must("fsbroker", "cat", "--socket", b.socket, "file"), "content")
}

func TestBrokerSocketActivation(t *testing.T) {
	need(t, "systemd-socket-activate")
	w := newUserWorld(t)
	w.write("file", "content")
	socket := w.root + "/activated.sock"
	w.startBroker(socket, w.command("systemd-socket-activate", "-E", "GORACE", "-l", socket, binDir+"/fsbroker", "serve", "--ro", "file:/file"))
	equal(t, w.must("fsbroker", "cat", "--socket", socket, "file"), "content")
}

func TestBrokerExitsAsItsCommandDoes(t *testing.T) {
	w := newWorld(t)
	equal(t, w.feed("in", "fsbroker", "serve", "--", "sh", "-c", "cat; exit 7"), result{stdout: "in", code: 7})
	equal(t, w.run("fsbroker", "serve", "--", "sh", "-c", "kill -TERM $$"), result{code: -int(syscall.SIGTERM)})
	fails(t, w.run("fsbroker", "serve", "--", "no-such-command"), 127, "no-such-command")
}

func TestBrokerUsageErrors(t *testing.T) {
	w := newWorld(t)
	fails(t, w.run("fsbroker", "serve", "--ro", "missing", "--", "true"), 1, `cannot grant "missing": no such file`)
	fails(t, w.run("fsbroker", "serve", "--ro", "."), 1, "either a socket or a command", "hint:")
	fails(t, w.run("fsbroker", "serve", "--cwd", "/usr", "--", "true"), 1, `cannot start in "/usr"`)
	fails(t, w.run("fsbroker", "serve", "--log", "no/log", "--", "true"), 1, "cannot keep a log")
	fails(t, w.run("fsbroker", "serve", "--log", "/dev/full", "--", "fsbroker", "ls"), 0, "the log is incomplete")
	fails(t, w.run("fsbroker", "ls"), 1, "no broker", "--socket")
	fails(t, w.in(".", "COMM_FD=x").run("fsbroker", "ls"), 1, `COMM_FD="x"`)
	fails(t, w.in(".", "COMM_FD=99").run("fsbroker", "ls"), 1, "COMM_FD=99: bad file descriptor")
}

func TestBrokerSurvivesRunningOutOfDescriptors(t *testing.T) {
	w := newWorld(t)
	w.write("file", "content")
	b := w.serveBroker("--ro", "file:/file")
	client, err := fsop.Dial(b.socket)
	check(t, err)
	defer client.Close()
	check(t, client.Access("file", 0))
	check(t, unix.Prlimit(b.process.Pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 32, Max: 32}, nil))
	var crowd []io.Closer
	eventually(t, "the broker has no descriptor left", func() bool {
		// The crowd grows, since the descriptors that one Open holds for a moment are free for the next.
		conn, err := net.Dial("unix", b.socket)
		check(t, err)
		crowd = append(crowd, conn)
		file, err := client.Open("file", os.O_RDONLY, 0)
		file.Close()
		return errors.Is(err, syscall.EMFILE)
	})
	for _, conn := range crowd {
		conn.Close()
	}
	eventually(t, "the broker serves again", func() bool {
		return w.run("fsbroker", "cat", "--socket", b.socket, "file").stdout == "content" && client.Access("file", 0) == nil
	})
}
