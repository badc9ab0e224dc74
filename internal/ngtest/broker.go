package ngtest

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
)

// A Broker is a running "fsbroker serve".
type Broker struct {
	Socket  string
	Process *os.Process
	Wait    func() Result
}

// ServeBroker starts "fsbroker serve" on a socket of the world's. It is stopped when the test ends.
func (w *World) ServeBroker(flags ...string) Broker {
	w.T.Helper()
	socket := w.Root + "/broker.sock"
	return w.StartBroker(socket, w.Command("fsbroker", append([]string{"serve", "--listen", socket}, flags...)...))
}

// StartBroker waits for a first line that says where the command listens.
func (w *World) StartBroker(socket string, cmd *exec.Cmd) Broker {
	w.T.Helper()
	stderr, theirs, err := os.Pipe()
	Check(w.T, err)
	cmd.Stderr = theirs
	wait := sync.OnceValue(w.Start(cmd))
	theirs.Close()
	w.T.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		wait()
		stderr.Close()
	})
	if line, _ := bufio.NewReader(stderr).ReadString('\n'); !strings.Contains(line, "istening on "+socket) {
		w.T.Fatalf("the broker said %q", line)
	}
	return Broker{socket, cmd.Process, wait}
}

// BrokerLog returns the lines of a log as "call path new result".
func (w *World) BrokerLog(name string) (lines []string) {
	w.T.Helper()
	for line := range strings.Lines(w.Read(name)) {
		var entry struct{ Time, Call, Path, New, Result string }
		Check(w.T, json.Unmarshal([]byte(line), &entry))
		Contains(w.T, entry.Time, "T")
		lines = append(lines, strings.Join(strings.Fields(fmt.Sprintln(entry.Call, entry.Path, entry.New, entry.Result)), " "))
	}
	return lines
}
