// Package reason sorts the reasons why a call is not warm into kinds, each with what would help. A reason's own
// text gives the particulars. docs/troubleshooting.md has a row for each kind, and a test holds that. Start at [Of].
package reason

import (
	"errors"
	"fmt"
)

// A Kind is one way of not being warm.
type Kind int

// The kinds. A reason that has not been given one is Unsupported: the runtimes have many of those.
const (
	Unsupported Kind = iota
	FirstCall
	OtherSettings
	Idle
	Busy
	Load
	Memory
	Changed
	UsedUp
	Loses
	Context
	Daemon
	Fault
	NoTool
	// Count is how many there are.
	Count
)

var texts = [Count]struct{ name, advice string }{
	Unsupported:   {"not supported", "leave that out, or let it run cold"},
	FirstCall:     {"first call", "call it again"},
	OtherSettings: {"other settings", "call it again, or keep those the same"},
	Idle:          {"idle", "raise the setting worker_idle"},
	Busy:          {"busy", "more workers follow, as far as the settings memory and workers allow"},
	Load:          {"load", "pause between calls, or use the setting always_warm"},
	Memory:        {"memory", "raise the setting memory or workers"},
	Changed:       {"changed", "it is warm again once that stays the same"},
	UsedUp:        {"used up", "the next call gets a new worker"},
	Loses:         {"no gain", "the setting always_warm overrides this"},
	Context:       {"context", "call it again, or from an ordinary shell"},
	Daemon:        {"daemon", "put ng right before it if it may depend on the server"},
	Fault:         {"fault", "see the server's log"},
	NoTool:        {"no tool", "if it starts tools, name it in the setting follow"},
}

// String returns the kind's name in the manual.
func (k Kind) String() string { return texts[k].name }

// Advice says in a few words what would help.
func (k Kind) Advice() string { return texts[k].advice }

type kinded struct {
	error
	kind Kind
}

func (e kinded) Unwrap() error { return e.error }

// Errorf returns a reason of the kind.
func (k Kind) Errorf(format string, args ...any) error { return k.Wrap(fmt.Errorf(format, args...)) }

// Wrap gives a reason the kind. Nil stays nil.
func (k Kind) Wrap(reason error) error {
	if reason == nil {
		return nil
	}
	return &kinded{reason, k}
}

// Of returns a reason's kind.
func Of(reason error) Kind {
	if found, ok := errors.AsType[*kinded](reason); ok {
		return found.kind
	}
	return Unsupported
}
