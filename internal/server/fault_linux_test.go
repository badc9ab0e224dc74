package server_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/internal/ngtest"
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

func defineNaps(w *ngtest.World) {
	ngtest.Need(w.T, systemPython, "javac")
	w.Write("nap.py", napScript)
	w.Must("javac", w.Write("classes/Nap.java", napJava))
	w.Define("program", fmt.Sprintf("command = ['sh', '-c', '%s']", napShell))
	w.Define("confined", fmt.Sprintf("command = ['sh', '-c', '%s']\nrw = ['.']", napShell))
	w.Define("python", "command = ['"+systemPython+"', 'nap.py']")
	w.Define("jvm", "command = ['java', '-cp', 'classes', 'Nap']")
}

func TestSoakKillAtRandomMoments(t *testing.T) {
	ngtest.Slow(t)
	w := ngtest.NewWorld(t)
	defineNaps(w)
	s, random, id := w.Serve(), rand.New(rand.NewPCG(1, 2)), 0
	call := func(nail string) (client *os.Process, wait func() (whole bool)) {
		id++
		name := fmt.Sprintf("call%d.", id)
		cmd := w.Command("ng", nail, name)
		finish := w.Start(cmd)
		return cmd.Process, func() bool {
			got := finish()
			if got.Code == 0 && got.Stdout != name+"\n" || got.Code > 0 && got.Stderr == "" || strings.Count(w.Read("ran"), name) > 1 {
				t.Errorf("%s %s: %+v, and it ran %d times", nail, name, got, strings.Count(w.Read("ran"), name))
			}
			return got.Code == 0
		}
	}
	w.Write("ran", "")
	ngtest.Eventually(t, "the Java host is built", func() bool {
		w.Must("ng", "jvm", "first")
		return w.Counts("jvm").Warm > 0
	})
	for range sized(1, 15) {
		for _, nail := range []string{"program", "confined", "python", "jvm"} {
			for _, victim := range []string{"client", "children", "server"} {
				client, wait := call(nail)
				time.Sleep(time.Duration(random.IntN(30000)) * time.Microsecond)
				children := childrenOf(s.PID)
				// Children are the programs, supervisors and workers.
				for _, pid := range map[string][]int{"client": {client.Pid}, "children": children, "server": {s.PID}}[victim] {
					_ = syscall.Kill(pid, syscall.SIGKILL)
				}
				wait()
				if victim == "server" {
					s.Wait()
					// A child that has not got as far as its exec still holds the listener.
					ngtest.Eventually(t, "nothing listens", func() bool { return w.Run("ng", "ng-version").Code == 230 })
					s = w.Serve()
				}
				for _, child := range children {
					if victim != "client" {
						ngtest.AwaitExit(t, child)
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
	ngtest.Slow(t)
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, _ *ngtest.Server) {
		for _, nail := range []string{"ng-echo", "echo"} {
			got := w.Run("sh", "-c", "ng $0 text >/dev/full", nail)
			ngtest.Equal(t, got.Code, 1)
			ngtest.Contains(t, strings.ToLower(got.Stderr), "no space left")
		}
	})
	for _, option := range []string{"--nailgun-version", "--nailgun-help"} {
		ngtest.Fails(t, ngtest.NewWorld(t).Run("sh", "-c", "ng $0 >/dev/full", option), 1, "no space left")
	}
	t.Run("log and cache", func(t *testing.T) {
		w := ngtest.NewWorld(t)
		if w.Run("unshare", "--map-root-user", "--mount", "true").Code != 0 {
			ngtest.Missing(t, "a mount namespace")
		}
		defineNaps(w)
		w.StartServer(w.Command("unshare", "--map-root-user", "--mount", "sh", "-c", `
			for dir in $XDG_STATE_HOME $XDG_CACHE_HOME; do mount -t tmpfs -o size=4k none $dir || exit; head -c 4096 /dev/zero >$dir/full; done
			exec nailgun serve --on-demand --log-level=debug $NAILGUN_SERVER`))
		for _, nail := range []string{"program", "python", "python", "python", "jvm", "jvm"} {
			ngtest.Equal(t, w.Run("ng", nail, "works"), ngtest.Result{Stdout: "works\n"})
		}
	})
}

func TestSoakNoDescriptorsLeft(t *testing.T) {
	ngtest.Slow(t)
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, s *ngtest.Server) {
		expectReleased := holdings(w, s)
		var original unix.Rlimit
		ngtest.Check(t, unix.Prlimit(s.PID, unix.RLIMIT_NOFILE, nil, &original))
		refused := 0
		for spare := range 14 {
			expectReleased()
			ngtest.Eventually(t, "the last call is over", func() bool { return connections(w, s) == 0 })
			ngtest.Check(t, unix.Prlimit(s.PID, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: uint64(descriptorsOf(s.PID) + spare), Max: original.Max}, nil))
			if got := w.Feed("text", "ng", "cat"); got != (ngtest.Result{Stdout: "text"}) {
				refused++
				if got.Code == 0 || !strings.Contains(got.Stderr, "too many open files") && !strings.Contains(got.Stderr, "no file descriptor left") {
					t.Errorf("with %d to spare: %+v", spare, got)
				}
			}
			ngtest.Check(t, unix.Prlimit(s.PID, unix.RLIMIT_NOFILE, &original, nil))
			ngtest.Equal(t, w.Feed("text", "ng", "cat"), ngtest.Result{Stdout: "text"})
		}
		if refused == 0 {
			t.Error("the server never ran out")
		}
		for _, limit := range []string{"4", "5"} {
			ngtest.Fails(t, w.Run("sh", "-c", "ulimit -n $0; exec ng true", limit), 231, "too many open files")
		}
	})
}

