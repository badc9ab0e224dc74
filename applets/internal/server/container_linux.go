package server

import (
	"fmt"
	"os"
	"strings"
	"time"
)

// leaveEndingContainer stops the server when its container would end but for it. The first process of a PID namespace
// adopts the server. Some, such as bubblewrap's, wait for all their children, and keep their caller waiting too.
func (s *server) leaveEndingContainer() {
	const initialNamespace = "pid:[4026531836]"
	if name, err := os.Readlink("/proc/self/ns/pid"); err != nil || name == initialNamespace {
		return
	}
	// Twice in a row, since a shell is between two commands at times.
	for seen := 0; seen < 2; {
		time.Sleep(min(max(s.idle.idleFor()/2, 50*time.Millisecond), 2*time.Second))
		if seen++; !waitsForServersOnly(os.Getppid()) {
			seen = 0
		}
	}
	s.stop("its container waits for it", true)
}

func waitsForServersOnly(pid int) bool {
	task := fmt.Sprintf("/proc/%d/task/%[1]d/", pid)
	if state, _ := os.ReadFile(task + "wchan"); string(state) != "do_wait" {
		return false
	}
	children, err := os.ReadFile(task + "children")
	for child := range strings.FieldsSeq(string(children)) {
		if line, _ := os.ReadFile("/proc/" + child + "/cmdline"); !strings.HasPrefix(string(line), "nailgun\x00serve\x00--on-demand\x00") {
			return false
		}
	}
	return err == nil
}
