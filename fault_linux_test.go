package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const (
	systemPython = "/usr/bin/python3"
	// Each of these nails notes that it ran, takes a moment, and prints its argument.
	napScript = "import sys, time\nwith open('ran', 'a') as f: f.write(sys.argv[1] + '\\n')\ntime.sleep(0.02)\nprint(sys.argv[1])\n"
	napShell  = `echo $0 >>ran; sleep 0.02; echo $0`
	napJava   = `import java.nio.file.*;
		public class Nap { public static void main(String[] a) throws Exception {
			Files.writeString(Path.of("ran"), a[0] + "\n", StandardOpenOption.CREATE, StandardOpenOption.APPEND);
			Thread.sleep(20); System.out.println(a[0]); } }`
)

func (w *world) defineNaps() {
	need(w.t, systemPython, "javac")
	w.write("nap.py", napScript)
	w.must("javac", w.write("classes/Nap.java", napJava))
	w.define("program", fmt.Sprintf("command = ['sh', '-c', '%s']", napShell))
	w.define("confined", fmt.Sprintf("command = ['sh', '-c', '%s']\nrw = ['.']", napShell))
	w.define("python", "command = ['"+systemPython+"', 'nap.py']")
	w.define("jvm", "command = ['java', '-cp', 'classes', 'Nap']")
}

func TestSoakKillAtRandomMoments(t *testing.T) {
	w := newWorld(t)
	w.defineNaps()
	s, random, id := w.serve(), rand.New(rand.NewPCG(1, 2)), 0
	call := func(nail string) (client *os.Process, wait func() (whole bool)) {
		id++
		name := fmt.Sprintf("call%d.", id)
		cmd := w.command("ng", nail, name)
		finish := w.start(cmd)
		return cmd.Process, func() bool {
			got := finish()
			if got.code == 0 && got.stdout != name+"\n" || got.code > 0 && got.stderr == "" || strings.Count(w.read("ran"), name) > 1 {
				t.Errorf("%s %s: %+v, and it ran %d times", nail, name, got, strings.Count(w.read("ran"), name))
			}
			return got.code == 0
		}
	}
	w.write("ran", "")
	for range sized(1, 15) {
		for _, nail := range []string{"program", "confined", "python", "jvm"} {
			for _, victim := range []string{"client", "children", "server"} {
				client, wait := call(nail)
				time.Sleep(time.Duration(random.IntN(30000)) * time.Microsecond)
				children := childrenOf(s.pid)
				// Children are the programs, supervisors and workers.
				for _, pid := range map[string][]int{"client": {client.Pid}, "children": children, "server": {s.pid}}[victim] {
					_ = syscall.Kill(pid, syscall.SIGKILL)
				}
				wait()
				if victim == "server" {
					s.wait()
					// A child that has not got as far as its exec still holds the listener.
					eventually(t, "nothing listens", func() bool { return w.run("ng", "ng-version").code == 230 })
					s = w.serve()
				}
				for _, child := range children {
					if victim != "client" {
						awaitExit(t, child)
					}
				}
				if _, wait := call(nail); !wait() {
					t.Errorf("%s fails after the %s died", nail, victim)
				}
			}
		}
	}
}

func TestSoakFullDisk(t *testing.T) {
	onBothTransports(t, func(t *testing.T, w *world, _ *server) {
		for _, nail := range []string{"ng-echo", "echo"} {
			got := w.run("sh", "-c", "ng $0 text >/dev/full", nail)
			equal(t, got.code, 1)
			contains(t, strings.ToLower(got.stderr), "no space left")
		}
	})
	for _, option := range []string{"--nailgun-version", "--nailgun-help"} {
		fails(t, newWorld(t).run("sh", "-c", "ng $0 >/dev/full", option), 1, "no space left")
	}
	t.Run("log and cache", func(t *testing.T) {
		w := newWorld(t)
		if w.run("unshare", "--map-root-user", "--mount", "true").code != 0 {
			missing(t, "a mount namespace")
		}
		w.defineNaps()
		w.startServer(w.command("unshare", "--map-root-user", "--mount", "sh", "-c", `
			for dir in $XDG_STATE_HOME $XDG_CACHE_HOME; do mount -t tmpfs -o size=4k none $dir || exit; head -c 4096 /dev/zero >$dir/full; done
			exec nailgun serve --on-demand --log-level=debug $NAILGUN_SERVER`))
		for _, nail := range []string{"program", "python", "python", "python", "jvm", "jvm"} {
			equal(t, w.run("ng", nail, "works"), result{stdout: "works\n"})
		}
	})
}

