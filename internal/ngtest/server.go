package ngtest

import (
	"bufio"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"nailgun/nails"
)

// A Server is a running "nailgun serve", or a stock one.
type Server struct {
	PID   int
	Ready string // its ready line
	Log   string // the file that holds its stderr
	Wait  func() Result
}

// Serve starts a server on the world's NAILGUN_SERVER. It is stopped when the test ends.
func (w *World) Serve(flags ...string) *Server {
	w.T.Helper()
	return w.StartServer(w.Command("nailgun", append([]string{"serve", w.Getenv("NAILGUN_SERVER")}, flags...)...))
}

// ServePerUser starts a server on the world's per-user socket, and gives the world's ng no address.
// While that server runs, ng tries no port.
func (w *World) ServePerUser(flags ...string) *Server {
	w.T.Helper()
	w.Setenv("NAILGUN_SERVER", "local:"+w.Getenv("XDG_RUNTIME_DIR")+"/nailgun/ng.sock")
	defer w.Unsetenv("NAILGUN_SERVER")
	return w.Serve(flags...)
}

// ServeTCP starts a server on a free loopback port, and points the world's ng at it.
func (w *World) ServeTCP(flags ...string) *Server {
	w.T.Helper()
	s := w.StartServer(w.Command("nailgun", append([]string{"serve", "0"}, flags...)...))
	w.UsePort(s.Port())
	return s
}

// UsePort points the world's clients at a loopback port.
func (w *World) UsePort(port string) {
	w.Setenv("NAILGUN_SERVER", "127.0.0.1")
	w.Setenv("NAILGUN_PORT", port)
}

// Port returns the TCP port that the ready line names.
func (s *Server) Port() string {
	return regexp.MustCompile(`port (\d+)\.`).FindStringSubmatch(s.Ready)[1]
}

// StartServer starts a prepared server, and waits for its ready line. It is stopped when the test ends.
func (w *World) StartServer(cmd *exec.Cmd) *Server {
	w.T.Helper()
	log, err := os.CreateTemp(w.Root, "log")
	Check(w.T, err)
	defer log.Close()
	stdout, theirs, err := os.Pipe()
	Check(w.T, err)
	cmd.Dir, cmd.Stdout, cmd.Stderr = w.Root, theirs, log
	// Away from the developer's terminal, it behaves the same in every run.
	cmd.SysProcAttr.Setsid = true
	s := &Server{Log: log.Name(), Wait: sync.OnceValue(w.Start(cmd))}
	s.PID = cmd.Process.Pid
	Check(w.T, theirs.Close())
	w.T.Cleanup(func() {
		// The second signal cancels calls that a failed test left running.
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_ = cmd.Process.Signal(syscall.SIGHUP)
		s.Wait()
		if w.T.Failed() {
			w.T.Logf("the server's log:\n%s", w.Read(s.Log))
		}
	})
	if s.Ready, err = bufio.NewReader(stdout).ReadString('\n'); err != nil {
		w.T.Fatalf("the server did not start: %+v", s.Wait())
	}
	go func() {
		defer stdout.Close()
		_, _ = io.Copy(io.Discard, stdout)
	}()
	return s
}

// OnBothTransports runs a test with descriptors on a Unix socket, and with chunks on TCP.
func OnBothTransports(t *testing.T, test func(t *testing.T, w *World, s *Server)) {
	t.Run("unix", func(t *testing.T) {
		w := NewWorld(t)
		test(t, w, w.Serve())
	})
	t.Run("tcp", func(t *testing.T) {
		w := NewWorld(t)
		test(t, w, w.ServeTCP())
	})
}

// Status asks the world's server about itself.
func (w *World) Status() (status nails.Status) {
	w.T.Helper()
	Check(w.T, json.Unmarshal([]byte(w.Must("nailgun", "status", "--json")), &status))
	return status
}

// Counts tells how the calls of one nail went so far.
func (w *World) Counts(nail string) nails.CallCounts {
	w.T.Helper()
	for _, counts := range w.Status().Nails {
		if counts.Nail == nail {
			return counts
		}
	}
	return nails.CallCounts{}
}

// NotWarm counts the calls that found no worker, whether they then ran cold or in a new one.
func NotWarm(counts nails.CallCounts) int { return counts.Cold + counts.New }

// Define writes a nail's definition.
func (w *World) Define(name, text string) {
	w.T.Helper()
	w.Write(filepath.Join(w.Getenv("XDG_CONFIG_HOME"), "nailgun", "nails", name+".toml"), text)
}

// AwaitPID waits for a process to write its id, and a newline, to a file.
func (w *World) AwaitPID(name string) (pid int) {
	w.T.Helper()
	Eventually(w.T, name+" holds a process id", func() bool {
		text, _ := os.ReadFile(w.Path(name))
		digits, whole := strings.CutSuffix(string(text), "\n")
		pid, _ = strconv.Atoi(digits)
		return whole && pid > 0
	})
	return pid
}

// ProcessState returns the letter that ps shows for a process, or "" if it is gone or a zombie.
func ProcessState(pid int) string {
	out, _ := exec.Command("ps", "-o", "state=", "-p", strconv.Itoa(pid)).Output()
	state := strings.TrimSpace(string(out))
	return strings.TrimPrefix(state[:min(len(state), 1)], "Z")
}

// AwaitExit waits until a process has ended.
func AwaitExit(t testing.TB, pid int) {
	t.Helper()
	Eventually(t, "process "+strconv.Itoa(pid)+" has ended", func() bool { return ProcessState(pid) == "" })
}

// Begin starts ng with stdin held open, and returns once the nail has printed a line.
func (w *World) Begin(args ...string) (client *os.Process, stdin *os.File, wait func() Result) {
	w.T.Helper()
	cmd := w.Command("ng", args...)
	input, stdin, err := os.Pipe()
	Check(w.T, err)
	stdout, output, err := os.Pipe()
	Check(w.T, err)
	w.T.Cleanup(func() { _, _ = stdin.Close(), stdout.Close() })
	cmd.Stdin, cmd.Stdout = input, output
	wait = w.Start(cmd)
	_, _ = input.Close(), output.Close()
	_, err = stdin.WriteString("first line\n")
	Check(w.T, err)
	_, err = bufio.NewReader(stdout).ReadString('\n')
	Check(w.T, err)
	return cmd.Process, stdin, wait
}
