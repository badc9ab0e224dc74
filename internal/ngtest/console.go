package ngtest

import (
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/creack/pty"
)

// ShellPrompt is what a Console's shell prints when it waits for a command.
const ShellPrompt = "<prompt>"

// A Console is an interactive shell on a real terminal that does not echo.
type Console struct {
	T      testing.TB
	Master *os.File
	Shell  int

	mu     sync.Mutex
	unread string
}

// OpenConsole starts bash on a terminal of 33 rows and 101 columns, and waits for its prompt.
func (w *World) OpenConsole() *Console {
	w.T.Helper()
	Need(w.T, "bash")
	cmd := w.In(".", "PS1="+ShellPrompt, "TERM=dumb").Command("bash", "--norc", "--noprofile", "--noediting", "-i")
	master, err := pty.StartWithSize(cmd, &pty.Winsize{Rows: 33, Cols: 101})
	Check(w.T, err)
	c := &Console{T: w.T, Master: master, Shell: cmd.Process.Pid}
	w.T.Cleanup(func() {
		// A shell can miss a SIGHUP that comes just before it reads. The kernel hangs up on its jobs.
		_ = cmd.Process.Kill()
		_ = master.Close()
		_ = cmd.Wait()
	})
	go func() {
		for buffer := make([]byte, 4096); ; {
			n, err := master.Read(buffer)
			if err != nil {
				return
			}
			c.mu.Lock()
			c.unread += string(buffer[:n])
			c.mu.Unlock()
		}
	}()
	c.Expect(ShellPrompt)
	c.Send("stty -echo noflsh\n")
	c.Expect(ShellPrompt)
	return c
}

// Send types keys.
func (c *Console) Send(keys string) {
	c.T.Helper()
	_, err := c.Master.WriteString(keys)
	Check(c.T, err)
}

// Expect waits for each text in turn, and returns what came before the last.
func (c *Console) Expect(texts ...string) (before string) {
	c.T.Helper()
	for _, text := range texts {
		for deadline, found := time.Now().Add(Patience), false; !found; time.Sleep(time.Millisecond) {
			c.mu.Lock()
			var after string
			if before, after, found = strings.Cut(c.unread, text); found {
				c.unread = after
			}
			c.mu.Unlock()
			if !found && time.Now().After(deadline) {
				c.T.Fatalf("never saw %q in %q", text, before)
			}
		}
	}
	return before
}

// Run types a command line, and returns what it printed.
func (c *Console) Run(line string) string {
	c.T.Helper()
	c.Send(line + "\n")
	return strings.ReplaceAll(c.Expect(ShellPrompt), "\r", "")
}
