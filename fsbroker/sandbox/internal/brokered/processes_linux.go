package brokered

import (
	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/internal/procfs"
)

// processes tells the broker which parts of /proc and /dev/pts belong to the program that makes a call.
type processes struct{ c *Call }

// Self returns the caller's process and thread, by their numbers in its /proc.
func (p processes) Self() (pid, tid int, err error) {
	pid, tid = p.c.service.Translator.NumbersInside(p.c.Call)
	return pid, tid, p.c.Pending()
}

// Owns tells whether a process in the caller's /proc runs in the sandbox.
func (p processes) Owns(pid int) bool { return p.c.service.Translator.OwnsProcess(p.c.Call, pid) }

// OwnsTerminal tells whether a pseudo-terminal was made inside.
func (p processes) OwnsTerminal(number int) bool { return p.c.service.Translator.OwnsTerminal(number) }

// Descriptor returns the file behind /proc/PID/fd/NUMBER, with the rights that the descriptor has.
func (p processes) Descriptor(pid, number int) (*broker.File, error) {
	dir := procfs.Dir(p.c.service.Translator.RootPath()) + procfs.Of(pid)
	fd, err := unix.Open(dir.DescriptorPath(number), unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, unix.ENOENT
	}
	// The number may have come to mean another file meanwhile, whose rights would not be this one's.
	theirs, ours := dir.DescriptorInfo(number), procfs.Self.DescriptorInfo(fd)
	same := theirs.Text("ino") != "" && theirs.Text("ino") == ours.Text("ino") && theirs.Text("mnt_id") == ours.Text("mnt_id")
	var rights uint32
	if flags, _ := theirs.Number("flags", 8); same && flags&unix.O_PATH == 0 {
		switch flags & unix.O_ACCMODE {
		case unix.O_RDONLY:
			rights = unix.R_OK
		case unix.O_WRONLY:
			rights = unix.W_OK
		case unix.O_RDWR:
			rights = unix.R_OK | unix.W_OK
		}
	}
	return p.c.adopt(fd, rights)
}
