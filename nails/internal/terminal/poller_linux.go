package terminal

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// hasPoller reports whether a process of the pseudo-terminal's session has /dev/tty open
// for reading and a thread that waits in poll, select or epoll. It looks at every process, which is slow.
func hasPoller(master int) bool {
	session, err := unix.IoctlGetUint32(master, unix.TIOCGSID)
	processes, _ := os.ReadDir("/proc")
	return err == nil && slices.ContainsFunc(processes, func(entry os.DirEntry) bool {
		pid, _ := strconv.Atoi(entry.Name())
		theirs, _ := unix.Getsid(pid)
		return pid != 0 && theirs == int(session) &&
			anyMatch("/proc/"+entry.Name()+"/fd/*", readsTerminal) && anyMatch("/proc/"+entry.Name()+"/task/*/wchan", waitsInPoll)
	})
}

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

// waitsInPoll goes by the name of the kernel's function.
func waitsInPoll(wchan string) bool {
	name, err := os.ReadFile(wchan)
	return err == nil && (strings.Contains(string(name), "poll") || strings.Contains(string(name), "select"))
}
