package spawn

import (
	"errors"
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"nailgun/internal/ngtest"
	"nailgun/internal/procfs"
)

func start(t *testing.T, write func(*Sequence)) *Child {
	child, err := Start(0, write)
	ngtest.Check(t, err)
	t.Cleanup(child.Close)
	t.Cleanup(child.Kill)
	return child
}

func TestStepsRunUntilOneFails(t *testing.T) {
	dir := t.TempDir()
	child := start(t, func(s *Sequence) {
		s.Add("make the directory", unix.SYS_MKDIRAT, unix.AT_FDCWD, dir, 0o700).Tolerate(unix.EEXIST)
		file := s.Add("make a file", unix.SYS_OPENAT, unix.AT_FDCWD, dir+"/file", unix.O_CREAT|unix.O_RDWR, 0o600)
		s.Add("write", unix.SYS_WRITE, file, "text", 4)
		s.Send(file)
		s.Pause()
		s.Add("enter a file", unix.SYS_CHDIR, dir+"/file")
	})
	fd, sender, err := child.Receive()
	ngtest.Check(t, err)
	defer unix.Close(fd)
	content, err := os.ReadFile(procfs.Self.DescriptorPath(fd))
	ngtest.Check(t, err)
	ngtest.Equal(t, string(content), "text")
	ngtest.Equal(t, sender, child.PID)
	child.Proceed()
	_, _, err = child.Receive()
	ngtest.Equal(t, fmt.Sprint(err), "cannot enter a file: not a directory")
}

func TestInitReportsHowTheProgramEnds(t *testing.T) {
	statuses, theirs, err := os.Pipe()
	ngtest.Check(t, err)
	defer statuses.Close()
	start(t, func(s *Sequence) {
		s.ForkUnderInit(int(theirs.Fd()), nil)
		s.Add("exit", unix.SYS_EXIT_GROUP, 42)
	})
	theirs.Close()
	ngtest.Equal(t, ReadStatus(statuses).ExitStatus(), 42)
	ngtest.Equal(t, ReadStatus(statuses).Signal(), unix.SIGKILL) // init has gone
}

func TestANULByteStartsNothing(t *testing.T) {
	_, err := Start(0, func(s *Sequence) { s.Add("enter", unix.SYS_CHDIR, "/\x00cut") })
	ngtest.Equal(t, errors.Is(err, unix.EINVAL), true)
}
