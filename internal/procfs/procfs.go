// Package procfs is the one reader of /proc. It exists because the kernel's files are easy to misread: a process
// chooses its own name, which stands unquoted before the other fields, and it may end at any moment.
//
// A file that cannot be read counts as empty, so a system without /proc shows no processes. Start at [Dir];
// process.go has the fields of "stat".
package procfs

import (
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// A Dir is the directory of one process or thread.
type Dir string

// Self is the directory of this process.
const Self Dir = "/proc/self"

// Of returns the directory of a process or thread.
func Of(pid int) Dir { return Dir("/proc/" + strconv.Itoa(pid)) }

// Path returns the path of a file in the directory, such as "cwd" or "ns/mnt".
func (d Dir) Path(name string) string { return string(d) + "/" + name }

// DescriptorPath returns the link that leads to one of the process's open files.
func (d Dir) DescriptorPath(fd int) string { return d.Path("fd/" + strconv.Itoa(fd)) }

// Read returns the text of a file in the directory.
func (d Dir) Read(name string) string { return ReadFile(d.Path(name)) }

// Link returns the target of a link in the directory, or "".
func (d Dir) Link(name string) string {
	target, _ := os.Readlink(d.Path(name))
	return target
}

// Status returns the process's "status".
func (d Dir) Status() Fields { return Fields(d.Read("status")) }

// DescriptorInfo returns what "fdinfo" says of one of the process's descriptors.
func (d Dir) DescriptorInfo(fd int) Fields { return Fields(d.Read("fdinfo/" + strconv.Itoa(fd))) }

// Args returns the process's command line, which is empty for a process that has ended.
func (d Dir) Args() []string {
	line := d.Read("cmdline")
	if line == "" {
		return nil
	}
	return strings.Split(strings.TrimSuffix(line, "\x00"), "\x00")
}

// Descriptors lists the process's open descriptors. For [Self] that includes the one which the listing used.
func (d Dir) Descriptors() ([]int, error) { return numbersIn(d.Path("fd")) }

// Threads returns the directories of the process's threads.
func (d Dir) Threads() (threads []Dir) {
	ids, _ := numbersIn(d.Path("task"))
	for _, id := range ids {
		threads = append(threads, Dir(d.Path("task/"+strconv.Itoa(id))))
	}
	return threads
}

// Children lists the children of the process's threads. It is empty on a kernel without CONFIG_PROC_CHILDREN.
func (d Dir) Children() (pids []int) {
	for _, thread := range d.Threads() {
		for word := range strings.FieldsSeq(thread.Read("children")) {
			if pid, err := strconv.Atoi(word); err == nil {
				pids = append(pids, pid)
			}
		}
	}
	return pids
}

// Processes lists the ids of all processes that /proc shows.
func Processes() []int {
	pids, _ := numbersIn("/proc")
	return pids
}

// numbersIn lists the entries of a directory whose names are numbers. Package os would start Go's poller.
func numbersIn(path string) (numbers []int, err error) {
	dir, err := unix.Open(path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer unix.Close(dir)
	var entries [4096]byte
	for {
		size, err := unix.ReadDirent(dir, entries[:])
		if size <= 0 {
			return numbers, err
		}
		_, _, names := unix.ParseDirent(entries[:size], -1, nil)
		for _, name := range names {
			if number, err := strconv.Atoi(name); err == nil {
				numbers = append(numbers, number)
			}
		}
	}
}

// ReadFile returns the text of a file of the kernel's, in /proc or /sys, with fewer system calls than [os.ReadFile].
func ReadFile(path string) string {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer unix.Close(fd)
	var page [4096]byte
	var text strings.Builder
	for {
		size, _ := unix.Read(fd, page[:])
		if size <= 0 {
			return text.String()
		}
		text.Write(page[:size])
	}
}

// IdleTimeStep is the resolution of [IdleTime].
const IdleTimeStep = 10 * time.Millisecond

// IdleTime returns for how long the machine's processors have had nothing to do, all added up.
func IdleTime() (idle time.Duration, isKnown bool) {
	_, seconds, _ := strings.Cut(strings.TrimSpace(ReadFile("/proc/uptime")), " ")
	idle, err := time.ParseDuration(seconds + "s")
	return idle, err == nil
}
