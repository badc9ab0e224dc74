package server

import (
	"os"
	"slices"
	"time"

	"nailgun/internal/procfs"
)

// leaveEndingContainer stops the server when its container would end but for it. The first process of a PID namespace
// adopts the server. Some, such as bubblewrap's, wait for all their children, and keep their caller waiting too.
func (s *server) leaveEndingContainer() {
	const initialNamespace = "pid:[4026531836]"
	if name := procfs.Self.Link("ns/pid"); name == "" || name == initialNamespace {
		return
	}
	// Twice in a row, since a shell is between two commands at times.
	for seen := 0; seen < 2; {
		time.Sleep(min(max(s.idle.idleFor()/2, 50*time.Millisecond), 2*time.Second))
		seen++
		if !waitsForServersOnly(os.Getppid()) {
			seen = 0
		}
	}
	s.stop("its container waits for it", true)
}

// waitsForServersOnly reports whether a process sleeps in wait(2), and has no children but servers that ng started.
func waitsForServersOnly(pid int) bool {
	if procfs.Of(pid).Read("wchan") != "do_wait" {
		return false
	}
	children := procfs.Of(pid).Children()
	for _, child := range children {
		if args := procfs.Of(child).Args(); len(args) < 3 || !slices.Equal(args[:3], []string{"nailgun", "serve", "--on-demand"}) {
			return false
		}
	}
	return len(children) > 0
}
