package warm

import (
	"fmt"
	"io"
	"os"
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

// explainInPlace is for a program that ng is about to execute. Call the result when that has ended.
// The end of a program that is no tool, or is a daemon, is not waited for: its caller might wait for stderr to close.
func (a *attempt) explainInPlace() (ended func()) {
	if !a.program.Explain {
		return func() {}
	}
	fd := -1
	if raw, err := a.call.Files[2].SyscallConn(); err == nil && a.runtime != "" && a.program.Caller.Process.PID != 0 && reason.Of(a.cold) != reason.Daemon {
		_ = raw.Control(func(own uintptr) { fd, _ = unix.FcntlInt(own, unix.F_DUPFD_CLOEXEC, 0) })
	}
	if fd < 0 {
		explain(a.call.Files[2], a.nail, "cold", time.Time{}, a.cold)
		return func() {}
	}
	stderr := os.NewFile(uintptr(fd), "stderr")
	return func() {
		defer stderr.Close()
		explain(stderr, a.nail, "cold", a.arrived, a.cold)
	}
}

// ExplainCold is for a call that is left to ng before any runtime has seen it.
func ExplainCold(stderr io.Writer, name string, why error) {
	explain(stderr, name, "cold", time.Time{}, reason.Context.Wrap(why))
}
