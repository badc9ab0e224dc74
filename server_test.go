package main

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

// A server is a running "nailgun serve", or a stock one.
type server struct {
	pid   int
	ready string // its ready line
	log   string // the file that holds its stderr
	wait  func() result
}

// serve starts a server on the world's NAILGUN_SERVER. It is stopped when the test ends.
func (w *world) serve(flags ...string) *server {
	w.t.Helper()
	return w.startServer(w.command("nailgun", append([]string{"serve", w.getenv("NAILGUN_SERVER")}, flags...)...))
}

// serveTCP starts a server on a free loopback port, and points the world's ng at it.
func (w *world) serveTCP(flags ...string) *server {
	w.t.Helper()
	s := w.startServer(w.command("nailgun", append([]string{"serve", "0"}, flags...)...))
	w.usePort(s.port())
	return s
}

func (w *world) usePort(port string) {
	w.setenv("NAILGUN_SERVER", "127.0.0.1")
	w.setenv("NAILGUN_PORT", port)
}

func (s *server) port() string {
	return regexp.MustCompile(`port (\d+)\.`).FindStringSubmatch(s.ready)[1]
}

func (w *world) startServer(cmd *exec.Cmd) *server {
	w.t.Helper()
	log, err := os.CreateTemp(w.root, "log")
	check(w.t, err)
	defer log.Close()
	stdout, theirs, err := os.Pipe()
	check(w.t, err)
	cmd.Dir, cmd.Stdout, cmd.Stderr = w.root, theirs, log
	// Away from the developer's terminal, it behaves the same in every run.
	cmd.SysProcAttr.Setsid = true
	s := &server{log: log.Name(), wait: sync.OnceValue(w.start(cmd))}
	s.pid = cmd.Process.Pid
	check(w.t, theirs.Close())
	w.t.Cleanup(func() {
		// The second signal cancels calls that a failed test left running.
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_ = cmd.Process.Signal(syscall.SIGHUP)
		s.wait()
		if w.t.Failed() {
			w.t.Logf("the server's log:\n%s", w.read(s.log))
		}
	})
	if s.ready, err = bufio.NewReader(stdout).ReadString('\n'); err != nil {
		w.t.Fatalf("the server did not start: %+v", s.wait())
	}
	go func() {
		defer stdout.Close()
		_, _ = io.Copy(io.Discard, stdout)
	}()
	return s
}

// onBothTransports runs a test with descriptors on a Unix socket, and with chunks on TCP.
func onBothTransports(t *testing.T, test func(t *testing.T, w *world, s *server)) {
	t.Run("unix", func(t *testing.T) {
		w := newWorld(t)
		test(t, w, w.serve())
	})
	t.Run("tcp", func(t *testing.T) {
		w := newWorld(t)
		test(t, w, w.serveTCP())
	})
}

// status asks the world's server about itself.
func (w *world) status() (status nails.Status) {
	w.t.Helper()
	check(w.t, json.Unmarshal([]byte(w.must("nailgun", "status", "--json")), &status))
	return status
}

// counts tells how the calls of one nail went so far.
func (w *world) counts(nail string) nails.CallCounts {
	w.t.Helper()
	for _, counts := range w.status().Nails {
		if counts.Nail == nail {
			return counts
		}
	}
	return nails.CallCounts{}
}

// define writes a nail's definition.
func (w *world) define(name, text string) {
	w.t.Helper()
	w.write(filepath.Join(w.getenv("XDG_CONFIG_HOME"), "nailgun", "nails", name+".toml"), text)
}

// awaitPID waits for a process to write its id, and a newline, to a file.
func (w *world) awaitPID(name string) (pid int) {
	w.t.Helper()
	eventually(w.t, name+" holds a process id", func() bool {
		text, _ := os.ReadFile(w.path(name))
		digits, whole := strings.CutSuffix(string(text), "\n")
		pid, _ = strconv.Atoi(digits)
		return whole && pid > 0
	})
	return pid
}

// processState returns the letter that ps shows for a process, or "" if it is gone or a zombie.
func processState(pid int) string {
	out, _ := exec.Command("ps", "-o", "state=", "-p", strconv.Itoa(pid)).Output()
	state := strings.TrimSpace(string(out))
	return strings.TrimPrefix(state[:min(len(state), 1)], "Z")
}

func awaitExit(t testing.TB, pid int) {
	t.Helper()
	eventually(t, "process "+strconv.Itoa(pid)+" has ended", func() bool { return processState(pid) == "" })
}
