package broker

import (
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	procSelf       = "/proc/self"
	procThreadSelf = "/proc/thread-self"
)

// Processes tells a View about the processes that are its client.
type Processes interface {
	// Self returns the process and thread that are asking.
	Self() (pid, tid int, err error)
	// Owns tells whether a process or thread is one of the client's.
	Owns(pid int) bool
	// OwnsTerminal tells whether the client made the pseudo-terminal of a number.
	OwnsTerminal(number int) bool
	// Descriptor returns the file that such a process has open under a number.
	Descriptor(pid, fd int) (*File, error)
}

// A procEntry is a file in some process's directory of /proc. The kernel decides about
// those by who is asking, which would be the broker, so they need rules of their own.
type procEntry struct {
	pid  int    // the process, or the thread for an entry under task/
	name string // the path below that one's directory
	own  bool
}

// procEntry recognises such a file, wherever its filesystem is mounted.
func (v *View) procEntry(f *File) (entry procEntry, ok bool) {
	if !f.onProc() {
		return entry, false
	}
	source, err := v.outsidePath(f.fd)
	if err != nil {
		return entry, true
	}
	for name, rest := splitFirst(source); name != ""; name, rest = splitFirst(rest) {
		if isNumber(name) && (!ok || strings.HasPrefix(entry.name, "task/")) {
			entry.pid, _ = strconv.Atoi(name)
			entry.name, ok = strings.TrimPrefix(rest, "/"), true
		}
	}
	entry.own = ok && v.owns(source)
	return entry, ok
}

// onProc tells whether a file may lie on a proc filesystem.
func (f *File) onProc() bool {
	if f.fd < 0 || unix.Major(f.Stat.Dev) != 0 {
		return false
	}
	var system unix.Statfs_t
	return unix.Fstatfs(f.fd, &system) != nil || system.Type == unix.PROC_SUPER_MAGIC
}

// opens tells whether the entry may be opened. The client may read its own entries, and of other processes those that
// ps shows to anyone. It may write those of its own that debuggers and runtimes write, which affect nobody else.
func (e procEntry) opens(rights uint32) bool {
	switch e.name {
	case "mem", "comm", "coredump_filter", "clear_refs":
		return e.own || e.name == "comm" && rights == unix.R_OK
	case "stat", "statm", "status", "cmdline", "mounts", "mountinfo":
		return rights == unix.R_OK
	}
	return e.own && rights == unix.R_OK
}

// owns tells whether a path lies in the /proc directory of one of the client's processes.
func (v *View) owns(path string) bool {
	below, ok := strings.CutPrefix(path, "/proc/")
	name, _ := splitFirst(below)
	pid, err := strconv.Atoi(name)
	return ok && err == nil && v.Processes != nil && v.Processes.Owns(pid)
}

func (v *View) ownsTerminal(path string) bool {
	_, name := splitLast(path)
	number, err := strconv.Atoi(name)
	return err == nil && v.Processes != nil && v.Processes.OwnsTerminal(number)
}

func (v *View) selfLink(path string) (string, error) {
	pid, tid, err := v.Processes.Self()
	if path == procSelf {
		return strconv.Itoa(pid), err
	}
	return fmt.Sprintf("%d/task/%d", pid, tid), err
}

// followMagic follows a link that the kernel would jump through. Only the
// client's own lead anywhere: to its open files, or by their text within the namespace.
func (v *View) followMagic(link *File, entry procEntry) (string, *File, error) {
	if !entry.own {
		return "", nil, unix.ENOENT
	}
	fd, err := strconv.Atoi(strings.TrimPrefix(entry.name, "fd/"))
	if err != nil {
		text, err := readlinkat(link.fd, "")
		return v.Inside(text), nil, err
	}
	file, err := v.Processes.Descriptor(entry.pid, fd)
	if err != nil || !file.IsDir() {
		return "", file, err
	}
	file.Close()
	return file.Path(), nil, nil
}
