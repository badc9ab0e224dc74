package sandbox

import (
	"encoding/binary"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
)

// maxXattr is the most that Linux keeps in an extended attribute, or lists of their names.
const maxXattr = 64 << 10

func openat(c *call) error {
	flags := c.int(2)
	switch {
	case flags&(unix.O_CREAT|unix.O_EXCL) == unix.O_CREAT|unix.O_EXCL:
		c.intent = toMakeTemporary
	case flags&(unix.O_ACCMODE|unix.O_CREAT) != 0:
		c.intent = toWrite
	}
	// The kernel finds a free descriptor before it touches the file.
	if flags&(unix.O_CREAT|unix.O_TRUNC) != 0 && !c.hasFreeDescriptor() {
		return unix.EMFILE
	}
	path, err := c.text(c.args[1])
	if err != nil {
		return err
	}
	if plain := c.plainDir(c.int(0), path); plain != nil {
		if fd, ok := plain.Open(path, flags); ok {
			c.paths = append(c.paths, path)
			return c.inject(fd, flags&unix.O_CLOEXEC != 0)
		}
	}
	dir, path, err := c.locate(c.int(0), path)
	if err != nil {
		return err
	}
	fd, err := c.Open(dir, path, flags, uint32(c.args[3]), c.reopen)
	if err != nil {
		return err
	}
	return c.inject(fd, flags&unix.O_CLOEXEC != 0)
}

// reopen opens a file that exists. The kernel injects no O_PATH descriptor, so that gets a stand-in.
func (c *call) reopen(file *broker.File, flags int) (int, error) {
	switch {
	case (file.IsDir() && file.Scaffolding() || file.Filtered()) && c.sandbox.root != nil:
		return unix.Openat2(int(c.sandbox.root.Fd()), "."+file.Path(),
			&unix.OpenHow{Flags: unix.O_DIRECTORY | unix.O_CLOEXEC, Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS})
	case file.IsDir() && file.Scaffolding() || file.Filtered():
		return c.sandbox.private.open(&c.View, file, unix.O_DIRECTORY)
	case flags&unix.O_PATH == 0 && file.Type() == unix.S_IFCHR:
		return c.openDevice(file, flags)
	case flags&unix.O_PATH == 0:
		return c.Reopen(file, flags)
	case file.IsDir() || file.Type() == unix.S_IFREG:
		fd, err := c.Reopen(file, unix.O_RDONLY)
		if err == nil && !isLocked(fd) {
			return fd, nil
		}
		unix.Close(fd)
	}
	return newToken(file)
}

// isLocked tells whether a file has a record lock, which its holder would lose by closing any ordinary descriptor of it.
func isLocked(fd int) bool {
	lock := unix.Flock_t{Type: unix.F_WRLCK}
	return unix.FcntlFlock(uintptr(fd), unix.F_OFD_GETLK, &lock) == nil && lock.Type != unix.F_UNLCK
}

// getdents leaves hidden names out of a listing.
func getdents(c *call) error {
	const sizeAt, nameAt, maxListing = 16, 19, 64 << 10 // the offsets are in a linux_dirent64
	dir, err := c.descriptor(c.int(0))
	if err != nil || !dir.Fixed() {
		return errProceed
	}
	fd, err := c.pidfds.copyFD(c.tid, c.int(0))
	if err != nil {
		return errProceed
	}
	defer unix.Close(fd)
	var kept []byte
	for listed := make([]byte, min(uint32(c.args[2]), maxListing)); len(kept) == 0; {
		n, err := unix.Getdents(fd, listed)
		if n <= 0 {
			return err
		}
		for rest := listed[:n]; len(rest) > 0; {
			record := rest[:binary.NativeEndian.Uint16(rest[sizeAt:])]
			if rest = rest[len(record):]; !dir.Hides(unix.ByteSliceToString(record[nameAt:])) {
				kept = append(kept, record...)
			}
		}
	}
	c.result = len(kept)
	return c.write(c.args[1], kept)
}

// ask puts a question to the kernel about the file that the first two arguments name.
func (c *call) ask(flags int, question func(fd int) error) error {
	path, err := c.targetPath(flags)
	if err != nil {
		return err
	}
	return c.askAbout(path, flags, question)
}

