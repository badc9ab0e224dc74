package mounts

import (
	"os"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/notify"
	"nailgun/internal/procfs"
)

// A translator is the brokered.Translator of mounts. The program has a /proc, terminals and process
// numbers of its own, so all that it can name there is its own.
type translator struct {
	root *os.File // of the mounts
}

// initPID is the number of the sandbox's init process in the program's /proc.
const initPID = 1

func (t translator) RootPath() string { return procfs.Self.DescriptorPath(int(t.root.Fd())) }

func (translator) NumbersInside(caller *notify.Call) (pid, tid int) {
	status := procfs.Of(caller.TID).Status()
	return status.Innermost("NStgid"), status.Innermost("NSpid")
}

func (translator) OwnsProcess(_ *notify.Call, pid int) bool { return pid > initPID }

// ForegroundGroup takes 0 for the job that the program started in, to which a shell gives the terminal
// back when it ends. That job has no number inside, and every group that has one was made inside.
func (translator) ForegroundGroup(group int) (int, error) {
	if group != 0 {
		return 0, notify.ErrProceed
	}
	return unix.Getpgrp(), nil
}

func (translator) AddTerminal(int) {}

func (translator) OwnsTerminal(int) bool { return true }

// OpenStandIn opens the directory in the mounts, which shows just what the program should see.
func (t translator) OpenStandIn(_ *broker.View, file *broker.File, flags int) (int, error) {
	return unix.Openat2(int(t.root.Fd()), "."+file.Path(),
		&unix.OpenHow{Flags: uint64(flags) | unix.O_CLOEXEC, Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS})
}

// StandsFor finds no stand-in, since the kernel knows a directory in the mounts by its path inside.
func (translator) StandsFor(string) (string, bool) { return "", false }
