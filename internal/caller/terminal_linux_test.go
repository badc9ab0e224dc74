package caller_test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"nailgun/internal/ngtest"
)

// A console is a shell on a terminal that echoes.
type console struct {
	*ngtest.Console
	w world
}

func (w world) openConsole() console {
	c := console{w.OpenConsole(), w}
	c.Run("stty echo -noflsh; export TERM=vt100")
	return c
}

// begin types a command line, and reads its echo.
func (c console) begin(line string) {
	c.T.Helper()
	c.Send(line + "\n")
	c.Expect(line + "\r\n")
}

// onEachTool runs a test for a cold program and for each warm tool. The prefix runs a command as that one's child.
func onEachTool(t *testing.T, test func(t *testing.T, c console, prefix string)) {
	ngtest.Slow(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	for name, prefix := range map[string]string{"cold": "ng ", "python": "ng " + pythonTool + " run ", "java": "ng " + javaTool + " run "} {
		t.Run(name, func(t *testing.T) { test(t, newUserWorld(t).openConsole(), prefix) })
	}
}

// whenWarm repeats a dialogue until it has been held with a warm call, unless the prefix is that of a cold program.
func (c console) whenWarm(prefix string, dialogue func()) {
	c.T.Helper()
	if prefix == "ng " {
		dialogue()
	} else {
		c.w.untilWarm(dialogue)
	}
}

func TestPassphraseIsAskedOnTheTerminalAndNotShown(t *testing.T) {
	ngtest.Need(t, "ssh-keygen")
	onEachTool(t, func(t *testing.T, c console, prefix string) {
		c.w.Must("ssh-keygen", "-q", "-t", "ed25519", "-a", "1", "-N", "open sesame", "-f", "key")
		modes := c.Run("stty -g")
		c.whenWarm(prefix, func() {
			c.begin("echo data | " + prefix + "ssh-keygen -y -f key")
			c.Expect("passphrase")
			c.Send("open sesame\n")
			shown := c.Expect(ngtest.ShellPrompt)
			ngtest.Contains(t, shown, strings.Fields(c.w.Read("key.pub"))[1])
			ngtest.Equal(t, strings.Contains(shown, "sesame") || strings.Contains(shown, "\r\r"), false)
			ngtest.Equal(t, c.Run("stty -g"), modes)
		})
	})
}

func TestGetpassLeavesStdinAlone(t *testing.T) {
	ngtest.Slow(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newUserWorld(t)
	w.Write("asks.py", "import getpass, sys\nprint(getpass.getpass()[::-1], sys.stdin.read(), file=open('got', 'w'))\n")
	for range 2 { // A second terminal uses the same worker.
		c := w.openConsole()
		w.untilWarm(func() {
			c.begin("echo data | ng python3 asks.py")
			c.Expect("Password: ")
			c.Send("secrex\x7ft\n")
			ngtest.Equal(t, c.Expect(ngtest.ShellPrompt), "\r\n")
			ngtest.Equal(t, w.Read("got"), "terces data\n\n")
		})
		ngtest.Equal(t, len(w.workerIDs()), 1)
		// A terminal that is closed leaves the server and its worker alone.
		ngtest.Check(t, syscall.Kill(c.Shell, syscall.SIGHUP))
		ngtest.Check(t, c.Master.Close())
	}
	ngtest.Equal(t, len(w.StartedServers()), 1)
}

func TestNewlineAfterAPasswordComesBeforeTheNextOutput(t *testing.T) {
	ngtest.Slow(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newUserWorld(t)
	w.Write("asks.py", "import getpass, os\nfor _ in range(5): os.write(1, getpass.getpass().encode())\n")
	c := w.openConsole()
	w.untilWarm(func() {
		c.begin("ng python3 asks.py")
		c.Expect("Password: ")
		for _, next := range []string{"Password: ", "Password: ", "Password: ", "Password: ", ngtest.ShellPrompt} {
			c.Send("secret\n")
			ngtest.Equal(t, c.Expect(next), "\r\nsecret")
		}
	})
}

func TestPagerWorksWithStderrRedirected(t *testing.T) {
	ngtest.Need(t, "less")
	onEachTool(t, func(t *testing.T, c console, prefix string) {
		c.w.Must("sh", "-c", "seq 1000 1999 >lines")
		c.whenWarm(prefix, func() {
			c.begin(prefix + "less lines 2>/dev/null </dev/null")
			c.Expect("1031", "lines")
			c.Send("G")
			c.Expect("1999", "(END)")
			c.Send("q")
			c.Expect(ngtest.ShellPrompt)
			ngtest.Contains(t, c.Run("stty -a"), " icanon", " echo ")
		})
	})
}

func TestTypedAheadInputIsNotStolen(t *testing.T) {
	onEachTool(t, func(t *testing.T, c console, prefix string) {
		// It holds /dev/tty open all the time, and reads one line of it, one of stdin, and then nothing.
		c.w.Write("asks", "#!/bin/sh\nexec 3<>/dev/tty; stty size <&3; read a <&3; read b; echo \"got $a$b\"; sleep 0.3\n")
		c.whenWarm(prefix, func() {
			c.begin(prefix + "./asks")
			c.Expect("33 101")
			c.Send("one\ntwo\necho $((6*7))\n")
			c.Expect("got onetwo", ngtest.ShellPrompt, "42", ngtest.ShellPrompt)

			c.begin(prefix + "cat /dev/tty")
			c.Send("line\n\x04")
			ngtest.Equal(t, c.Expect(ngtest.ShellPrompt), "line\r\nline\r\n")
		})
	})
}

func TestKeyboardSignalsReachTheWholeGroup(t *testing.T) {
	onEachTool(t, func(t *testing.T, c console, prefix string) {
		c.w.Write("child", "#!/bin/sh\necho $$ >pid; exec sleep 600\n")
		c.whenWarm(prefix, func() { c.Run(prefix + "true") })
		before := c.w.warmCalls()
		c.begin(prefix + "./child")
		child := c.w.AwaitPID("pid")
		ngtest.Equal(t, c.w.warmCalls() > before, prefix != "ng ")
		c.Send("\x1a")
		c.Expect("Stopped", ngtest.ShellPrompt)
		ngtest.Eventually(t, "the child has stopped", func() bool { return ngtest.ProcessState(child) == "T" })
		c.Send("fg\n")
		ngtest.Eventually(t, "the child goes on", func() bool { return ngtest.ProcessState(child) != "T" })
		c.Send("\x03")
		c.Expect(ngtest.ShellPrompt)
		ngtest.AwaitExit(t, child)
	})
}

func TestBackgroundCallStopsToReadTheTerminal(t *testing.T) {
	onEachTool(t, func(_ *testing.T, c console, prefix string) {
		c.Run("set -b")
		c.whenWarm(prefix, func() {
			c.begin(prefix + "sed -n s/a/b/p\\;q /dev/tty &")
			c.Expect("Stopped")
			c.Send("fg\n")
			c.Expect("fg\r\n", "/dev/tty")
			c.Send("aaa\n")
			c.Expect("baa", ngtest.ShellPrompt)
		})
	})
}

func TestChildLeftInTheBackgroundGetsNoHangUp(t *testing.T) {
	onEachTool(t, func(t *testing.T, c console, prefix string) {
		if prefix == "ng " {
			prefix += "setsid -f "
		}
		c.w.Write("late", "#!/bin/sh\nsleep 1; echo $$ >pid\n")
		c.whenWarm(strings.TrimSuffix(prefix, "setsid -f "), func() { c.Run(prefix + "true") })
		c.Run(strings.Replace(prefix, " run ", " start ", 1) + "./late")
		c.w.AwaitPID("pid")
		ngtest.Check(t, os.Remove(c.w.Path("pid")))
	})
}

func TestPromptHidesItsInputAgainAfterAStop(t *testing.T) {
	ngtest.Need(t, "ssh-keygen")
	onEachTool(t, func(t *testing.T, c console, prefix string) {
		c.w.Must("ssh-keygen", "-q", "-t", "ed25519", "-a", "1", "-N", "open sesame", "-f", "key")
		c.whenWarm(prefix, func() {
			c.begin(prefix + "sh -c 'echo $$ >pid; exec ssh-keygen -y -f key'")
			c.Expect("passphrase")
			asker := c.w.AwaitPID("pid")
			// ssh-keygen, bare too, sleeps through a signal that comes between its prompt and its read.
			ngtest.Eventually(t, "it reads", func() bool { return ngtest.ProcessState(asker) == "S" })
			c.Send("\x1a")
			c.Expect("Stopped", ngtest.ShellPrompt)
			ngtest.Eventually(t, "it has stopped", func() bool { return ngtest.ProcessState(asker) == "T" })
			c.Send("fg\n")
			c.Expect("passphrase")
			c.Send("open sesame\n")
			shown := c.Expect(ngtest.ShellPrompt)
			ngtest.Contains(t, shown, "ssh-ed25519")
			ngtest.Equal(t, strings.Contains(shown, "sesame"), false)
		})
	})
}

func TestOnlyAPromptThatIsPolledGetsInput(t *testing.T) {
	onEachTool(t, func(_ *testing.T, c console, prefix string) {
		c.w.Write("busy", "#!/bin/sh\nexec 5<>/dev/tty; printf working... >&5; sleep 0.5; echo done >&5\n")
		c.w.Write("asks.py", "import select\ntty = open('/dev/tty', 'r+b', 0)\ntty.write(b'Sure? ')\nselect.select([tty], [], [])\nprint(tty.read(99).decode().upper())\n")
		c.whenWarm(prefix, func() {
			c.begin(prefix + "./busy")
			c.Expect("working...")
			c.Send("echo $((6*7))\n")
			c.Expect(ngtest.ShellPrompt, "42", ngtest.ShellPrompt)

			c.begin(prefix + "env python3 asks.py")
			c.Expect("Sure? ")
			c.Send("yes\n")
			c.Expect("YES", ngtest.ShellPrompt)
		})
	})
}
