// Package family tells the processes inside a sandbox from those outside, which have numbers in the same range
// and belong to the same user. Calls that name a process depend on that, and so does ending what a program
// has left behind. Start at [Family.Includes].
package family

import (
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"nailgun/internal/procfs"
)

// A Family is the processes in a sandbox: the descendants of one process that have more seccomp filters than this process has.
type Family struct {
	filters   int   // how many this process has
	ancestor  int   // this process, or the sandbox's init process
	strangers []int // children that this process had before it executed fsbroker
}

// Below returns the family that descends from a process which inherits its orphans.
func Below(ancestor int) *Family {
	return &Family{filters: number(procfs.Self.Status(), "Seccomp_filters"), ancestor: ancestor}
}

// AdoptOrphans returns the family of the children that this process starts from now on.
// It has orphans become this process's children, so that they stay in reach.
func AdoptOrphans() (*Family, error) {
	f := Below(os.Getpid())
	f.strangers = children()
	return f, os.NewSyscallError("prctl", unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0))
}

// Includes tells whether a process or thread is inside.
func (f *Family) Includes(first int) bool {
	for pid := first; pid > 0; {
		status := procfs.Of(pid).Status()
		if status == "" && pid != first { // an ancestor has just ended, so the process has a new parent
			status = procfs.Of(first).Status()
		}
		if number(status, "Seccomp_filters") <= f.filters || slices.Contains(f.strangers, number(status, "Tgid")) {
			return false
		}
		pid = number(status, "PPid")
		if pid == f.ancestor {
			return true
		}
	}
	return false
}

// IncludesGroup tells whether a process group was made inside.
func (f *Family) IncludesGroup(group int) bool {
	if f.Includes(group) {
		return true
	}
	left := Members(group)
	return group != unix.Getpgrp() && len(left) > 0 && !slices.ContainsFunc(left, func(pid int) bool { return !f.Includes(pid) })
}

// MayJoin tells whether a process inside may join a group or give it the terminal: the group was made
// inside, or it is the job that the program started in.
func (f *Family) MayJoin(group int) bool { return group == unix.Getpgrp() || f.IncludesGroup(group) }

// Signal signals a process if it is inside. A pidfd keeps its number from passing to another meanwhile.
func (f *Family) Signal(pid int, sig unix.Signal) error {
	pidfd, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return err
	}
	defer unix.Close(pidfd)
	if !f.Includes(pid) {
		return unix.EPERM
	}
	return unix.PidfdSendSignal(pidfd, sig, nil, 0)
}

// KillAll ends and reaps the family, one generation after another. It needs a family from AdoptOrphans.
func (f *Family) KillAll() {
	for {
		killed := slices.DeleteFunc(children(), func(pid int) bool { return f.Signal(pid, unix.SIGKILL) != nil })
		if len(killed) == 0 {
			return
		}
		// Any child is taken: a process is not reported until its traced threads have been.
		for options := 0; ; options = unix.WNOHANG {
			if reaped, _ := unix.Wait4(-1, nil, options|unix.WALL, nil); reaped <= 0 {
				break
			}
		}
	}
}

// children lists this process's children, dead or alive.
func children() []int {
	var info unix.Siginfo
	if unix.Waitid(unix.P_ALL, 0, &info, unix.WEXITED|unix.WNOHANG|unix.WNOWAIT|unix.WALL, nil) == unix.ECHILD {
		return nil
	}
	return slices.DeleteFunc(procfs.Processes(), func(pid int) bool { return number(procfs.Of(pid).Status(), "PPid") != os.Getpid() })
}

// Members lists the processes of a group.
func Members(group int) []int {
	return slices.DeleteFunc(procfs.Processes(), func(pid int) bool {
		theirs, err := unix.Getpgid(pid)
		return err != nil || theirs != group
	})
}

// IsOrphaned tells whether no shell could continue a group, which the terminal's signals therefore do not stop.
func IsOrphaned(group int) bool {
	return !slices.ContainsFunc(Members(group), func(pid int) bool {
		member, _ := procfs.Of(pid).Process()
		parent, _ := procfs.Of(member.Parent).Process()
		return parent.Session == member.Session && parent.Group != group
	})
}

// number returns a decimal field of a process's status, or 0 if the process is gone.
func number(status procfs.Fields, name string) int {
	value, _ := status.Number(name, 10)
	return int(value)
}
