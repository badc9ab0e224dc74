package sandbox

import (
	"fmt"

	"nailgun/fsbroker/sandbox/internal/brokered"
	"nailgun/fsbroker/sandbox/internal/landlock"
	"nailgun/fsbroker/sandbox/internal/mounts"
	"nailgun/fsbroker/sandbox/internal/spawn"
	"nailgun/fsbroker/sandbox/internal/supervisor"
)

// The engines, which confine a program to the same grants in different ways.
const (
	// Mounts builds the grants as mounts in new namespaces, so that the kernel answers nearly all calls.
	Mounts = "mounts"
	// Supervisor performs every call that names a file on the program's behalf.
	Supervisor = "supervisor"
)

// An engine confines one program to a policy. Either Try or Start is called, once.
type engine interface {
	// Try tells why Start would fail, without running a program.
	Try() error
	// Start starts a program, whose handed-over calls wait until its listener is served. If it fails, nothing has run.
	Start(spawn.Program) (*spawn.Running, error)
	// Parts returns what serves the calls of the program that Start has started.
	Parts() brokered.Parts
	// Close releases all that the engine has set up.
	Close()
}

// Engine tells which engine Run would use, and why. It finds out by setting up the mounts, so the sandbox can then only be closed.
func (s *Sandbox) Engine() (name, reason string, err error) { return s.choose(engine.Try) }

// choose makes an attempt with mounts, and if that fails or is not wanted, with the supervisor. It leaves the engine in s.engine.
func (s *Sandbox) choose(attempt func(engine) error) (name, reason string, err error) {
	asked, support := s.config.Engine, landlock.Probe()
	attached, attaches := s.policy.FirstAttached()
	reason = "it was asked for"
	var offer string
	if asked != Supervisor {
		tolerance := mounts.Strict
		if asked == Mounts {
			tolerance = mounts.AcceptWeakness
		} else if attaches || support.Missing != nil { // the supervisor could not run
			tolerance = mounts.AcceptDrawbacks
		}
		first := mounts.New(s.policy, support, &s.network, tolerance)
		objection := attempt(first)
		if objection == nil {
			s.engine = first
			if asked != Mounts {
				reason = "namespaces work here, and mounts can express these grants"
			}
			return Mounts, reason, nil
		}
		first.Close()
		reason = objection.Error()
		if asked != Mounts && first.HasOnlyWeakness() {
			offer = "; --engine mounts accepts that risk"
		}
	}
	switch {
	case attaches:
		return Supervisor, reason, fmt.Errorf("cannot attach %q at %q: only mounts can, and the supervisor must run because %s\n"+
			"hint: grant it at its own path, or use fsbroker serve%s", attached.Path, attached.At, reason, offer)
	case asked == Mounts:
		return Supervisor, reason, fmt.Errorf("cannot use mounts: %s\nhint: without --engine, the supervisor is used", reason)
	}
	s.engine = supervisor.New(s.policy, support, &s.network)
	return Supervisor, reason, attempt(s.engine)
}
