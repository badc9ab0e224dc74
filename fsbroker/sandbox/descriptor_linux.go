package sandbox

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
)

const (
	// pidfdThread lets pidfd_open take any thread.
	pidfdThread = unix.O_EXCL
	// tokenName names a memfd that stands in for an O_PATH descriptor, and holds the path.
	tokenName = "fsbroker-path"
)

// A pidfdCache remembers the last few callers. A pidfd never comes to mean another thread.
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
	if unix.Stat(procFile(tid, fmt.Sprint("fd/", number)), &want) != nil {
		return -1, unix.EBADF
	}
	pidfd, err := unix.PidfdOpen(int(readStatus(tid).number("Tgid", 10)), 0)
	if err != nil {
		return -1, err
	}
	defer unix.Close(pidfd)
	fd, err := unix.PidfdGetfd(pidfd, number, 0)
	if err != nil || unix.Fstat(fd, &got) != nil || !sameFile(&want, &got) {
		unix.Close(fd)
		return -1, unix.ENOSYS
	}
	return fd, nil
}

func sameFile(a, b *unix.Stat_t) bool { return a.Dev == b.Dev && a.Ino == b.Ino }

// withCopy uses a duplicate of one of the caller's descriptors, which no other thread can replace.
func (c *call) withCopy(number int, use func(fd int) error) error {
	fd, err := c.pidfds.copyFD(c.tid, number)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	if err := c.pending(); err != nil {
		return err
	}
	return use(fd)
}

