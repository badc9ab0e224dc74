package brokered

import (
	"errors"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/hints"
	"nailgun/fsbroker/sandbox/internal/notify"
)

// The handlers here change files and directories. The constants of syscalls.Operation list their arguments.

func mkdirat(c *Call) error {
	c.Intent = hints.ToMakeDir
	dir, path, err := c.path(0, 1)
	if err != nil {
		return err
	}
	return c.Mkdir(dir, path, uint32(c.Args[2]))
}

func mknodat(c *Call) error {
	c.Intent = hints.ToWrite
	dir, path, err := c.path(0, 1)
	if err != nil {
		return err
	}
	return c.Mknod(dir, path, uint32(c.Args[2]))
}

func unlinkat(c *Call) error {
	c.Intent = hints.ToRemove
	if c.Int(2)&^unix.AT_REMOVEDIR != 0 {
		return unix.EINVAL
	}
	dir, path, err := c.path(0, 1)
	if err != nil {
		return err
	}
	return c.Remove(dir, path, c.Int(2) != 0)
}

func renameat(c *Call) error {
	c.Intent = hints.ToRemove
	fromDir, from, err := c.path(0, 1)
	if err != nil {
		return err
	}
	toDir, to, err := c.path(2, 3)
	if err != nil {
		return err
	}
	flags := uint(uint32(c.Args[4]))
	err = c.Rename(fromDir, from, toDir, to, flags)
	if err != nil && (c.refusal.path != "" || errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EXDEV)) {
		c.ForgetRefusal() // the adviser works out all that was missing
		c.service.Adviser.AddRename(absolute(fromDir, from), absolute(toDir, to), flags, err)
	}
	return err
}

func linkat(c *Call) error {
	flags := c.Int(4)
	if flags&^(unix.AT_SYMLINK_FOLLOW|unix.AT_EMPTY_PATH) != 0 {
		return unix.EINVAL
	}
	if flags&unix.AT_SYMLINK_FOLLOW == 0 {
		flags |= noFollow
	}
	file, err := c.target(flags &^ unix.AT_SYMLINK_FOLLOW)
	if err != nil {
		return err
	}
	c.Intent = hints.ToWrite
	dir, path, err := c.path(2, 3)
	if err != nil {
		return err
	}
	if err = c.Link(file, dir, path); err != nil && file.Granted() {
		c.service.Adviser.AddAcross(file.Path(), absolute(dir, path), err)
	}
	return err
}

func symlinkat(c *Call) error {
	c.Intent = hints.ToWrite
	text, err := c.Text(c.Args[0])
	if err != nil {
		return err
	}
	c.paths = append(c.paths, text)
	dir, path, err := c.path(1, 2)
	if err != nil {
		return err
	}
	return c.Symlink(text, dir, path)
}

func truncate(c *Call) error {
	c.Intent = hints.ToWrite
	file, err := c.target(0)
	if err != nil {
		return err
	}
	size := int64(c.Args[2])
	if size > file.Stat.Size && uint64(size) > c.Limit(unix.RLIMIT_FSIZE) && file.Type() == unix.S_IFREG && c.Access(file, unix.W_OK) == nil {
		// The kernel would apply this process's limit on file sizes, and not the caller's.
		process := c.Process()
		if c.Pending() == nil {
			_ = unix.Tgkill(process, c.TID, unix.SIGXFSZ)
		}
		return unix.EFBIG
	}
	return c.Truncate(file, size)
}

func fchmodat(c *Call) error {
	c.Intent = hints.ToWrite
	file, err := c.target(c.Int(3))
	if err != nil {
		return err
	}
	return c.Chmod(file, uint32(c.Args[2]))
}

func fchownat(c *Call) error {
	c.Intent = hints.ToWrite
	file, err := c.target(c.Int(4))
	if err != nil {
		return err
	}
	return c.Chown(file, c.Int(2), c.Int(3))
}

func utimensat(c *Call) error {
	return setTimes(c, func(t [2]unix.Timespec) []unix.Timespec { return t[:] })
}

func utime(c *Call) error {
	return setTimes(c, func(t unix.Utimbuf) []unix.Timespec { return []unix.Timespec{{Sec: t.Actime}, {Sec: t.Modtime}} })
}

func futimesat(c *Call) error {
	return setTimes(c, func(t [2]unix.Timeval) []unix.Timespec {
		return []unix.Timespec{{Sec: t[0].Sec, Nsec: t[0].Usec * 1e3}, {Sec: t[1].Sec, Nsec: t[1].Usec * 1e3}}
	})
}

// setTimes takes a descriptor, a path, times in the form T, and flags.
func setTimes[T any](c *Call, convert func(T) []unix.Timespec) error {
	c.Intent = hints.ToWrite
	var times []unix.Timespec
	if c.Args[2] != 0 {
		var given T
		if err := c.Read(c.Args[2], notify.BytesOf(&given)); err != nil {
			return err
		}
		times = convert(given)
	}
	flags := c.Int(3)
	if c.Args[1] == 0 && c.Int(0) != cwd {
		flags |= itself
	}
	file, err := c.target(flags)
	if err != nil {
		return err
	}
	return c.Utimes(file, times)
}

func setxattr(c *Call) error {
	c.Intent = hints.ToWrite
	name, err := c.Text(c.Args[3])
	if err != nil {
		return err
	}
	if c.Args[5] > maxXattr {
		return unix.E2BIG
	}
	value := make([]byte, c.Args[5])
	if err := c.Read(c.Args[4], value); err != nil {
		return err
	}
	file, err := c.target(c.Int(2))
	if err != nil {
		return err
	}
	return c.SetXattr(file, name, value, c.Int(6))
}

func removexattr(c *Call) error {
	c.Intent = hints.ToWrite
	name, err := c.Text(c.Args[3])
	if err != nil {
		return err
	}
	file, err := c.target(c.Int(2))
	if err != nil {
		return err
	}
	return c.RemoveXattr(file, name)
}
