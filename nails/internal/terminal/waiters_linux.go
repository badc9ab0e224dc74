package terminal

import (
	"os"
	"slices"
	"strings"

	"nailgun/internal/procfs"

	"golang.org/x/sys/unix"
)

// hasWaiter reports whether a process of the pseudo-terminal's session has /dev/tty open for reading, and a thread
// that sleeps in a kernel function whose name contains one of the words.
func hasWaiter(master int, words ...string) bool {
	waits := func(thread procfs.Dir) bool {
		function := thread.Read("wchan")
		return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(function, word) })
	}
	return slices.ContainsFunc(sessionOf(master), func(process procfs.Dir) bool {
		return readsTerminal(process) && slices.ContainsFunc(process.Threads(), waits)
	})
}

// sessionOf lists the processes of the pseudo-terminal's session. It looks at every process, which is slow.
func sessionOf(master int) (processes []procfs.Dir) {
	session, err := unix.IoctlGetUint32(master, unix.TIOCGSID)
	if err != nil {
		return nil
	}
	for _, pid := range procfs.Processes() {
		if theirs, _ := unix.Getsid(pid); theirs == int(session) {
			processes = append(processes, procfs.Of(pid))
		}
	}
	return processes
}

func hasPoller(master int) bool { return hasWaiter(master, "poll", "select") }

// hasSleepingReader reports whether a process sleeps in a read of the pseudo-terminal. A write to it, and a read of
// any other terminal, sleep in the same kernel function. So the read must be seen to go on after the sleep was seen.
func hasSleepingReader(master int) bool {
	if !hasWaiter(master, "wait_woken", "tty_read") {
		return false
	}
	reader, _ := slaveState(master)
	return reader
}

// readsTerminal reports whether a process has /dev/tty open for reading. The mode of a descriptor's link tells how it was opened.
func readsTerminal(process procfs.Dir) bool {
	fds, _ := process.Descriptors()
	return slices.ContainsFunc(fds, func(fd int) bool {
		link := process.DescriptorPath(fd)
		target, _ := os.Readlink(link)
		info, err := os.Lstat(link)
		return target == "/dev/tty" && err == nil && info.Mode()&0o400 != 0
	})
}
