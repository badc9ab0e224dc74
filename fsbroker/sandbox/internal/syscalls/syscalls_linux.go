// Package syscalls is the one place that says what happens to each system call under each engine:
// the kernel makes it, it is refused, or it is handed over to this process. Both engines' seccomp
// filters are compiled from it, and so is the choice of a handler for a call that was handed over.
// Start at [Table]. To treat a call differently, change its row.
package syscalls

import (
	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/seccomp"
)

// Newest is the last system call that has been considered for the table. Later ones do not exist for the program.
const Newest = unix.SYS_MSEAL

// Options are the facts about a run on which the table depends.
type Options struct {
	// Net allows TCP and UDP, and Loopback allows TCP between the processes inside.
	Net, Loopback bool
	// OwnNetwork says that the supervisor's program has a network namespace, and with it a user namespace. Under mounts it always has them without Net.
	OwnNetwork bool
	// Hosts says that connections to some hosts are turned to this process.
	Hosts bool
	// Terminal says that the program shares this process's controlling terminal.
	Terminal bool
	// ForeignOwners says that the program may hold a descriptor whose signals go to a process outside.
	ForeignOwners bool
	// SignalsScoped says that Landlock keeps signals inside.
	SignalsScoped bool
	// Hides says that a path is hidden. Only the supervisor can hide one.
	Hides bool
	// Gaps are what mounts and Landlock cannot judge in this run. Only mounts have any.
	Gaps
}

// Gaps name the kinds of call that must be handed over under mounts, because the kernel would allow too much of them.
type Gaps struct {
	// Writes is for opening a file that exists for writing, and Reads for opening one in any way.
	Writes, Reads bool
	// Attributes is for changing a file's mode, owner, times, size or extended attributes.
	Attributes bool
	// Names is for making, moving and removing a name, and for asking whether a file is writable.
	Names bool
	// Starts is for executing a program, which must find the mounts up to date.
	Starts bool
}

// A Call is one row of the table.
type Call struct {
	Number uint32
	Name   string
	// Form is how the call is performed if it is handed over.
	Form Form
	// Supervisor and Mounts say what happens to the call under each engine.
	Supervisor, Mounts seccomp.Rule
}

// SupervisorFilter returns the filter of the table's column for the supervisor.
func SupervisorFilter(o Options) seccomp.Filter {
	return compile(o, func(call Call) seccomp.Rule { return call.Supervisor })
}

// MountsFilter returns the filter of the table's column for mounts.
func MountsFilter(o Options) seccomp.Filter {
	return compile(o, func(call Call) seccomp.Rule { return call.Mounts })
}

func compile(o Options, column func(Call) seccomp.Rule) seccomp.Filter {
	table := Table(o)
	entries := make([]seccomp.Entry, len(table))
	for i, call := range table {
		entries[i] = seccomp.Entry{Number: call.Number, Rule: column(call)}
	}
	return seccomp.Compile(Arch, Newest, entries)
}
