package warm

import (
	"context"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/internal/pathname"
	"nailgun/nails/internal/warm/reason"
)

// explain writes the line that NAILGUN_EXPLAIN asks for. The time is left out if began is zero.
func explain(stderr io.Writer, name string, way string, began time.Time, why error) {
	line := "nailgun: " + pathname.Quote(name) + ": " + way
	if !began.IsZero() {
		line += fmt.Sprintf(", %d ms", time.Since(began).Milliseconds())
	}
	if why != nil {
		kind := reason.Of(why)
		line += fmt.Sprintf(" [%s] %v; %s", kind, why, kind.Advice())
	}
	fmt.Fprintln(stderr, line)
}

// explainEnd is for a call whose program has ended, in a worker or as the server's child.
func (a *attempt) explainEnd(inWorker bool) {
	if !a.program.Explain {
		return
	}
	way := "cold"
	if inWorker && a.cold == nil {
		way = "warm"
	} else if inWorker && a.outcome.Started {
		way = "in a new worker"
	}
	explain(a.call.Files[2], a.nail, way, a.arrived, a.cold)
}

// explainInPlace is for a program that ng is about to execute. It has that followed, so that the line comes before whatever the
// caller does next. If that cannot be, the line comes first, with no time. Call ended after the program's end.
func (a *attempt) explainInPlace(ctx context.Context) (ended func()) {
	if !a.program.Explain {
		return func() {}
	}
	c := a.program.Caller
	tree, err := a.treeBeneathTool(ctx, c.Process.Session)
	// The end of a program that is no tool, or is a daemon, is not waited for: its caller might wait for stderr to close.
	if err == nil && a.runtime != "" && c.Process.PID != 0 && reason.Of(a.cold) != reason.Daemon {
		stderr := copyOf(a.call.Files[2])
		tree.RootEnds = sync.OnceFunc(func() {
			defer stderr.Close()
			explain(stderr, a.nail, "cold", a.arrived, a.cold)
		})
		if stderr != nil && a.pool.follower.Follow(c.Process.PID, tree) == nil {
			return tree.RootEnds
		}
		_ = stderr.Close()
	}
	explain(a.call.Files[2], a.nail, "cold", time.Time{}, a.cold)
	return func() {}
}

// copyOf returns another descriptor for an open file, or nil.
func copyOf(file *os.File) (duplicate *os.File) {
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(own uintptr) {
			if fd, err := unix.FcntlInt(own, unix.F_DUPFD_CLOEXEC, 0); err == nil {
				duplicate = os.NewFile(uintptr(fd), file.Name())
			}
		})
	}
	return duplicate
}

// ExplainCold is for a call that is left to ng before any runtime has seen it.
func ExplainCold(stderr io.Writer, name string, why error) {
	explain(stderr, name, "cold", time.Time{}, reason.Context.Wrap(why))
}
