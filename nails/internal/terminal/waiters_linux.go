package terminal

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// hasWaiter reports whether a process of the pseudo-terminal's session has /dev/tty open for reading, and a thread
// that sleeps in a kernel function whose name contains one of the words. It looks at every process, which is slow.
func hasWaiter(master int, words ...string) bool {
	waits := func(wchan string) bool {
		name, _ := os.ReadFile(wchan)
		return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(string(name), word) })
	}
	session, err := unix.IoctlGetUint32(master, unix.TIOCGSID)
	processes, _ := os.ReadDir("/proc")
	return err == nil && slices.ContainsFunc(processes, func(entry os.DirEntry) bool {
		pid, _ := strconv.Atoi(entry.Name())
		theirs, _ := unix.Getsid(pid)
		return pid != 0 && theirs == int(session) &&
			anyMatch("/proc/"+entry.Name()+"/fd/*", readsTerminal) && anyMatch("/proc/"+entry.Name()+"/task/*/wchan", waits)
	})
}

func hasPoller(master int) bool { return hasWaiter(master, "poll", "select") }

func hasSleepingReader(master int) bool { return hasWaiter(master, "wait_woken", "tty_read") }

func anyMatch(pattern string, holds func(path string) bool) bool {
	paths, _ := filepath.Glob(pattern)
	return slices.ContainsFunc(paths, holds)
}

// readsTerminal goes by the mode of a descriptor's link, which tells how the file was opened.
func readsTerminal(link string) bool {
	target, _ := os.Readlink(link)
	info, err := os.Lstat(link)
	return target == "/dev/tty" && err == nil && info.Mode()&0o400 != 0
}
