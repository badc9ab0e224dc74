package family

import (
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/seccomp"
	"nailgun/fsbroker/sandbox/internal/spawn"
	"nailgun/fsbroker/sandbox/internal/syscalls"
	"nailgun/internal/ngtest"
)

// waitingChild starts a child that waits until it is killed, with or without a seccomp filter of its own.
func waitingChild(t *testing.T, filtered bool) int {
	child, err := spawn.Start(0, func(s *spawn.Sequence) {
		if filtered {
			s.Confine(spawn.Restrictions{Ruleset: -1, Filter: seccomp.Compile(syscalls.Arch, syscalls.Newest, nil)})
		} else {
			s.Send(s.Add("copy a descriptor", unix.SYS_DUP, 2))
		}
		s.Pause()
	})
	ngtest.Check(t, err)
	t.Cleanup(child.Close) // which ends the pause, and the child with it
	fd, _, err := child.Receive()
	ngtest.Check(t, err)
	unix.Close(fd)
	return child.PID
}

func TestOnlyLaterChildrenWithAFilterAreInside(t *testing.T) {
	ngtest.NeedSandbox(t)
	earlier := waitingChild(t, true)
	f, err := AdoptOrphans()
	ngtest.Check(t, err)
	inside, unfiltered := waitingChild(t, true), waitingChild(t, false)
	ngtest.Equal(t, f.Includes(inside), true)
	for _, outside := range []int{earlier, unfiltered, os.Getpid()} {
		ngtest.Equal(t, f.Signal(outside, 0), error(unix.EPERM))
	}
	ngtest.Equal(t, f.IncludesGroup(unix.Getpgrp()), false)
	ngtest.Equal(t, f.MayJoin(unix.Getpgrp()), true)

	f.KillAll()
	ngtest.Equal(t, ngtest.ProcessState(inside), "")
	for _, survivor := range []int{earlier, unfiltered} {
		ngtest.Equal(t, slices.Contains(children(), survivor), true)
		ngtest.Check(t, unix.Kill(survivor, unix.SIGKILL))
		_, err := unix.Wait4(survivor, nil, 0, nil)
		ngtest.Check(t, err)
	}
}
