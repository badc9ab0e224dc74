package client_test

import (
	"testing"

	"github.com/creack/pty"

	"nailgun/internal/ngtest"
)

func TestProgramSeesTheRealTerminal(t *testing.T) {
	w := ngtest.NewWorld(t)
	w.Serve()
	c := w.OpenConsole()
	ngtest.Equal(t, c.Run("ng tty"), c.Run("tty"))
	ngtest.Equal(t, c.Run("ng stty size"), "33 101\n")

	c.Send(`ng sh -c 'stty raw; echo ready; head -c 1 | od -An -c; stty -raw'` + "\n")
	c.Expect("ready")
	c.Send("\x03")
	c.Expect("003", ngtest.ShellPrompt)

	c.Send(`ng sh -c 'trap "stty size; exit" WINCH; echo ready; while :; do sleep 0.05; done'` + "\n")
	c.Expect("ready")
	ngtest.Check(t, pty.Setsize(c.Master, &pty.Winsize{Rows: 20, Cols: 70}))
	c.Expect("20 70", ngtest.ShellPrompt)
}

func TestJobControl(t *testing.T) {
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, _ *ngtest.Server) {
		c := w.OpenConsole()
		for _, nail := range []string{"cat", "ng-cat"} {
			c.Send("ng " + nail + "\n")
			for range 3 {
				// The nail's answer shows that it runs, and that ng is ready for signals.
				c.Send("ping\n")
				c.Expect("ping")
				c.Send("\x1a")
				c.Expect("Stopped", ngtest.ShellPrompt)
				// A nail that still read the terminal would take this line from the shell.
				ngtest.Equal(t, c.Run("echo $?"), "148\n")
				c.Send("fg\n")
				c.Expect("ng " + nail)
			}
			c.Send("pong\n")
			c.Expect("pong")
			c.Send("\x03")
			c.Expect(ngtest.ShellPrompt)
			ngtest.Equal(t, c.Run("echo $?"), "130\n")
		}
	})
}

func TestCtrlZStopsTheWholeNail(t *testing.T) {
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, _ *ngtest.Server) {
		c := w.OpenConsole()
		c.Send(`ng sh -c 'sleep 1000 & echo $! >child; echo ready; read a; kill $!; kill -TSTP $$; echo after $a'` + "\n")
		c.Expect("ready")
		child := w.AwaitPID("child")
		c.Send("\x1a")
		c.Expect("Stopped", ngtest.ShellPrompt)
		ngtest.Eventually(t, "the child has stopped", func() bool { return ngtest.ProcessState(child) == "T" })
		c.Send("fg\n")
		c.Expect("ng sh")
		c.Send("all\n")
		// A nail that stops itself, as an editor does, stops ng too.
		c.Expect("Stopped", ngtest.ShellPrompt)
		c.Send("fg\n")
		c.Expect("after all", ngtest.ShellPrompt)
	})
}

func TestNailStopsItself(t *testing.T) {
	w := ngtest.NewWorld(t)
	// This server has a terminal of its own.
	home := w.OpenConsole()
	home.Send("nailgun serve $NAILGUN_SERVER\n")
	home.Expect("NGServer")
	c := w.OpenConsole()
	for _, name := range []string{"TSTP", "STOP"} {
		c.Send("ng sh -c 'kill -" + name + " $$; echo $((6*7))'\n")
		c.Expect("Stopped", ngtest.ShellPrompt)
		c.Send("fg\n")
		c.Expect("42", ngtest.ShellPrompt)
	}
	home.Send("\x03")
	home.Expect("server stopping", ngtest.ShellPrompt)
}

func TestBackgroundCallIsNotStoppedForInput(t *testing.T) {
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, _ *ngtest.Server) {
		ngtest.Contains(t, w.OpenConsole().Run("ng sleep 0.2 & wait $!; echo code $?"), "code 0\n")
	})
}

func TestTerminalFlags(t *testing.T) {
	ngtest.Slow(t)
	w := ngtest.NewWorld(t)
	w.ServeStock(false, w.CompileProbe())
	ngtest.Contains(t, w.OpenConsole().Run("ng Probe env NAILGUN_TTY_0 NAILGUN_TTY_1 NAILGUN_TTY_2 | cat"), "1\n0\n1\n")
}