// askAbout also leaves the file's description in c.stat.
func (c *call) askAbout(path string, flags int, question func(fd int) error) error {
	if path == "" && flags&unix.AT_EMPTY_PATH != 0 && c.int(0) != cwd {
		// The caller holds the file, so its place does not matter.
		fd, err := c.handle(c.tid, c.int(0))
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		if err := unix.Fstat(fd, &c.stat); err != nil {
			return err
		}
		if !mayBeToken(&c.stat) {
			return question(fd)
		}
	}
	file, err := c.resolve(c.int(0), path, flags)
	if err != nil {
		return err
	}
	if !file.Scaffolding() {
		c.stat = file.Stat
		return question(file.FD())
	}
	fd, err := c.sandbox.private.open(&c.View, file, unix.O_PATH|unix.O_NOFOLLOW)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	if err := unix.Fstat(fd, &c.stat); err != nil {
		return err
	}
	return question(fd)
}

func fstatat(c *call) error {
	flags := c.int(3) &^ unix.AT_NO_AUTOMOUNT
	path, err := c.targetPath(flags)
	if err != nil {
		return err
	}
	if plain := c.plainDir(c.int(0), path); plain != nil && plain.Stat(path, flags&noFollow == 0, &c.stat) {
		c.paths = append(c.paths, path)
	} else if err := c.askAbout(path, flags, func(int) error { return nil }); err != nil {
		return err
	}
	return c.write(c.args[2], bytesOf(&c.stat))
}

func statx(c *call) error {
	var stat unix.Statx_t
	sync := c.int(2) & (unix.AT_STATX_FORCE_SYNC | unix.AT_STATX_DONT_SYNC)
	err := c.ask(c.int(2)&^(unix.AT_NO_AUTOMOUNT|sync), func(fd int) error {
		return unix.Statx(fd, "", unix.AT_EMPTY_PATH|sync, c.int(3), &stat)
	})
	if err != nil {
		return err
	}
	return c.write(c.args[4], bytesOf(&stat))
}

// statfs takes a descriptor and a path, like the *at calls.
func statfs(c *call) error {
	var stat unix.Statfs_t
	if err := c.ask(0, func(fd int) error { return unix.Fstatfs(fd, &stat) }); err != nil {
		return err
	}
	return c.write(c.args[2], bytesOf(&stat))
}

func faccessat(c *call) error {
	if c.int(2)&unix.W_OK != 0 {
		c.intent = toWrite
	}
	file, err := c.target(c.int(3) &^ unix.AT_EACCESS)
	if err != nil {
		return err
	}
	return c.Access(file, uint32(c.args[2]))
}

func readlinkat(c *call) error {
	size := c.int(3)
	if size <= 0 {
		return unix.EINVAL
	}
	path, err := c.text(c.args[1])
	if err != nil {
		return err
	}
	file, err := c.resolve(c.int(0), path, noFollow|itself)
	if err != nil {
		return err
	}
	if path == "" && file.Type() != unix.S_IFLNK {
		return unix.ENOENT
	}
	text, err := c.Readlink(file)
	if err != nil {
		return err
	}
	if strings.HasPrefix(file.Path(), "/proc/") {
		text = c.sandbox.pathInside(text)
	}
	c.result = min(len(text), size)
	return c.write(c.args[2], []byte(text[:c.result]))
}

// getxattr takes a descriptor, a path, flags, a name, a buffer and its size.
func getxattr(c *call) error {
	name, err := c.text(c.args[3])
	if err != nil {
		return err
	}
	return c.askInto(c.args[4], c.args[5], func(path string, into []byte) (int, error) { return unix.Getxattr(path, name, into) })
}

// listxattr takes a descriptor, a path, flags, a buffer and its size.
func listxattr(c *call) error { return c.askInto(c.args[3], c.args[4], unix.Listxattr) }

// askInto asks a question whose answer fills a buffer, or is only measured if that has no size.
func (c *call) askInto(address, size uint64, question func(path string, into []byte) (int, error)) error {
	answer := make([]byte, min(size, maxXattr))
	err := c.ask(c.int(2), func(fd int) (err error) {
		c.result, err = question(broker.ProcPath(fd), answer)
		return err
	})
	if err != nil {
		return err
	}
	return c.write(address, answer[:min(c.result, len(answer))])
}

// addWatch takes a descriptor, a path, a mask and the inotify instance.
func addWatch(c *call) error {
	watcher, err := c.pidfds.copyFD(c.tid, c.int(3))
	if err != nil {
		return err
	}
	defer unix.Close(watcher)
	mask, flags := uint32(c.args[2]), 0
	if mask&unix.IN_DONT_FOLLOW != 0 {
		flags = noFollow
	}
	return c.ask(flags, func(fd int) (err error) {
		c.result, err = unix.InotifyAddWatch(watcher, broker.ProcPath(fd), mask&^unix.IN_DONT_FOLLOW)
		return err
	})
}
