package caller

import (
	"iter"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// A Process is what /proc/PID/stat tells of one.
type Process struct {
	ID
	Parent, Group int
	Stopped       bool
	// HasTerminal says that it has a controlling terminal, and Foreground is the group that may read that.
	HasTerminal bool
	Foreground  int
}

// An ID names a process for good, since its number alone is used again.
type ID struct {
	PID     int
	Started uint64
}

func procPath(pid int, name string) string { return "/proc/" + strconv.Itoa(pid) + "/" + name }

// readSmall reads a file of the kernel's with few system calls. It returns "" if that fails.
func readSmall(path string) string {
	fd, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer unix.Close(fd)
	var page [2048]byte
	for text := ""; ; {
		n, _ := syscall.Read(fd, page[:])
		if text += string(page[:max(n, 0)]); n < len(page) {
			return text
		}
	}
}

// ReadProcess returns false for a process that is gone or hidden.
func ReadProcess(pid int) (Process, bool) {
	stat := readSmall(procPath(pid, "stat"))
	// The fields that follow the name, which may hold anything.
	const parent, group, terminal, foreground, started = 1, 2, 4, 5, 19
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:])
	if len(fields) <= started {
		return Process{}, false
	}
	number := func(i int) int {
		n, _ := strconv.Atoi(fields[i])
		return n
	}
	return Process{ID{pid, uint64(number(started))}, number(parent), number(group), fields[0] == "T", number(terminal) != 0, number(foreground)}, true
}

// Ancestry yields the process, its parent, and so on, as far as they can be seen.
func (p Process) Ancestry() iter.Seq[Process] {
	return func(yield func(Process) bool) {
		for at, seen := p, p.PID != 0; seen && yield(at) && at.Parent != 0; {
			at, seen = ReadProcess(at.Parent)
		}
	}
}
