package procfs

import (
	"iter"
	"strconv"
	"strings"
)

// An ID names a process for good, since its number alone is used again.
type ID struct {
	PID     int
	Started uint64
}

// A Process is what "stat" tells of a process or a thread.
type Process struct {
	ID
	State                  State
	Parent, Group, Session int
	// HasTerminal says that the process has a controlling terminal, and Foreground is the group that may read it.
	HasTerminal bool
	Foreground  int
	// Terminal is the device number of that terminal, or 0.
	Terminal uint64
}

// A State is the letter by which ps shows what a thread does.
type State byte

// The states that this program tells apart.
const (
	Running  State = 'R'
	Sleeping State = 'S'
	Stopped  State = 'T' // by a signal, and not for a tracer
	Zombie   State = 'Z'
)

// Process reads "stat". It returns false for a process that is gone or hidden.
func (d Dir) Process() (Process, bool) { return parseStat(d.Read("stat")) }

func parseStat(stat string) (Process, bool) {
	// These are positions among the fields after the process's name, which may itself hold spaces and parentheses.
	const state, parent, group, session, terminal, foreground, started = 0, 1, 2, 3, 4, 5, 19
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:])
	first, _, _ := strings.Cut(stat, " ")
	pid, err := strconv.Atoi(first)
	if err != nil || len(fields) <= started {
		return Process{}, false
	}
	number := func(position int) int {
		value, _ := strconv.Atoi(fields[position])
		return value
	}
	return Process{
		ID: ID{PID: pid, Started: uint64(number(started))}, State: State(fields[state][0]),
		Parent: number(parent), Group: number(group), Session: number(session),
		HasTerminal: number(terminal) != 0, Foreground: number(foreground), Terminal: uint64(uint32(number(terminal))),
	}, true
}

// Ancestry yields the process, its parent, and so on, as far as they can be seen.
func (p Process) Ancestry() iter.Seq[Process] {
	return func(yield func(Process) bool) {
		for process, seen := p, p.PID != 0; seen; process, seen = Of(process.Parent).Process() {
			if !yield(process) || process.Parent == 0 {
				return
			}
		}
	}
}
