package procfs

import (
	"iter"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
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
	// CPU is the processor time of the process and of the children that it has waited for.
	CPU time.Duration
	// Terminal is the device number of that terminal, or 0.
	Terminal uint64
}

// A State is the letter by which ps shows what a thread does.
type State byte

// The states that this program tells apart.
const (
	Running  State = 'R'
	Sleeping State = 'S'
	InKernel State = 'D' // waits for a disk or the like, and no signal wakes it
	Stopped  State = 'T' // by a signal, and not for a tracer
	Traced   State = 't'
	Zombie   State = 'Z'
)

// Process reads "stat". It returns false for a process that is gone or hidden.
func (d Dir) Process() (Process, bool) { return parseStat(d.Read("stat")) }

func parseStat(stat string) (Process, bool) {
	// These are positions among the fields after the process's name, which may itself hold spaces and parentheses.
	const state, parent, group, session, terminal, foreground, started = 0, 1, 2, 3, 4, 5, 19
	const user, system, childrenUser, childrenSystem, tick = 11, 12, 13, 14, 10 * time.Millisecond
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
		CPU: time.Duration(number(user)+number(system)+number(childrenUser)+number(childrenSystem)) * tick,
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

// IsWorking reports whether any thread of the process runs, or waits for a processor or a disk.
// A process that is slow to answer but never seen so is stopped, or waits for something else.
func (d Dir) IsWorking() bool {
	return slices.ContainsFunc(d.Threads(), func(dir Dir) bool {
		thread, _ := dir.Process()
		return thread.State == Running || thread.State == InKernel
	})
}

// OOMScore returns by how much the kernel prefers to kill the process when memory runs out, from -1000 to 1000.
func (d Dir) OOMScore() int {
	score, _ := strconv.Atoi(strings.TrimSpace(d.Read("oom_score_adj")))
	return score
}

// SetOOMScore changes that. Anybody may raise it, and lower it again as far as it was.
func (d Dir) SetOOMScore(score int) error {
	fd, err := unix.Open(d.Path("oom_score_adj"), unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	_, err = unix.Write(fd, []byte(strconv.Itoa(score)))
	return err
}
