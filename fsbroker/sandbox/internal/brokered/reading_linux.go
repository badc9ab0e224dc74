package brokered

import (
	"cmp"
	"encoding/binary"
	"errors"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/hints"
	"nailgun/fsbroker/sandbox/internal/notify"
	"nailgun/internal/pathname"
	"nailgun/internal/procfs"
)

// The handlers here open files and ask about them. The constants of syscalls.Operation list their arguments.

// maxXattr is the most that Linux keeps in an extended attribute, or lists of their names.
const maxXattr = 64 << 10

func openat(c *Call) error {
	flags := c.Int(2)
	switch {
	case flags&(unix.O_CREAT|unix.O_EXCL) == unix.O_CREAT|unix.O_EXCL:
		c.Intent = hints.ToMakeTemporary
	case flags&(unix.O_ACCMODE|unix.O_CREAT) != 0:
		c.Intent = hints.ToWrite
	}
	// The kernel finds a free descriptor before it touches the file.
	if flags&(unix.O_CREAT|unix.O_TRUNC) != 0 && !c.HasFreeDescriptor() {
		return unix.EMFILE
	}
	path, err := c.Text(c.Args[1])
	if err != nil {
		return err
	}
	if plain := c.plainDir(c.Int(0), path); plain != nil {
		if fd, ok := plain.Open(path, flags); ok {
			c.paths = append(c.paths, path)
			return c.Inject(fd, flags&unix.O_CLOEXEC != 0)
		}
	}
	dir, path, err := c.Locate(c.Int(0), path)
	if err != nil {
		return err
	}
	fd, err := c.Open(dir, path, flags, uint32(c.Args[3]), c.reopen)
	if err != nil {
		return err
	}
	return c.Inject(fd, flags&unix.O_CLOEXEC != 0)
}

