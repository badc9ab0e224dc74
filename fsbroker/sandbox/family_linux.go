package sandbox

import (
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// A family is the processes in the sandbox: the supervisor's descendants that carry its filter.
type family struct {
	filters   uint64 // how many the supervisor has itself
	ancestor  int    // the supervisor, or under mounts the init process
	strangers []int  // children from before an exec made this process the supervisor
}

// adoptOrphans makes orphans the supervisor's children, so that they stay in reach.
func (f *family) adoptOrphans() error {
	f.ancestor, f.strangers = os.Getpid(), children()
	return os.NewSyscallError("prctl", unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0))
}

// includes tells whether a process or thread is inside.
func (f *family) includes(first int) bool {
	for pid := first; pid > 0; {
		status := readStatus(pid)
		if status == "" && pid != first { // an ancestor has just ended, so the process has a new parent
			status = readStatus(first)
		}
		if status.number("Seccomp_filters", 10) <= f.filters || slices.Contains(f.strangers, int(status.number("Tgid", 10))) {
			return false
		}
		if pid = int(status.number("PPid", 10)); pid == f.ancestor {
			return true
		}
	}
	return false
}

// includesGroup tells whether a process group was made inside.
func (f *family) includesGroup(group int) bool {
	if f.includes(group) {
		return true
	}
	left := members(group)
	return group != unix.Getpgrp() && len(left) > 0 && !slices.ContainsFunc(left, func(pid int) bool { return !f.includes(pid) })
}

// signal signals a process if it is inside. A pidfd keeps its number from passing to another meanwhile.
func (f *family) signal(pid int, sig unix.Signal) error {
	pidfd, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return err
	}
	defer unix.Close(pidfd)
	if !f.includes(pid) {
		return unix.EPERM
	}
	return unix.PidfdSendSignal(pidfd, sig, nil, 0)
}

// killAll ends and reaps the family, one generation after another.
func (f *family) killAll() {
	for {
		killed := slices.DeleteFunc(children(), func(pid int) bool { return f.signal(pid, unix.SIGKILL) != nil })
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
	return slices.DeleteFunc(processes(), func(pid int) bool { return int(readStatus(pid).number("PPid", 10)) != os.Getpid() })
}

// members lists the processes of a group.
func members(group int) []int {
	return slices.DeleteFunc(processes(), func(pid int) bool {
		theirs, err := unix.Getpgid(pid)
		return err != nil || theirs != group
	})
}

// processes lists all that run on the machine.
func processes() (pids []int) {
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			pids = append(pids, pid)
		}
	}
	return pids
}

// procText is a file of /proc that has lines of "Name: value". It is empty if it could not be read.
type procText string

func procFile(pid int, name string) string { return "/proc/" + strconv.Itoa(pid) + "/" + name }
func readStatus(pid int) procText          { return readProc(procFile(pid, "status")) }

func readProc(path string) procText {
	for size := pageSize; ; size *= 8 { // a user may be in very many groups
		if text := readSmall(path, make([]byte, size)); len(text) < size {
			return procText(text)
		}
	}
}

// readSmall reads a file with one call.
func readSmall(path string, buffer []byte) []byte {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	defer unix.Close(fd)
	n, _ := unix.Read(fd, buffer)
	return buffer[:max(n, 0)]
}

func (t procText) field(name string) string {
	_, rest, _ := strings.Cut(string(t), "\n"+name+":")
	value, _, _ := strings.Cut(rest, "\n")
	return strings.TrimSpace(value)
}

// innermost returns the last number of a line that has one for each namespace of processes.
func (t procText) innermost(name string) int {
	line := t.field(name)
	value, _ := strconv.Atoi(line[strings.LastIndexByte(line, '\t')+1:])
	return value
}

func (t procText) number(name string, base int) uint64 {
	value, _ := strconv.ParseUint(t.field(name), base, 64)
	return value
}