// hasFreeDescriptor tells whether the caller's limit leaves room for another.
func (c *call) hasFreeDescriptor() bool {
	limit := c.limit(unix.RLIMIT_NOFILE)
	for number := limit; number > 0; number-- { // the highest is nearly always free
		var stat unix.Stat_t
		if unix.Lstat(procFile(c.tid, fmt.Sprint("fd/", number-1)), &stat) != nil {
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

// A dirCache remembers the last few plain directories that calls have started in.
type dirCache struct {
	dirs [8]*broker.PlainDir
	next int
}

func (d *dirCache) close() {
	for _, dir := range d.dirs {
		dir.Close()
	}
}

// plainDir returns the directory behind a descriptor of the caller's, if it is plain and path is an entry of it.
func (c *call) plainDir(number int, path string) *broker.PlainDir {
	if number == cwd || !broker.IsEntry(path) {
		return nil
	}
	fd, err := c.handle(c.tid, number)
	if err != nil {
		return nil
	}
	var stat unix.Stat_t
	if unix.Fstat(fd, &stat) == nil {
		for _, dir := range c.dirs.dirs {
			if dir.Is(&stat) {
				unix.Close(fd)
				return dir
			}
		}
	}
	file, err := c.keep(c.adopt(fd, 0))
	if err != nil {
		return nil
	}
	dir := c.Plain(file)
	if d := &c.dirs; dir != nil {
		d.dirs[d.next].Close()
		d.dirs[d.next], d.next = dir, (d.next+1)%len(d.dirs)
	}
	return dir
}

// handle returns a descriptor that names the file behind one of a thread's, or its working directory.
func (c *call) handle(tid, number int) (int, error) {
	entry := "cwd"
	if number != cwd {
		// Containers commonly forbid pidfd_getfd.
		if fd, err := c.pidfds.copyFD(tid, number); !errors.Is(err, unix.EPERM) && !errors.Is(err, unix.ENOSYS) {
			return fd, err
		}
		entry = fmt.Sprint("fd/", number)
	}
	fd, err := unix.Open(procFile(tid, entry), unix.O_PATH|unix.O_CLOEXEC, 0)
	if err == unix.ENOENT {
		err = unix.EBADF
	}
	return fd, err
}

// descriptor returns the file behind one of the caller's descriptors. It is the call's to close.
func (c *call) descriptor(number int) (*broker.File, error) {
	fd, err := c.handle(c.tid, number)
	if err != nil {
		return nil, err
	}
	file, err := c.keep(c.adopt(fd, 0))
	if err != nil {
		return nil, err
	}
	return file, c.pending()
}

// adopt places a descriptor in the namespace, seeing through stand-ins.
func (c *call) adopt(fd int, held uint32) (*broker.File, error) {
	file, err := c.Adopt(fd, held)
	if err != nil {
		return nil, err
	}
	path, isStandIn := c.sandbox.private.mirrored(file.Path())
	if mayBeToken(&file.Stat) && strings.HasPrefix(file.Path(), "/memfd:"+tokenName) {
		path, isStandIn = c.readToken(file), true
	}
	if !isStandIn {
		return file, nil
	}
	file.Close()
	return c.Lookup(nil, path, false) // a forged one gains nothing, then
}

func (c *call) keep(file *broker.File, err error) (*broker.File, error) {
	c.opened = append(c.opened, file)
	return file, err
}

// newToken returns the stand-in for a file that cannot be opened for reading without an effect.
func newToken(file *broker.File) (int, error) {
	fd, err := unix.MemfdCreate(tokenName, unix.MFD_CLOEXEC)
	if err != nil {
		return -1, err
	}
	if _, err := unix.Write(fd, []byte(file.Path())); err != nil {
		unix.Close(fd)
		return -1, err
	}
	return fd, nil
}

func mayBeToken(stat *unix.Stat_t) bool {
	return stat.Nlink == 0 && stat.Mode&unix.S_IFMT == unix.S_IFREG
}

func (c *call) readToken(token *broker.File) string {
	return string(readSmall(broker.ProcPath(token.FD()), c.buffer[:]))
}

// Descriptor returns the file behind /proc/PID/fd/NUMBER, with the rights that the descriptor has.
func (c *call) Descriptor(pid, number int) (*broker.File, error) {
	dir := c.sandbox.rootPath() + procFile(pid, "")
	fd, err := unix.Open(fmt.Sprint(dir, "fd/", number), unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, unix.ENOENT
	}
	// The number may have come to mean another file meanwhile, whose rights would not be this one's.
	theirs := readProc(fmt.Sprint(dir, "fdinfo/", number))
	ours := readProc(fmt.Sprint("/proc/self/fdinfo/", fd))
	same := theirs.field("ino") != "" && theirs.field("ino") == ours.field("ino") && theirs.field("mnt_id") == ours.field("mnt_id")
	var held uint32
	if flags := theirs.number("flags", 8); same && flags&unix.O_PATH == 0 {
		held = [...]uint32{unix.R_OK, unix.W_OK, unix.R_OK | unix.W_OK, 0}[flags&unix.O_ACCMODE]
	}
	return c.adopt(fd, held)
}

// rootPath returns what to put before a path in /proc or /dev/pts to reach the program's own.
func (s *Sandbox) rootPath() string {
	if s.root == nil {
		return ""
	}
	return broker.ProcPath(int(s.root.Fd()))
}

// Self returns the caller's process and thread, by their numbers in its /proc.
func (c *call) Self() (pid, tid int, err error) {
	if c.sandbox.root == nil {
		return c.process(), c.tid, c.pending()
	}
	status := readStatus(c.tid)
	return status.innermost("NStgid"), status.innermost("NSpid"), c.pending()
}

// Owns tells whether a process in the caller's /proc runs in the sandbox. Under mounts, all but init do.
func (c *call) Owns(pid int) bool {
	if c.sandbox.root != nil {
		return pid > 1
	}
	return pid == c.tid || c.sandbox.family.includes(pid)
}

// path copies the path in argument i, and finds the directory in argument dirArg if it needs one.
func (c *call) path(dirArg, i int) (*broker.File, string, error) {
	path, err := c.text(c.args[i])
	if err != nil {
		return nil, "", err
	}
	return c.locate(c.int(dirArg), path)
}

// locate returns the directory and path to look up for a descriptor and path of the caller's.
func (c *call) locate(number int, path string) (*broker.File, string, error) {
	c.paths = append(c.paths, path)
	if path == "" || path[0] == '/' {
		return nil, c.Inside(path), nil // /proc/PID/maps names private files by their paths outside
	}
	dir, err := c.descriptor(number)
	return dir, path, err
}

// target returns the file that the first two arguments name, as a descriptor and a path, under AT_ flags.
func (c *call) target(flags int) (*broker.File, error) {
	path, err := c.targetPath(flags)
	if err != nil {
		return nil, err
	}
	return c.resolve(c.int(0), path, flags)
}

func (c *call) targetPath(flags int) (string, error) {
	if flags&^(unix.AT_SYMLINK_NOFOLLOW|unix.AT_EMPTY_PATH) != 0 {
		return "", unix.EINVAL
	}
	if c.args[1] == 0 && flags&unix.AT_EMPTY_PATH != 0 {
		return "", nil
	}
	return c.text(c.args[1])
}

func (c *call) resolve(number int, path string, flags int) (*broker.File, error) {
	if path == "" && flags&unix.AT_EMPTY_PATH != 0 {
		file, err := c.descriptor(number)
		if err != nil {
			return nil, err
		}
		c.paths = append(c.paths, file.Path())
		return file, nil
	}
	dir, path, err := c.locate(number, path)
	if err != nil {
		return nil, err
	}
	return c.keep(c.Lookup(dir, path, flags&unix.AT_SYMLINK_NOFOLLOW == 0))
}

// int returns an argument that the kernel takes as an int, whatever the register's upper half holds.
func (c *call) int(i int) int { return int(int32(c.args[i])) }