// reopen opens a file that exists. The kernel injects no O_PATH descriptor, so such an open gets
// a descriptor for reading where that has no effect, and a token elsewhere.
func (c *Call) reopen(file *broker.File, flags int) (int, error) {
	switch {
	case file.IsDir() && (file.Scaffolding() || file.Apart()) || file.Filtered():
		return c.service.Translator.OpenStandIn(&c.View, file, unix.O_DIRECTORY)
	case flags&unix.O_PATH == 0 && file.Type() == unix.S_IFCHR:
		return c.openDevice(file, flags)
	case c.service.NamesByTCP && flags&(unix.O_PATH|unix.O_ACCMODE|unix.O_TRUNC) == 0 && file.Path() == pathname.Real(resolverFile):
		return c.openResolverFile(file)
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

const resolverFile = "/etc/resolv.conf"

// openResolverFile returns a copy of the resolver's settings that asks for TCP, which the resolvers of glibc, Go and c-ares obey.
func (c *Call) openResolverFile(file *broker.File) (int, error) {
	if err := c.Access(file, unix.R_OK); err != nil {
		return -1, err
	}
	return newMemoryFile("resolv.conf", procfs.ReadFile(procfs.Self.DescriptorPath(file.FD()))+"\noptions use-vc\n")
}

// isLocked tells whether a file has a record lock, which its holder would lose by closing any ordinary descriptor of it.
func isLocked(fd int) bool {
	lock := unix.Flock_t{Type: unix.F_WRLCK}
	return unix.FcntlFlock(uintptr(fd), unix.F_OFD_GETLK, &lock) == nil && lock.Type != unix.F_UNLCK
}

// getdents leaves hidden names out of a listing.
func getdents(c *Call) error {
	const sizeAt, nameAt, maxListing = 16, 19, 64 << 10 // the offsets are in a linux_dirent64
	// Every listing is made here, since another thread could put another directory in the place of the descriptor.
	fd, err := c.CopyFD(c.Int(0))
	if errors.Is(err, unix.EPERM) {
		return notify.ErrProceed // the container forbids pidfd_getfd, and nothing could be listed otherwise
	}
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	hides, err := c.HiddenIn(fd)
	if err = cmp.Or(err, c.Pending()); err != nil {
		return err
	}
	var kept []byte
	for listed := make([]byte, min(uint32(c.Args[2]), maxListing)); len(kept) == 0; {
		n, err := unix.Getdents(fd, listed)
		if n <= 0 {
			return err
		}
		for rest := listed[:n]; len(rest) > 0; {
			record := rest[:binary.NativeEndian.Uint16(rest[sizeAt:])]
			rest = rest[len(record):]
			if !hides(unix.ByteSliceToString(record[nameAt:])) {
				kept = append(kept, record...)
			}
		}
	}
	c.Result = len(kept)
	return c.Write(c.Args[1], kept)
}

// ask puts a question to the kernel about the file that the first two arguments name.
func (c *Call) ask(flags int, question func(fd int) error) error {
	path, err := c.TargetPath(flags)
	if err != nil {
		return err
	}
	return c.askAbout(path, flags, question)
}

// askAbout is ask for a path that has been copied already. It also leaves the file's description in c.stat.
func (c *Call) askAbout(path string, flags int, question func(fd int) error) error {
	if path == "" && flags&unix.AT_EMPTY_PATH != 0 && c.Int(0) != cwd {
		// The caller has the file open, so it may ask about it whether or not it is granted.
		fd, err := c.Handle(c.Int(0))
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
	file, err := c.Resolve(c.Int(0), path, flags)
	if err != nil {
		return err
	}
	if !file.Scaffolding() {
		c.stat = file.Stat
		return question(file.FD())
	}
	fd, err := c.service.Translator.OpenStandIn(&c.View, file, unix.O_PATH|unix.O_NOFOLLOW)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	if err := unix.Fstat(fd, &c.stat); err != nil {
		return err
	}
	return question(fd)
}

func fstatat(c *Call) error {
	flags := c.Int(3) &^ unix.AT_NO_AUTOMOUNT
	path, err := c.TargetPath(flags)
	if err != nil {
		return err
	}
	if plain := c.plainDir(c.Int(0), path); plain != nil && plain.Stat(path, flags&noFollow == 0, &c.stat) {
		c.paths = append(c.paths, path)
	} else if err := c.askAbout(path, flags, func(int) error { return nil }); err != nil {
		return err
	}
	return c.Write(c.Args[2], notify.BytesOf(&c.stat))
}

func statx(c *Call) error {
	var stat unix.Statx_t
	sync := c.Int(2) & (unix.AT_STATX_FORCE_SYNC | unix.AT_STATX_DONT_SYNC)
	err := c.ask(c.Int(2)&^(unix.AT_NO_AUTOMOUNT|sync), func(fd int) error {
		return unix.Statx(fd, "", unix.AT_EMPTY_PATH|sync, c.Int(3), &stat)
	})
	if err != nil {
		return err
	}
	return c.Write(c.Args[4], notify.BytesOf(&stat))
}

func statfs(c *Call) error {
	var stat unix.Statfs_t
	if err := c.ask(0, func(fd int) error { return unix.Fstatfs(fd, &stat) }); err != nil {
		return err
	}
	return c.Write(c.Args[2], notify.BytesOf(&stat))
}

func faccessat(c *Call) error {
	if c.Int(2)&unix.W_OK != 0 {
		c.Intent = hints.ToWrite
	}
	file, err := c.target(c.Int(3) &^ unix.AT_EACCESS)
	if err != nil {
		return err
	}
	return c.Access(file, uint32(c.Args[2]))
}

func readlinkat(c *Call) error {
	size := c.Int(3)
	if size <= 0 {
		return unix.EINVAL
	}
	path, err := c.Text(c.Args[1])
	if err != nil {
		return err
	}
	file, err := c.Resolve(c.Int(0), path, noFollow|itself)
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
		text = c.pathInside(text)
	}
	c.Result = min(len(text), size)
	return c.Write(c.Args[2], []byte(text[:c.Result]))
}

func getxattr(c *Call) error {
	name, err := c.Text(c.Args[3])
	if err != nil {
		return err
	}
	return c.askInto(c.Args[4], c.Args[5], func(path string, into []byte) (int, error) { return unix.Getxattr(path, name, into) })
}

func listxattr(c *Call) error { return c.askInto(c.Args[3], c.Args[4], unix.Listxattr) }

// askInto asks a question whose answer fills a buffer, or is only measured if that has no size.
func (c *Call) askInto(address, size uint64, question func(path string, into []byte) (int, error)) error {
	answer := make([]byte, min(size, maxXattr))
	err := c.ask(c.Int(2), func(fd int) (err error) {
		c.Result, err = question(procfs.Self.DescriptorPath(fd), answer)
		return err
	})
	if err != nil {
		return err
	}
	return c.Write(address, answer[:min(c.Result, len(answer))])
}

// getcwd answers where the kernel knows the working directory by another path than the program does.
func getcwd(c *Call) error {
	outside := procfs.Of(c.TID).Link("cwd")
	dir := c.pathInside(outside)
	if dir == outside || strings.HasSuffix(dir, " (deleted)") {
		return notify.ErrProceed
	}
	c.Result = len(dir) + 1
	if c.Args[1] < uint64(c.Result) {
		return unix.ERANGE
	}
	return c.Write(c.Args[0], []byte(dir+"\x00"))
}
