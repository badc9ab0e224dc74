package terminal_test

import (
	"os"
	"os/exec"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"nailgun/internal/ngtest"
	"nailgun/nails/internal/terminal"
)

func openPair(t *testing.T) (master, slave *os.File) {
	t.Helper()
	master, slave, err := terminal.Open()
	ngtest.Check(t, err)
	t.Cleanup(func() { _, _ = master.Close(), slave.Close() })
	return master, slave
}

func TestOnlyAReadOfTheTerminalItselfCountsAsASleepingReader(t *testing.T) {
	for script, isReader := range map[string]bool{"read line <&3": true, "echo >&3": false, "read line": false} {
		t.Run(script, func(t *testing.T) {
			master, slave := openPair(t)
			_, otherTerminal := openPair(t)
			ngtest.Check(t, unix.SetNonblock(int(otherTerminal.Fd()), false))
			ngtest.Check(t, unix.IoctlSetInt(int(slave.Fd()), unix.TCXONC, unix.TCOOFF))

			cmd := exec.Command("/bin/sh", "-c", "exec 3<>/dev/tty; "+script)
			cmd.Stdin, cmd.Stdout = otherTerminal, slave
			cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true, Ctty: 1}
			ngtest.Check(t, cmd.Start())
			t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })

			fd := int(master.Fd())
			ngtest.Eventually(t, "the shell sleeps", func() bool { return terminal.HasWaiter(fd, "wait_woken", "tty_read", "tty_write") })
			ngtest.Equal(t, terminal.HasSleepingReader(fd), isReader)
		})
	}
}