func TestSoakNoDescriptorsLeft(t *testing.T) {
	onBothTransports(t, func(t *testing.T, w *world, s *server) {
		expectReleased := w.holdings(s)
		var original unix.Rlimit
		check(t, unix.Prlimit(s.pid, unix.RLIMIT_NOFILE, nil, &original))
		refused := 0
		for spare := range 14 {
			expectReleased()
			eventually(t, "the last call is over", func() bool { return w.connections(s) == 0 })
			check(t, unix.Prlimit(s.pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: uint64(descriptorsOf(s.pid) + spare), Max: original.Max}, nil))
			if got := w.feed("text", "ng", "cat"); got != (result{stdout: "text"}) {
				refused++
				if got.code == 0 || !strings.Contains(got.stderr, "too many open files") && !strings.Contains(got.stderr, "no file descriptor left") {
					t.Errorf("with %d to spare: %+v", spare, got)
				}
			}
			check(t, unix.Prlimit(s.pid, unix.RLIMIT_NOFILE, &original, nil))
			equal(t, w.feed("text", "ng", "cat"), result{stdout: "text"})
		}
		if refused == 0 {
			t.Error("the server never ran out")
		}
		for _, limit := range []string{"4", "5"} {
			fails(t, w.run("sh", "-c", "ulimit -n $0; exec ng true", limit), 231, "too many open files")
		}
	})
}

func TestSoakFewDescriptorsAtStart(t *testing.T) {
	w := newSandboxWorld(t)
	for _, command := range []string{"fsbroker run -- true", "fsbroker serve --ro . -- true"} {
		for limit := 4; limit <= 14; limit++ {
			got := w.run("sh", "-c", fmt.Sprintf("ulimit -n %d; exec %s", limit, command))
			if got.code != 0 && !strings.Contains(got.stderr, "too many open files") {
				t.Errorf("%s with a limit of %d: %+v", command, limit, got)
			}
		}
	}
}

// connections counts a server's sockets beside its listener and, on TCP, the one for sock_diag.
func (w *world) connections(s *server) int {
	own := 1
	if w.getenv("NAILGUN_PORT") != "" {
		own++
	}
	return strings.Count(w.run("ls", "-l", fmt.Sprintf("/proc/%d/fd", s.pid)).stdout, "socket:") - own
}

func TestSoakOddSurroundings(t *testing.T) {
	onBothTransports(t, func(t *testing.T, w *world, _ *server) {
		fails(t, w.run("sh", "-c", "mkdir gone; cd gone; rmdir ../gone; ng ng-pwd"), 226, "working directory")
		// Go's runtime puts /dev/null in their place, so the socket never takes one's number.
		equal(t, w.run("sh", "-c", "ng sh -c 'cat; echo out; echo err >&2; exit 3' <&- >&- 2>&-"), result{code: 3})
		fails(t, w.run("sh", "-c", "ng ng-cat <."), 1, "is a directory")
		fails(t, w.run("sh", "-c", "ng ng-echo text 1</dev/null"), 1, "bad file descriptor")
		equal(t, w.run("sh", "-c", "ng echo fine <."), result{stdout: "fine\n"})
	})
	w := newWorld(t)
	w.serve()
	check(t, os.Remove(strings.TrimPrefix(w.getenv("NAILGUN_SERVER"), "local:")))
	fails(t, w.run("ng", "true"), 230, "no such file")
	w.serve()
	w.must("ng", "true")
}
