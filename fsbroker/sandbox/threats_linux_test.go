package sandbox_test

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
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"nailgun/internal/ngtest"
)

// A yard is a world with the trees that the tests of the threat model expect: rw and ro are granted, hidden is not.
type yard struct {
	*ngtest.World
	engine string
	flat   bool // rw/deep/kept is not read-only
}

var buildProbe = sync.OnceValues(func() ([]byte, error) {
	cmd := exec.Command(ngtest.LookPath(ngtest.SystemPath, "gcc"), "-O1", "-pthread", "-o", ngtest.BinDir()+"/sandbox-probe", "testdata/probe.c")
	cmd.Env = []string{"PATH=" + ngtest.SystemPath}
	return cmd.CombinedOutput()
})

func sandboxProbe(t testing.TB) string {
	t.Helper()
	ngtest.Need(t, "gcc")
	if out, err := buildProbe(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	ngtest.Check(t, os.Chmod(ngtest.BinDir()+"/sandbox-probe", 0o755))
	return ngtest.BinDir() + "/sandbox-probe"
}

// inYards runs a test under both engines, as an ordinary user and as root if it can.
// What is not writable must not have changed then.
func inYards(t *testing.T, test func(t *testing.T, y yard)) {
	ngtest.NeedSandbox(t)
	ngtest.Need(t, "python3", "find")
	worlds := map[string]func(testing.TB) *ngtest.World{"user-supervisor": ngtest.NewUserWorld, "user-mounts": ngtest.NewUserWorld}
	if os.Getuid() == 0 {
		worlds["root-supervisor"], worlds["root-mounts"] = ngtest.NewWorld, ngtest.NewWorld
	}
	for name, newOne := range worlds {
		t.Run(name, func(t *testing.T) {
			_, engine, _ := strings.Cut(name, "-")
			y := yard{World: newOne(t), engine: engine}
			y.Setenv("ENGINE", engine)
			if engine == "mounts" {
				needMounts(t, y.World)
			}
			for _, file := range []string{"rw/file", "ro/file", "rw/deep/kept/file"} {
				y.Write(file, "file")
			}
			y.Write("hidden/secret", "secret")
			y.Must("cp", "/bin/false", "hidden/program")
			y.Must("ln", "-s", "secret", "hidden/link")
			y.Must("mkfifo", "ro/fifo", "rw/deep/kept/fifo")
			state := func() string {
				return y.Must("find", "ro", "hidden", "rw/deep", "-type", "f", "-printf", "%p %m %s %n %T@ %C@\n")
			}
			before := state()
			test(t, y)
			ngtest.Equal(t, state(), before)
		})
	}
}

// confined returns the words that run a command under the yard's grants.
func (y yard) confined(flags []string, command ...string) []string {
	grants := []string{"run", "--engine", y.engine, "--rw", "rw", "--ro", "ro", "--ro", y.Mkdir(y.Root + "/fixtures"), "--ro", ngtest.BinDir()}
	if !y.flat {
		grants = append(grants, "--ro", "rw/deep/kept")
	}
	return slices.Concat(grants, flags, []string{"--"}, command)
}

// leftToSupervisor is for what mounts cannot keep. It checks that the automatic choice is right.
func (y yard) leftToSupervisor() yard {
	if y.engine == "mounts" {
		y.engine = ""
		y.World = y.In(".", "ENGINE=supervisor")
	}
	return y
}

func (y yard) threatWords(flags []string, args ...string) []string {
	return y.confined(flags, append([]string{"python3", y.Fixture("test_threats.py")}, args...)...)
}

// checkThreats runs a group of checks from test_threats.py.
func (y yard) checkThreats(flags []string, args ...string) {
	y.T.Helper()
	ngtest.Equal(y.T, y.Run("fsbroker", y.threatWords(flags, args...)...), ngtest.Result{})
}

func TestThreatModelFiles(t *testing.T) {
	ngtest.Slow(t)
	for _, group := range []string{"hidden", "readonly", "privileges", "stand_ins", "blocked"} {
		t.Run(group, func(t *testing.T) { inYards(t, func(_ *testing.T, y yard) { y.checkThreats(nil, group) }) })
	}
}

// With no protection in a writable grant, mounts leave most changes to the kernel.
func TestThreatModelWithoutNesting(t *testing.T) {
	ngtest.Slow(t)
	inYards(t, func(_ *testing.T, y yard) {
		y.flat, y.World = true, y.In(".", "FLAT=1")
		y.checkThreats(nil, "readonly")
		y.checkThreats(nil, "privileges")
		y.checkThreats(nil, "hidden")
		y.checkStandardFiles("fsbroker")
	})
}

func TestThreatModelWherePidfdGetfdIsForbidden(t *testing.T) {
	ngtest.Slow(t)
	for _, group := range []string{"readonly", "stand_ins"} {
		inYards(t, func(t *testing.T, y yard) {
			words := append([]string{"without", fmt.Sprint(unix.SYS_PIDFD_GETFD), fmt.Sprint(int(unix.EPERM)), "fsbroker"}, y.threatWords(nil, group)...)
			ngtest.Equal(t, y.Run(sandboxProbe(t), words...), ngtest.Result{})
		})
	}
}

func TestThreatModelProcesses(t *testing.T) {
	inYards(t, func(t *testing.T, y yard) {
		outsider := y.Command("cat")
		stdin, err := outsider.StdinPipe()
		ngtest.Check(t, err)
		defer y.Start(outsider)()
		defer stdin.Close()
		y.checkThreats(nil, "processes", strconv.Itoa(outsider.Process.Pid))
		y.leftToSupervisor().checkThreats([]string{"--ro", "/proc"}, "processes", strconv.Itoa(outsider.Process.Pid), "proc")
	})
}

func TestThreatModelOtherJobs(t *testing.T) {
	inYards(t, func(_ *testing.T, y yard) { y.checkOtherJobs("fsbroker") })
}

// checkOtherJobs takes the words that run fsbroker.
func (y yard) checkOtherJobs(fsbroker ...string) {
	ngtest.Need(y.T, "bash")
	// The shell itself is in the program's job. Wait tells which signal ended the other job.
	const script = `set -m; sleep 600 & set +m; "$@" $! 2>&1; kill $!; wait $!; echo $?`
	_, wait := startOnTerminal(y.World, y.Command("bash", slices.Concat([]string{"-c", script, "bash"}, fsbroker, y.threatWords(nil, "groups"))...))
	ngtest.Equal(y.T, wait().Stdout, "143\n")
}

func TestThreatModelStandardFiles(t *testing.T) {
	inYards(t, func(_ *testing.T, y yard) { y.checkStandardFiles("fsbroker") })
}

// checkStandardFiles takes the words that run fsbroker.
func (y yard) checkStandardFiles(fsbroker ...string) {
	// The second has the path of a private file.
	for _, sink := range []string{y.Path("sink"), y.Getenv("TMPDIR") + "/sink"} {
		y.Write(sink, "earlier ")
		words := slices.Concat([]string{"-c", `"$@" <hidden/secret >>"$0"`, sink}, fsbroker, y.threatWords(nil, "standard_files"))
		ngtest.Equal(y.T, y.Run("sh", words...), ngtest.Result{})
		ngtest.Equal(y.T, y.Read(sink), "earlier secret")
	}
}

func TestThreatModelThePipeThatItReads(t *testing.T) {
	inYards(t, func(t *testing.T, y yard) {
		// With no grant beneath the private /tmp, nothing else has opens brokered.
		const script = `echo piped | fsbroker run --engine "$ENGINE" -- python3 -c "$(cat "$0")" pipes`
		ngtest.Equal(t, y.Run("sh", "-c", script, y.Fixture("test_threats.py")), ngtest.Result{})
	})
}

func TestThreatModelSharedMemory(t *testing.T) {
	inYards(t, func(t *testing.T, y yard) {
		key := os.Getpid()
		id, err := unix.SysvShmGet(key, 100, unix.IPC_CREAT|unix.IPC_EXCL|0o666)
		ngtest.Check(t, err)
		defer unix.SysvShmCtl(id, unix.IPC_RMID, nil) //nolint:errcheck // the check below has found it
		cmd := y.Command("fsbroker", y.threatWords(nil, "ipc", strconv.Itoa(key), strconv.Itoa(id))...)
		ngtest.Equal(t, y.Start(cmd)(), ngtest.Result{})
		var state unix.SysvShmDesc
		_, err = unix.SysvShmCtl(id, unix.IPC_STAT, &state)
		ngtest.Check(t, err)
		ngtest.Equal(t, state.Lpid, 0)
		const creatorField = 4
		for line := range strings.Lines(y.Must("cat", "/proc/sysvipc/shm")) {
			if strings.Fields(line)[creatorField] == strconv.Itoa(cmd.Process.Pid) {
				t.Errorf("shared memory was left behind: %s", line)
			}
		}
	})
}

func TestThreatModelHiddenPrograms(t *testing.T) {
	ngtest.Need(t, "gcc")
	w := ngtest.NewSandboxWorld(t)
	w.Setenv("ENGINE", "supervisor")
	w.Write("main.c", "int main(void) { return 1; }")
	// The kernel opens a binary's loader unseen by the supervisor.
	w.Must("sh", "-ec", `mkdir -p rw/tools; cp /lib/*/ld-linux-*.so.? rw/tools/loader; gcc -o rw/loaded -Wl,--dynamic-linker="$PWD/rw/tools/loader" main.c`)
	ngtest.Equal(t, w.Run("rw/loaded"), ngtest.Result{Code: 1})
	script := w.Fixture("test_threats.py")
	ngtest.Equal(t, w.Run("fsbroker", "run", "--rw", ".", "--ro", script, "--hide", "rw/tools", "--", "python3", script, "hidden_programs"), ngtest.Result{})
	ngtest.Equal(t, w.Must("fsbroker", "run", "--create", "echo", "--", "sh", "-ec", "cp /bin/echo .; ./echo ran"), "ran\n")
}

func TestThreatModelDescriptors(t *testing.T) {
	inYards(t, func(t *testing.T, y yard) {
		open := func(name string, flags int) *os.File {
			file, err := os.OpenFile(name, flags, 0)
			ngtest.Check(t, err)
			t.Cleanup(func() { file.Close() })
			return file
		}
		secret, sink := open(y.Path("hidden/secret"), os.O_RDONLY), open(y.Write("sink", ""), os.O_WRONLY)
		r, pipe, err := os.Pipe()
		ngtest.Check(t, err)
		defer r.Close()
		defer pipe.Close()
		pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
		ngtest.Check(t, err)
		defer unix.Close(pair[0])
		rights := unix.UnixRights(int(secret.Fd()), int(sink.Fd()), int(pipe.Fd()), int(open(y.Path("hidden"), os.O_RDONLY).Fd()))
		ngtest.Check(t, unix.Sendmsg(pair[0], []byte{0}, rights, nil, 0))
		stdin := os.NewFile(uintptr(pair[1]), "stdin")
		defer stdin.Close()

		y = y.leftToSupervisor()
		cmd := y.Command("fsbroker", y.threatWords(nil, "descriptors")...)
		cmd.Stdin, cmd.ExtraFiles = stdin, []*os.File{secret, secret}
		ngtest.Equal(t, y.Start(cmd)(), ngtest.Result{})
		ngtest.Equal(t, y.Read("sink"), "secret")
	})
}

// listenAt listens on a Unix socket that belongs to the world's user.
func listenAt(w *ngtest.World, name string) net.Listener {
	w.T.Helper()
	listener, err := net.Listen("unix", name)
	ngtest.Check(w.T, err)
	if name[0] != '@' {
		w.Own(name)
	}
	return listener
}

func TestThreatModelSockets(t *testing.T) {
	for group, flags := range map[string][]string{"no_network": nil, "network": {"--net"}} {
		inYards(t, func(t *testing.T, y yard) {
			for _, name := range []string{y.Path("rw/socket"), y.Path("ro/socket"), y.Path("hidden/socket"), "@" + y.Path("abstract")} {
				defer listenAt(y.World, name).Close()
			}
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			ngtest.Check(t, err)
			defer listener.Close()
			y.checkThreats(flags, group, strconv.Itoa(listener.Addr().(*net.TCPAddr).Port))
		})
	}
}

func TestSandboxKeepsTheNailgunPortClosed(t *testing.T) {
	ngtest.Need(t, "unshare")
	inYards(t, func(t *testing.T, y yard) {
		if got := y.Run("unshare", "-rn", "true"); got.Code != 0 {
			t.Skipf("there is no network namespace to try the port in: %s", got.Stderr)
		}
		families := "4"
		if _, err := os.Stat("/proc/net/if_inet6"); err == nil {
			families = "6"
		}
		words := append([]string{"-rn", "fsbroker"}, y.threatWords([]string{"--net"}, "nailgun_port", families)...)
		ngtest.Equal(t, y.Run("unshare", words...), ngtest.Result{})
	})
}

// startOnTerminal makes a command the leader of a session on a new terminal.
func startOnTerminal(w *ngtest.World, cmd *exec.Cmd) (*os.File, func() ngtest.Result) {
	w.T.Helper()
	master, terminal, err := pty.Open()
	ngtest.Check(w.T, err)
	w.T.Cleanup(func() { master.Close() })
	defer terminal.Close()
	w.Own(terminal.Name())
	cmd.Stdin = terminal
	cmd.SysProcAttr.Setsid, cmd.SysProcAttr.Setctty = true, true
	return master, w.Start(cmd)
}

func TestThreatModelTheTerminal(t *testing.T) {
	inYards(t, func(t *testing.T, y yard) {
		_, wait := startOnTerminal(y.World, y.Command("fsbroker", y.threatWords(nil, "terminal")...))
		ngtest.Equal(t, wait(), ngtest.Result{})
	})
}

func TestSandboxUnderRacesAndSignals(t *testing.T) {
	ngtest.Slow(t)
	for _, job := range []string{"race-open", "race-exec", "signals", "children"} {
		t.Run(job, func(t *testing.T) {
			inYards(t, func(t *testing.T, y yard) {
				y.Must("cp", sandboxProbe(t), "rw/program")
				ngtest.Equal(t, y.Run("fsbroker", y.confined(nil, sandboxProbe(t), job)...), ngtest.Result{})
			})
		})
	}
}

func TestSandboxKillsAnotherABI(t *testing.T) {
	inYards(t, func(t *testing.T, y yard) {
		if runtime.GOARCH != "amd64" || y.Run(sandboxProbe(t), "other-abi").Code != 0 {
			t.Skip("this system has no other ABI to try")
		}
		ngtest.Equal(t, y.Run("fsbroker", y.confined(nil, sandboxProbe(t), "other-abi")...), ngtest.Result{Code: -int(syscall.SIGSYS)})
	})
}

// startWithLines starts a command, and returns its stdin and the lines of its stdout.
func startWithLines(w *ngtest.World, cmd *exec.Cmd) (stdin io.WriteCloser, next func() string, wait func() ngtest.Result) {
	w.T.Helper()
	stdout, theirs, err := os.Pipe()
	ngtest.Check(w.T, err)
	defer theirs.Close()
	source, sink, err := os.Pipe()
	ngtest.Check(w.T, err)
	defer source.Close()
	w.T.Cleanup(func() {
		stdout.Close()
		sink.Close()
	})
	ngtest.Check(w.T, stdout.SetReadDeadline(time.Now().Add(ngtest.Patience)))
	cmd.Stdin, cmd.Stdout, cmd.Stderr = source, theirs, theirs
	lines := bufio.NewScanner(stdout)
	return sink, func() string {
		lines.Scan()
		ngtest.Check(w.T, lines.Err())
		return lines.Text()
	}, w.Start(cmd)
}

func TestSandboxAfterFsbrokerIsKilled(t *testing.T) {
	inYards(t, func(t *testing.T, y yard) {
		cmd := y.Command("fsbroker", y.confined(nil, sandboxProbe(t), "orphan")...)
		stdin, next, wait := startWithLines(y.World, cmd)
		ngtest.Equal(t, next(), "ready")
		ngtest.Check(t, cmd.Process.Kill())
		ngtest.Equal(t, wait().Code, -int(syscall.SIGKILL))
		if y.engine == "supervisor" { // under mounts, all that is inside dies
			stdin.Close()
			ngtest.Equal(t, next(), "gained nothing")
		}
		ngtest.Equal(t, next(), "") // the end of the output, so the program is gone too
	})
}

func TestSandboxWhileFsbrokerIsStopped(t *testing.T) {
	ngtest.Slow(t)
	inYards(t, func(t *testing.T, y yard) {
		cmd := y.Command("fsbroker", y.confined(nil, sandboxProbe(t), "busy")...)
		stdin, next, wait := startWithLines(y.World, cmd)
		ngtest.Equal(t, next(), "ready")
		for range 300 {
			var info unix.Siginfo
			ngtest.Check(t, cmd.Process.Signal(syscall.SIGSTOP))
			_ = unix.Waitid(unix.P_PID, cmd.Process.Pid, &info, unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil)
			ngtest.Check(t, cmd.Process.Signal(syscall.SIGCONT))
		}
		stdin.Close()
		ngtest.Equal(t, next(), "")
		ngtest.Equal(t, wait().Code, 0)
	})
}

func TestSandboxRefusesWithoutItsKernelFeatures(t *testing.T) {
	ngtest.NeedSandbox(t)
	w := ngtest.NewUserWorld(t)
	for number, name := range map[int]string{unix.SYS_LANDLOCK_CREATE_RULESET: "Landlock", unix.SYS_SECCOMP: "seccomp"} {
		got := w.Run(sandboxProbe(t), "without", fmt.Sprint(number), fmt.Sprint(int(unix.ENOSYS)), "fsbroker", "run", "--engine", "supervisor", "--", "echo", "ran")
		ngtest.Fails(t, got, 1, name, "not implemented")
		ngtest.Equal(t, got.Stdout, "")
	}
}
