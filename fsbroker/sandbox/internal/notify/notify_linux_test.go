package notify_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/notify"
	"nailgun/fsbroker/sandbox/internal/seccomp"
	"nailgun/fsbroker/sandbox/internal/spawn"
	"nailgun/fsbroker/sandbox/internal/syscalls"
	"nailgun/internal/ngtest"
)

// A performer is a function that performs every call.
type performer func() error

func (p performer) Perform() error { return p() }
func (performer) Close()           {}

// The child's chdir is handed over. Its path lies in the child's own copy of the memory.
func TestAHandlerReadsItsCallerAndAnswers(t *testing.T) {
	ngtest.NeedSandbox(t)
	long := strings.Repeat("long", 1000)
	filter := seccomp.Compile(syscalls.Arch, syscalls.Newest, []seccomp.Entry{{Number: unix.SYS_CHDIR, Rule: seccomp.Rule{{Verdict: seccomp.HandOver}}}})
	file, err := os.Create(t.TempDir() + "/file")
	ngtest.Check(t, err)
	defer file.Close()
	child, err := spawn.Start(0, func(s *spawn.Sequence) {
		s.Confine(spawn.Restrictions{Ruleset: -1, Filter: filter, FilterFlags: seccomp.KillableWait()})
		s.Add("have the kernel go on", unix.SYS_CHDIR, "/")
		s.Add("give a bad pointer", unix.SYS_CHDIR, 0).Tolerate(unix.EFAULT)
		s.Add("give too long a path", unix.SYS_CHDIR, long+long).Tolerate(unix.ENAMETOOLONG)
		injected := s.Add("get a descriptor", unix.SYS_CHDIR, long)
		s.Add("use the descriptor", unix.SYS_WRITE, injected, "text", 4)
		s.Add("be refused", unix.SYS_CHDIR, "other")
	})
	ngtest.Check(t, err)
	defer child.Close()
	defer child.Kill()
	fd, _, err := child.Receive()
	ngtest.Check(t, err)
	defer unix.Close(fd)

	listener := notify.Serve(fd, func(c *notify.Call) notify.Performer {
		return performer(func() error {
			switch path, err := c.Text(c.Registers()[0]); {
			case err != nil:
				return err
			case path == "/":
				return notify.ErrProceed
			case path == long:
				c.Relieve() // so that another receiver takes the next call
				copied, err := c.CopyFD(int(file.Fd()))
				if err != nil {
					return err
				}
				return c.Inject(copied, true)
			}
			return unix.EXDEV
		})
	})
	defer listener.Stop()
	_, _, err = child.Receive()
	ngtest.Equal(t, fmt.Sprint(err), "cannot be refused: invalid cross-device link")
	content, err := os.ReadFile(file.Name())
	ngtest.Check(t, err)
	ngtest.Equal(t, string(content), "text")
}
