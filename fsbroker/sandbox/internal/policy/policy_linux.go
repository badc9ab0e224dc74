// Package policy works out what one program may reach, whichever engine then confines it: the user's grants
// joined with the default ones, the descriptors and variables that it inherits, and which file its command
// names. The engines and the hints read a [Policy], and it knows nothing of them. Start at [New].
package policy

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
)

// A Request is what the user has asked for. The fields without a comment are those of sandbox.Config.
type Request struct {
	// Given are the user's own grants, as they were written.
	Given     []broker.Grant
	Tmp       []string
	Env, Args []string

	NoDefaults                  bool
	Net, Loopback               bool
	OnlyStreams, WriteOnlyFiles bool
	Grouped                     bool
	// Hosts says that some hosts may be reached by name.
	Hosts   bool
	Protect []string
	// Logged says that every call on a file is to be logged.
	Logged bool
}

// A Policy is a request with its grants opened.
type Policy struct {
	Request
	// Namespace is the tree of all grants, the default ones included.
	Namespace *broker.Namespace
	// Dir is the program's working directory.
	Dir string
	// Inherit lists the descriptors beyond 0 to 2 that the program's arguments name.
	Inherit []int
	// SharesTerminal says that the program keeps this process's controlling terminal. If there
	// is one that it does not keep, that is WithheldTerminal.
	SharesTerminal   bool
	WithheldTerminal *os.File
}

// New opens the grants of a program that starts in this process's working directory. The caller must close the policy.
func New(request Request) (_ *Policy, err error) {
	p := &Policy{Request: request, Inherit: namedDescriptors(request.Args)}
	if p.Dir, err = unix.Getwd(); err != nil {
		return nil, fmt.Errorf("cannot find the working directory: %w", err)
	}
	if p.Namespace, err = broker.New(p.grants()); err != nil {
		return nil, err
	}
	if err := p.checkAttached(); err != nil {
		p.Close()
		return nil, err
	}
	p.placeTerminal()
	return p, nil
}

// Close releases the grants.
func (p *Policy) Close() {
	p.Namespace.Close()
	p.WithheldTerminal.Close()
}
