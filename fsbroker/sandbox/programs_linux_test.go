package sandbox_test

import (
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/creack/pty"

	"nailgun/internal/ngtest"
)

// programWords returns the words that run a group of checks from test_programs.py.
func (y yard) programWords(flags []string, args ...string) []string {
	y.Fixture("test_threats.py")
	return y.confined(flags, append([]string{"python3", "-B", y.Fixture("test_programs.py")}, args...)...)
}

func (y yard) program(flags []string, args ...string) {
	y.T.Helper()
	ngtest.Equal(y.T, y.Run("fsbroker", y.programWords(flags, args...)...), ngtest.Result{})
}

func TestSandboxHasPrivateDirectories(t *testing.T) {
	ngtest.Slow(t)
	inYards(t, func(t *testing.T, y yard) {
		y.Write(y.Getenv("XDG_CACHE_HOME")+"/outside", "")
		y.program([]string{"--tmp", "scratch"}, "private_directories")
		ngtest.Equal(t, y.Must("ls", "-A", y.Getenv("TMPDIR"), y.Getenv("XDG_CACHE_HOME")),
			fmt.Sprintf("%s:\noutside\n\n%s:\n", y.Getenv("XDG_CACHE_HOME"), y.Getenv("TMPDIR")))
	})
}

func TestSandboxShowsGrantsInPrivateDirectories(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	cache := w.Getenv("XDG_CACHE_HOME")
	w.Write(cache+"/a/file", "a\n")
	w.Write(cache+"/b/file", "b\n")
	const script = `cd "$XDG_CACHE_HOME"; : >new; ls; cat */file`
	ngtest.Equal(t, w.Must("fsbroker", "run", "--ro", cache+"/a", "--", "sh", "-ec", script), "a\nnew\na\n")
	ngtest.Equal(t, w.Must("ls", cache), "a\nb\n")
	ngtest.Equal(t, w.Must("fsbroker", "run", "--rw", w.Root, "--", "sh", "-ec", script), "a\nb\nnew\na\nb\n")
	ngtest.Equal(t, w.Must("ls", cache), "a\nb\nnew\n")
	// Where the real directories are read-only, TMPDIR still names one that is not.
	w.Must("fsbroker", "run", "--ro", "/", "--", "mktemp")
}

func TestSandboxMakesTerminals(t *testing.T) {
	inYards(t, func(t *testing.T, y yard) {
		master, foreign, err := pty.Open()
		ngtest.Check(t, err)
		defer master.Close()
		defer foreign.Close()
		y.Own(foreign.Name())
		y.program(nil, "terminals", foreign.Name())
	})
}

func TestSandboxShowsTheSystem(t *testing.T) {
	inYards(t, func(_ *testing.T, y yard) {
		y.program(nil, append([]string{"system"}, strings.Fields(y.Must("ls", "-A", "/sys/fs/cgroup"))...)...)
	})
}

func TestSandboxAnswersAsTheKernel(t *testing.T) {
	inYards(t, func(_ *testing.T, y yard) { y.program(nil, "kernel_answers") })
}

func TestSandboxHides(t *testing.T) {
	inYards(t, func(t *testing.T, y yard) {
		y.leftToSupervisor().program([]string{"--hide", "rw/file", "--hide", "rw/deep/kept", "--hide", "rw/no/such"}, "hiding")
		ngtest.Equal(t, y.Read("rw/file"), "file")
		ngtest.Equal(t, y.Must("fsbroker", "run", "--rw", ".", "--hide", "rw", "--ro", "rw/deep", "--", "ls", "rw"), "deep\n")
	})
}

func TestSandboxLoopback(t *testing.T) {
	inYards(t, func(t *testing.T, y yard) {
		outside, err := net.Listen("tcp", "127.0.0.1:0")
		ngtest.Check(t, err)
		defer outside.Close()
		words := y.programWords([]string{"--loopback"}, "loopback", strconv.Itoa(outside.Addr().(*net.TCPAddr).Port))
		cmd := y.Command("fsbroker", words...)
		if y.engine == "supervisor" {
			shared := slices.Concat(withoutNamespaces(t), []string{"fsbroker"}, words)
			cmd = y.Command(shared[0], shared[1:]...)
		}
		stdin, next, wait := startWithLines(y.World, cmd)
		// The program checks that it never gets this connection.
		port := next()
		if y.engine == "supervisor" { // under mounts, that port is another network's
			conn, err := net.Dial("tcp", "127.0.0.1:"+port)
			ngtest.Check(t, err)
			defer conn.Close()
		}
		stdin.Close()
		ngtest.Equal(t, next(), "")
		ngtest.Equal(t, wait().Code, 0)
	})
}

func TestSandboxLetsRootIntoAnotherUsersTree(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	if os.Getuid() != 0 {
		t.Skip("only root has such rights")
	}
	ngtest.Check(t, os.Chmod(w.Write("theirs/tool", "#!/bin/sh\necho ran\n"), 0o700))
	ngtest.Check(t, os.Chmod(w.Path("theirs"), 0o700))
	root := ngtest.NewWorld(t)
	ngtest.Equal(t, root.Must("fsbroker", "run", "--ro", w.Path("theirs"), "--", "sh", "-ec", `cd "$0"; ./tool`, w.Path("theirs")), "ran\n")
}

func TestSandboxPassesNamedDescriptors(t *testing.T) {
	ngtest.Need(t, "bash")
	w := ngtest.NewSandboxWorld(t)
	const script = `exec 7< <(echo secret); fsbroker run -- sh -c 'cat "$0" "${1#*=}"; test ! -e /dev/fd/$((3+4))' <(echo a) --file=<(echo b)`
	ngtest.Equal(t, w.Must("bash", "-c", script), "a\nb\n")
}

func TestSandboxFlagsForPathsAndVariables(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	w.Write("top/kept", "kept\n")
	w.Mkdir("top/.hg")
	w.Write("top/sub/file", "")
	sub := w.In("top/sub", "SECRET=s", "WANTED=w")
	ngtest.Equal(t, sub.Must("fsbroker", "run", "--project", "--ro", "kept", "--ro-try", "no", "--rw-try", "kept/no", "--", "cat", "../kept"), "kept\n")
	ngtest.Fails(t, sub.Run("fsbroker", "run", "--rw", ".", "--ro-try", "file", "--", "rm", "file"), 1, "cannot remove")
	// A repository in the home directory is no project.
	ngtest.Equal(t, sub.In(".", "HOME="+w.Path("top")).Must("fsbroker", "run", "--project", "--ro", ".", "--", "ls", ".."), "sub\n")
	ngtest.Equal(t, sub.Must("fsbroker", "run", "--clean-env", "--env", "WANTED", "--env", "SET=a=b", "--", "sh", "-c", `echo "$SECRET,$WANTED,$SET,$LANG"`),
		",w,a=b,C.UTF-8\n")
	ngtest.Fails(t, sub.Run("fsbroker", "run", "--env", "=x", "--", "true"), 1, "names no variable")
}
