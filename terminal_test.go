package main

import (
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/creack/pty"
)

const shellPrompt = "<prompt>"

// A console is an interactive shell on a real terminal that does not echo.
type console struct {
	t      testing.TB
	master *os.File
	shell  int

	mu     sync.Mutex
	unread string
}

func (w *world) openConsole() *console {
	w.t.Helper()
	need(w.t, "bash")
	cmd := w.in(".", "PS1="+shellPrompt, "TERM=dumb").command("bash", "--norc", "--noprofile", "--noediting", "-i")
	master, err := pty.StartWithSize(cmd, &pty.Winsize{Rows: 33, Cols: 101})
	check(w.t, err)
	c := &console{t: w.t, master: master, shell: cmd.Process.Pid}
	w.t.Cleanup(func() {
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
	c.expect(shellPrompt)
	c.send("stty -echo noflsh\n")
	c.expect(shellPrompt)
	return c
}

func (c *console) send(keys string) {
	c.t.Helper()
	_, err := c.master.WriteString(keys)
	check(c.t, err)
}

// expect waits for each text in turn, and returns what came before the last.
func (c *console) expect(texts ...string) (before string) {
	c.t.Helper()
	for _, text := range texts {
		for deadline, found := time.Now().Add(patience), false; !found; time.Sleep(time.Millisecond) {
			c.mu.Lock()
			var after string
			if before, after, found = strings.Cut(c.unread, text); found {
				c.unread = after
			}
			c.mu.Unlock()
			if !found && time.Now().After(deadline) {
				c.t.Fatalf("never saw %q in %q", text, before)
			}
		}
	}
	return before
}

// run types a command line, and returns what it printed.
func (c *console) run(line string) string {
	c.t.Helper()
	c.send(line + "\n")
	return strings.ReplaceAll(c.expect(shellPrompt), "\r", "")
}

func TestProgramSeesTheRealTerminal(t *testing.T) {
	w := newWorld(t)
	w.serve()
	c := w.openConsole()
	equal(t, c.run("ng tty"), c.run("tty"))
	equal(t, c.run("ng stty size"), "33 101\n")

	c.send(`ng sh -c 'stty raw; echo ready; head -c 1 | od -An -c; stty -raw'` + "\n")
	c.expect("ready")
	c.send("\x03")
	c.expect("003", shellPrompt)

	c.send(`ng sh -c 'trap "stty size; exit" WINCH; echo ready; while :; do sleep 0.05; done'` + "\n")
	c.expect("ready")
	check(t, pty.Setsize(c.master, &pty.Winsize{Rows: 20, Cols: 70}))
	c.expect("20 70", shellPrompt)
}

func TestJobControl(t *testing.T) {
	onBothTransports(t, func(t *testing.T, w *world, _ *server) {
		c := w.openConsole()
		for _, nail := range []string{"cat", "ng-cat"} {
			c.send("ng " + nail + "\n")
			for range 3 {
				// The nail's answer shows that it runs, and that ng is ready for signals.
				c.send("ping\n")
				c.expect("ping")
				c.send("\x1a")
				c.expect("Stopped", shellPrompt)
				// A nail that still read the terminal would take this line from the shell.
				equal(t, c.run("echo $?"), "148\n")
				c.send("fg\n")
				c.expect("ng " + nail)
			}
			c.send("pong\n")
			c.expect("pong")
			c.send("\x03")
			c.expect(shellPrompt)
			equal(t, c.run("echo $?"), "130\n")
		}
	})
}

func TestCtrlZStopsTheWholeNail(t *testing.T) {
	onBothTransports(t, func(t *testing.T, w *world, _ *server) {
		c := w.openConsole()
		c.send(`ng sh -c 'sleep 1000 & echo $! >child; echo ready; read a; kill $!; kill -TSTP $$; echo after $a'` + "\n")
		c.expect("ready")
		child := w.awaitPID("child")
		c.send("\x1a")
		c.expect("Stopped", shellPrompt)
		eventually(t, "the child has stopped", func() bool { return processState(child) == "T" })
		c.send("fg\n")
		c.expect("ng sh")
		c.send("all\n")
		// A nail that stops itself, as an editor does, stops ng too.
		c.expect("Stopped", shellPrompt)
		c.send("fg\n")
		c.expect("after all", shellPrompt)
	})
}

func TestNailStopsItself(t *testing.T) {
	w := newWorld(t)
	// This server has a terminal of its own.
	home := w.openConsole()
	home.send("nailgun serve $NAILGUN_SERVER\n")
	home.expect("NGServer")
	c := w.openConsole()
	for _, name := range []string{"TSTP", "STOP"} {
		c.send("ng sh -c 'kill -" + name + " $$; echo $((6*7))'\n")
		c.expect("Stopped", shellPrompt)
		c.send("fg\n")
		c.expect("42", shellPrompt)
	}
	home.send("\x03")
	home.expect("server stopping", shellPrompt)
}

func TestBackgroundCallIsNotStoppedForInput(t *testing.T) {
	onBothTransports(t, func(t *testing.T, w *world, _ *server) {
		contains(t, w.openConsole().run("ng sleep 0.2 & wait $!; echo code $?"), "code 0\n")
	})
}

func TestTerminalFlags(t *testing.T) {
	w := newWorld(t)
	w.serveStock(false, w.compileProbe())
	contains(t, w.openConsole().run("ng Probe env NAILGUN_TTY_0 NAILGUN_TTY_1 NAILGUN_TTY_2 | cat"), "1\n0\n1\n")
}
