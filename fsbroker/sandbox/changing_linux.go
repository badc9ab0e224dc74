package sandbox

import "golang.org/x/sys/unix"

func mkdirat(c *call) error {
	c.intent = toMakeDir
	dir, path, err := c.path(0, 1)
	if err != nil {
		return err
	}
	return c.Mkdir(dir, path, uint32(c.args[2]))
}

func mknodat(c *call) error {
	c.intent = toWrite
	dir, path, err := c.path(0, 1)
	if err != nil {
		return err
	}
	return c.Mknod(dir, path, uint32(c.args[2]))
}

func unlinkat(c *call) error {
	c.intent = toRemove
	if c.int(2)&^unix.AT_REMOVEDIR != 0 {
		return unix.EINVAL
	}
	dir, path, err := c.path(0, 1)
	if err != nil {
		return err
	}
	return c.Remove(dir, path, c.int(2) != 0)
}

func renameat(c *call) error {
	c.intent = toRemove
	fromDir, from, err := c.path(0, 1)
	if err != nil {
		return err
	}
	toDir, to, err := c.path(2, 3)
	if err != nil {
		return err
	}
	flags := uint(uint32(c.args[4]))
	if err = c.Rename(fromDir, from, toDir, to, flags); err != nil {
		c.refusedRename(absolute(fromDir, from), absolute(toDir, to), flags, err)
	}
	return err
}

func linkat(c *call) error {
	flags := c.int(4)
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
	c.intent = toWrite
	dir, path, err := c.path(2, 3)
	if err != nil {
		return err
	}
	if err = c.Link(file, dir, path); err != nil && file.Granted() {
		c.refusedAcross(file.Path(), absolute(dir, path), err)
	}
	return err
}

func symlinkat(c *call) error {
	c.intent = toWrite
	text, err := c.text(c.args[0])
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

// truncate takes a descriptor, a path and a size.
func truncate(c *call) error {
	c.intent = toWrite
	file, err := c.target(0)
	if err != nil {
		return err
	}
	size := int64(c.args[2])
	if size > file.Stat.Size && uint64(size) > c.limit(unix.RLIMIT_FSIZE) && file.Type() == unix.S_IFREG && c.Access(file, unix.W_OK) == nil {
		if process := c.process(); c.pending() == nil {
			_ = unix.Tgkill(process, c.tid, unix.SIGXFSZ)
		}
		return unix.EFBIG
	}
	return c.Truncate(file, size)
}

func fchmodat(c *call) error {
	c.intent = toWrite
	file, err := c.target(c.int(3))
	if err != nil {
		return err
	}
	return c.Chmod(file, uint32(c.args[2]))
}

func fchownat(c *call) error {
	c.intent = toWrite
	file, err := c.target(c.int(4))
	if err != nil {
		return err
	}
	return c.Chown(file, c.int(2), c.int(3))
}

func utimensat(c *call) error {
	return setTimes(c, func(t [2]unix.Timespec) []unix.Timespec { return t[:] })
}

// setTimes takes a descriptor, a path, times in the form T, and flags.
func setTimes[T any](c *call, convert func(T) []unix.Timespec) error {
	c.intent = toWrite
	var times []unix.Timespec
	if c.args[2] != 0 {
		var given T
		if err := c.read(c.args[2], bytesOf(&given)); err != nil {
			return err
		}
		times = convert(given)
	}
	flags := c.int(3)
	if c.args[1] == 0 && c.int(0) != cwd {
		flags |= itself
	}
	file, err := c.target(flags)
	if err != nil {
		return err
	}
	return c.Utimes(file, times)
}

// setxattr takes a descriptor, a path, AT_ flags, a name, a value, its size, and XATTR_ flags.
func setxattr(c *call) error {
	c.intent = toWrite
	name, err := c.text(c.args[3])
	if err != nil {
		return err
	}
	if c.args[5] > maxXattr {
		return unix.E2BIG
	}
	value := make([]byte, c.args[5])
	if err := c.read(c.args[4], value); err != nil {
		return err
	}
	file, err := c.target(c.int(2))
	if err != nil {
		return err
	}
	return c.SetXattr(file, name, value, c.int(6))
}

// removexattr takes a descriptor, a path, flags and a name.
func removexattr(c *call) error {
	c.intent = toWrite
	name, err := c.text(c.args[3])
	if err != nil {
		return err
	}
	file, err := c.target(c.int(2))
	if err != nil {
		return err
	}
	return c.RemoveXattr(file, name)
}
