// Package relay passes signals to a child process, and mimics its stops and its end. Start at [New].
//
// Deprecated: it has nothing to do with files, and is kept only for programs that import it already.
package relay

import (
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"nailgun/internal/relay"
)

// A Relay holds the signals that are meant for a child.
//
// Deprecated: use os/signal.
type Relay struct {
	// Grouped says that the sender signals the whole process group, so Wait passes
	// no signal on. SIGUSR2 then asks for the child to be killed.
	Grouped bool

	inner relay.Relay
}

// New starts to catch signals, so that none is lost while the child starts.
//
// Deprecated: use os/signal.
func New() (*Relay, error) {
	inner, err := relay.New()
	return &Relay{inner: *inner}, err
}

// Wait passes signals on until the child ends. It reaps other children too.
func (r *Relay) Wait(pid int) (unix.WaitStatus, error) {
	r.inner.Grouped = r.Grouped
	return r.inner.Wait(pid)
}

// Catch collects signals, except those that this process ignores. A process calls it once.
//
// Deprecated: use os/signal.
func Catch(signals ...syscall.Signal) (<-chan os.Signal, error) { return relay.Catch(signals...) }

// Default gives signals their default action back, where Go has put its handlers.
//
// Deprecated: use os/signal.
func Default(signals ...syscall.Signal) { relay.Default(signals...) }

// Mimic ends this process by the signal that ended the child, or else returns the child's exit code.
//
// Deprecated: use os/signal and os.Exit.
func Mimic(status unix.WaitStatus) int { return relay.Mimic(status) }

// Raise gives this process a signal with its default action. It dumps no core.
//
// Deprecated: use os/signal and syscall.Kill.
func Raise(sig syscall.Signal) { relay.Raise(sig) }
