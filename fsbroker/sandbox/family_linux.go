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
	strangers []int  // children from before an exec made this process the supervisor
}

// found makes orphans the supervisor's children, so that they stay in reach.
func (f *family) found() error {
	f.filters = readStatus(os.Getpid()).number("Seccomp_filters", 10)
	f.strangers = children()
	return os.NewSyscallError("prctl", unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0))
}

func (f *family) includes(pid int) bool {
	for self := os.Getpid(); pid > 0; {
		status := readStatus(pid)
		if status.number("Seccomp_filters", 10) <= f.filters || slices.Contains(f.strangers, int(status.number("Tgid", 10))) {
			return false
		}
		if pid = int(status.number("PPid", 10)); pid == self {
			return true
		}
	}
	return false
}

// killAll ends and reaps the family, one generation after another.
func (f *family) killAll() {
	for {
		left := slices.DeleteFunc(children(), func(pid int) bool { return slices.Contains(f.strangers, pid) })
		progress := false
		for _, pid := range left {
			options := unix.WNOHANG // a stranger's orphan is only reaped, if it is dead
			if f.includes(pid) && unix.Kill(pid, unix.SIGKILL) == nil {
				options = 0
			}
			reaped, _ := unix.Wait4(pid, nil, options|unix.WALL, nil)
			progress = progress || reaped == pid
		}
		if !progress {
			return
		}
	}
}

// children lists this process's children, dead or alive.
func children() (pids []int) {
	var info unix.Siginfo
	if unix.Waitid(unix.P_ALL, 0, &info, unix.WEXITED|unix.WNOHANG|unix.WNOWAIT|unix.WALL, nil) == unix.ECHILD {
		return nil
	}
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil && int(readStatus(pid).number("PPid", 10)) == os.Getpid() {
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

func (t procText) number(name string, base int) uint64 {
	value, _ := strconv.ParseUint(t.field(name), base, 64)
	return value
}
