package notify

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"nailgun/internal/procfs"
)

// pidfdThread lets pidfd_open take any thread.
const pidfdThread = unix.O_EXCL

// A pidfdCache has pidfds of the last few callers. A pidfd never comes to mean another thread.
type pidfdCache [8]struct{ tid, fd int }

// copyFD duplicates a thread's descriptor.
func (p *pidfdCache) copyFD(tid, number int) (int, error) {
	slot := &p[tid%len(p)]
	if slot.tid == tid {
		if fd, err := unix.PidfdGetfd(slot.fd, number, 0); err != unix.ESRCH {
			return fd, err
		}
	}
	pidfd, err := unix.PidfdOpen(tid, pidfdThread)
	if errors.Is(err, unix.EINVAL) { // before Linux 6.9, only a process's first thread has a pidfd
		if pidfd, err = unix.PidfdOpen(tid, 0); err != nil {
			return copyFromProcess(tid, number)
		}
	}
	if err != nil {
		return -1, err
	}
	if slot.tid != 0 {
		unix.Close(slot.fd)
	}
	slot.tid, slot.fd = tid, pidfd
	return unix.PidfdGetfd(pidfd, number, 0)
}

// copyFromProcess duplicates a descriptor of a thread's process. It fails with
// ENOSYS if the thread has another file under that number, or the first thread has ended.
func copyFromProcess(tid, number int) (int, error) {
	var want, got unix.Stat_t
	if unix.Stat(procfs.Of(tid).DescriptorPath(number), &want) != nil {
		return -1, unix.EBADF
	}
	pidfd, err := unix.PidfdOpen(processOf(tid), 0)
	if err != nil {
		return -1, err
	}
	defer unix.Close(pidfd)
	fd, err := unix.PidfdGetfd(pidfd, number, 0)
	if err != nil || unix.Fstat(fd, &got) != nil || got.Dev != want.Dev || got.Ino != want.Ino {
		unix.Close(fd)
		return -1, unix.ENOSYS
	}
	return fd, nil
}

// CopyFD duplicates one of the caller's descriptors. The handler must close the copy, and call Pending before it acts on it.
func (c *Call) CopyFD(number int) (int, error) { return c.pidfds.copyFD(c.TID, number) }

// WithCopy uses a duplicate of one of the caller's descriptors, which no other thread can replace.
func (c *Call) WithCopy(number int, use func(fd int) error) error {
	fd, err := c.CopyFD(number)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	if err := c.Pending(); err != nil {
		return err
	}
	return use(fd)
}

// HasFreeDescriptor tells whether the caller's limit leaves room for another descriptor.
func (c *Call) HasFreeDescriptor() bool {
	limit := c.Limit(unix.RLIMIT_NOFILE)
	if slots, found := c.status().Number("FDSize", 10); found && slots < limit {
		return true
	}
	for number := limit; number > 0; number-- { // the highest is nearly always free
		var stat unix.Stat_t
		if unix.Lstat(procfs.Of(c.TID).DescriptorPath(int(number-1)), &stat) != nil {
			return true
		}
	}
	return false
}

func (p *pidfdCache) close() {
	for _, slot := range p {
		if slot.tid != 0 {
			unix.Close(slot.fd)
		}
	}
}

// Handle returns a descriptor that names the file behind one of the caller's, or for AT_FDCWD its working directory.
// It may be good for nothing else, as one opened with O_PATH is. The handler must close it.
func (c *Call) Handle(number int) (int, error) {
	entry := "cwd"
	if number != unix.AT_FDCWD {
		// Containers commonly forbid pidfd_getfd.
		if fd, err := c.CopyFD(number); !errors.Is(err, unix.EPERM) && !errors.Is(err, unix.ENOSYS) {
			return fd, err
		}
		entry = fmt.Sprint("fd/", number)
	}
	fd, err := unix.Open(procfs.Of(c.TID).Path(entry), unix.O_PATH|unix.O_CLOEXEC, 0)
	if err == unix.ENOENT {
		err = unix.EBADF
	}
	return fd, err
}