func TestSoakFewDescriptorsAtStart(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	for _, command := range []string{"fsbroker run -- true", "fsbroker serve --ro . -- true"} {
		for limit := 4; limit <= 14; limit++ {
			got := w.Run("sh", "-c", fmt.Sprintf("ulimit -n %d; exec %s", limit, command))
			if got.Code != 0 && !strings.Contains(got.Stderr, "too many open files") {
				t.Errorf("%s with a limit of %d: %+v", command, limit, got)
			}
		}
	}
}

// connections counts a server's sockets beside its listener, that for inner tools and, on TCP, the one for sock_diag.
func connections(w *ngtest.World, s *ngtest.Server) int {
	own := 2
	if w.Getenv("NAILGUN_PORT") != "" {
		own++
	}
	return strings.Count(w.Run("ls", "-l", fmt.Sprintf("/proc/%d/fd", s.PID)).Stdout, "socket:") - own
}

func TestSoakOddSurroundings(t *testing.T) {
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, _ *ngtest.Server) {
		ngtest.Fails(t, w.Run("sh", "-c", "mkdir gone; cd gone; rmdir ../gone; ng ng-pwd"), 226, "working directory")
		// Go's runtime puts /dev/null in their place, so the socket never takes one's number.
		ngtest.Equal(t, w.Run("sh", "-c", "ng sh -c 'cat; echo out; echo err >&2; exit 3' <&- >&- 2>&-"), ngtest.Result{Code: 3})
		ngtest.Fails(t, w.Run("sh", "-c", "ng ng-cat <."), 1, "is a directory")
		ngtest.Fails(t, w.Run("sh", "-c", "ng ng-echo text 1</dev/null"), 1, "bad file descriptor")
		ngtest.Equal(t, w.Run("sh", "-c", "ng echo fine <."), ngtest.Result{Stdout: "fine\n"})
	})
	w := ngtest.NewWorld(t)
	w.Serve()
	ngtest.Check(t, os.Remove(strings.TrimPrefix(w.Getenv("NAILGUN_SERVER"), "local:")))
	ngtest.Fails(t, w.Run("ng", "true"), 230, "no such file")
	w.Serve()
	w.Must("ng", "true")
}
