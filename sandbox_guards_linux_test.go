package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
)

// A yard is a world with the trees that the guard tests expect: rw and ro are granted, hidden is not.
type yard struct{ *world }

var buildProbe = sync.OnceValues(func() ([]byte, error) {
	cmd := exec.Command(lookPath(systemPath, "gcc"), "-O1", "-pthread", "-o", binDir+"/sandbox-probe", "testdata/sandbox/probe.c")
	cmd.Env = []string{"PATH=" + systemPath}
	return cmd.CombinedOutput()
})

func sandboxProbe(t testing.TB) string {
	t.Helper()
	need(t, "gcc")
	if out, err := buildProbe(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	check(t, os.Chmod(binDir+"/sandbox-probe", 0o755))
	return binDir + "/sandbox-probe"
}

// inYards runs a test as an ordinary user, and as root if it can. What is not writable must not have changed then.
func inYards(t *testing.T, test func(t *testing.T, y yard)) {
	needSandbox(t)
	need(t, "python3", "find")
	worlds := map[string]func(testing.TB) *world{"user": newUserWorld}
	if os.Getuid() == 0 {
		worlds["root"] = newWorld
	}
	for name, newOne := range worlds {
		t.Run(name, func(t *testing.T) {
			y := yard{newOne(t)}
			for _, file := range []string{"rw/file", "ro/file", "rw/deep/kept/file"} {
				y.write(file, "file")
			}
			y.write("hidden/secret", "secret")
			y.must("cp", "/bin/false", "hidden/program")
			y.must("ln", "-s", "secret", "hidden/link")
			state := func() string {
				return y.must("find", "ro", "hidden", "rw/deep", "-type", "f", "-printf", "%p %m %s %n %T@ %C@\n")
			}
			before := state()
			test(t, y)
			equal(t, state(), before)
		})
	}
}

// confined returns the words that run a command under the yard's grants.
func (y yard) confined(flags []string, command ...string) []string {
	grants := []string{"run", "--rw", "rw", "--ro", "ro", "--ro", "rw/deep/kept", "--ro", y.mkdir(y.root + "/fixtures"), "--ro", binDir}
	return slices.Concat(grants, flags, []string{"--"}, command)
}

func (y yard) guardWords(flags []string, args ...string) []string {
	return y.confined(flags, append([]string{"python3", y.fixture("sandbox/test_guards.py")}, args...)...)
}

func (y yard) guard(flags []string, args ...string) {
	y.t.Helper()
	equal(y.t, y.run("fsbroker", y.guardWords(flags, args...)...), result{})
}

func TestSandboxGuardsFiles(t *testing.T) {
	for _, group := range []string{"hidden", "readonly", "privileges", "stand_ins", "blocked"} {
		t.Run(group, func(t *testing.T) { inYards(t, func(_ *testing.T, y yard) { y.guard(nil, group) }) })
	}
}

func TestSandboxGuardsWherePidfdGetfdIsForbidden(t *testing.T) {
	for _, group := range []string{"readonly", "stand_ins"} {
		inYards(t, func(t *testing.T, y yard) {
			words := append([]string{"without", fmt.Sprint(unix.SYS_PIDFD_GETFD), fmt.Sprint(int(unix.EPERM)), "fsbroker"}, y.guardWords(nil, group)...)
			equal(t, y.run(sandboxProbe(t), words...), result{})
		})
	}
}

func TestSandboxGuardsProcesses(t *testing.T) {
	inYards(t, func(t *testing.T, y yard) {
		outsider := y.command("cat")
		stdin, err := outsider.StdinPipe()
		check(t, err)
		defer y.start(outsider)()
		defer stdin.Close()
		y.guard(nil, "processes", strconv.Itoa(outsider.Process.Pid))
		y.guard([]string{"--ro", "/proc"}, "processes", strconv.Itoa(outsider.Process.Pid), "proc")
	})
}

func TestSandboxGuardsDescriptors(t *testing.T) {
	inYards(t, func(t *testing.T, y yard) {
		open := func(name string, flags int) *os.File {
			file, err := os.OpenFile(name, flags, 0)
			check(t, err)
			t.Cleanup(func() { file.Close() })
			return file
		}
		secret, sink := open(y.path("hidden/secret"), os.O_RDONLY), open(y.write("sink", ""), os.O_WRONLY)
		r, pipe, err := os.Pipe()
		check(t, err)
		defer r.Close()
		defer pipe.Close()
		pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
		check(t, err)
		defer unix.Close(pair[0])
		rights := unix.UnixRights(int(secret.Fd()), int(sink.Fd()), int(pipe.Fd()), int(open(y.path("hidden"), os.O_RDONLY).Fd()))
		check(t, unix.Sendmsg(pair[0], []byte{0}, rights, nil, 0))
		stdin := os.NewFile(uintptr(pair[1]), "stdin")
		defer stdin.Close()

		cmd := y.command("fsbroker", y.guardWords(nil, "descriptors")...)
		cmd.Stdin, cmd.ExtraFiles = stdin, []*os.File{secret, secret}
		equal(t, y.start(cmd)(), result{})
		equal(t, y.read("sink"), "secret")
	})
}

func TestSandboxGuardsSockets(t *testing.T) {
	for group, flags := range map[string][]string{"no_network": nil, "network": {"--net"}} {
		inYards(t, func(t *testing.T, y yard) {
			for _, name := range []string{y.path("rw/socket"), y.path("ro/socket"), y.path("hidden/socket"), "@" + y.path("abstract")} {
				listener, err := net.Listen("unix", name)
				check(t, err)
				defer listener.Close()
				if name[0] != '@' {
					y.own(name)
				}
			}
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			check(t, err)
			defer listener.Close()
			y.guard(flags, group, strconv.Itoa(listener.Addr().(*net.TCPAddr).Port))
		})
	}
}

func TestSandboxKeepsTheNailgunPortClosed(t *testing.T) {
	need(t, "unshare")
	inYards(t, func(t *testing.T, y yard) {
		if got := y.run("unshare", "-rn", "true"); got.code != 0 {
			t.Skipf("there is no network namespace to try the port in: %s", got.stderr)
		}
		families := "4"
		if _, err := os.Stat("/proc/net/if_inet6"); err == nil {
			families = "6"
		}
		words := append([]string{"-rn", "fsbroker"}, y.guardWords([]string{"--net"}, "nailgun_port", families)...)
		equal(t, y.run("unshare", words...), result{})
	})
}

// startOnTerminal makes a command the leader of a session on a new terminal.
func (w *world) startOnTerminal(cmd *exec.Cmd) (*os.File, func() result) {
	w.t.Helper()
	master, terminal, err := pty.Open()
	check(w.t, err)
	w.t.Cleanup(func() { master.Close() })
	defer terminal.Close()
	w.own(terminal.Name())
	cmd.Stdin = terminal
	cmd.SysProcAttr.Setsid, cmd.SysProcAttr.Setctty = true, true
	return master, w.start(cmd)
}

func TestSandboxGuardsTheTerminal(t *testing.T) {
	inYards(t, func(t *testing.T, y yard) {
		_, wait := y.startOnTerminal(y.command("fsbroker", y.guardWords(nil, "terminal")...))
		equal(t, wait(), result{})
	})
}

func TestSandboxUnderRacesAndSignals(t *testing.T) {
	for _, job := range []string{"race-open", "race-exec", "signals", "children"} {
		t.Run(job, func(t *testing.T) {
			inYards(t, func(t *testing.T, y yard) {
				y.must("cp", sandboxProbe(t), "rw/program")
				equal(t, y.run("fsbroker", y.confined(nil, sandboxProbe(t), job)...), result{})
			})
		})
	}
}

func TestSandboxKillsAnotherABI(t *testing.T) {
	inYards(t, func(t *testing.T, y yard) {
		if runtime.GOARCH != "amd64" || y.run(sandboxProbe(t), "other-abi").code != 0 {
			t.Skip("this system has no other ABI to try")
		}
		equal(t, y.run("fsbroker", y.confined(nil, sandboxProbe(t), "other-abi")...), result{code: -int(syscall.SIGSYS)})
	})
}

// startWithLines starts a command, and returns its stdin and the lines of its stdout.
func (w *world) startWithLines(cmd *exec.Cmd) (stdin io.WriteCloser, next func() string, wait func() result) {
	w.t.Helper()
	stdout, theirs, err := os.Pipe()
	check(w.t, err)
	defer theirs.Close()
	source, sink, err := os.Pipe()
	check(w.t, err)
	defer source.Close()
	w.t.Cleanup(func() {
		stdout.Close()
		sink.Close()
	})
	check(w.t, stdout.SetReadDeadline(time.Now().Add(patience)))
	cmd.Stdin, cmd.Stdout, cmd.Stderr = source, theirs, theirs
	lines := bufio.NewScanner(stdout)
	return sink, func() string {
		lines.Scan()
		check(w.t, lines.Err())
		return lines.Text()
	}, w.start(cmd)
}

func TestSandboxAfterItsSupervisorIsKilled(t *testing.T) {
	inYards(t, func(t *testing.T, y yard) {
		cmd := y.command("fsbroker", y.confined(nil, sandboxProbe(t), "orphan")...)
		stdin, next, wait := y.startWithLines(cmd)
		equal(t, next(), "ready")
		check(t, cmd.Process.Kill())
		equal(t, wait().code, -int(syscall.SIGKILL))
		stdin.Close()
		equal(t, next(), "gained nothing")
		equal(t, next(), "") // the end of the output, so the program is gone too
	})
}

func TestSandboxWhileItsSupervisorIsStopped(t *testing.T) {
	inYards(t, func(t *testing.T, y yard) {
		cmd := y.command("fsbroker", y.confined(nil, sandboxProbe(t), "busy")...)
		stdin, next, wait := y.startWithLines(cmd)
		equal(t, next(), "ready")
		for range 300 {
			var info unix.Siginfo
			check(t, cmd.Process.Signal(syscall.SIGSTOP))
			_ = unix.Waitid(unix.P_PID, cmd.Process.Pid, &info, unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil)
			check(t, cmd.Process.Signal(syscall.SIGCONT))
		}
		stdin.Close()
		equal(t, next(), "")
		equal(t, wait().code, 0)
	})
}

func TestSandboxRefusesWithoutItsKernelFeatures(t *testing.T) {
	needSandbox(t)
	w := newUserWorld(t)
	for number, name := range map[int]string{unix.SYS_LANDLOCK_CREATE_RULESET: "Landlock", unix.SYS_SECCOMP: "seccomp"} {
		got := w.run(sandboxProbe(t), "without", fmt.Sprint(number), fmt.Sprint(int(unix.ENOSYS)), "fsbroker", "run", "--", "echo", "ran")
		fails(t, got, 1, name, "not implemented")
		equal(t, got.stdout, "")
	}
}
