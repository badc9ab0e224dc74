package broker

import (
	"errors"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/internal/procfs"
	"nailgun/protocol/fsop"
)

// perform carries out a call of the wire and fills in its result.
func (c *session) perform(call fsop.Call) (err error) {
	switch m := call.(type) {
	case *fsop.Open:
		m.FD, err = c.OpenFile(c.dir(m.Path), m.Path, m.Flags, uint32(m.Mode))
		return err
	case *fsop.Stat:
		return c.with(m.Path, !m.NoFollow, func(f *File) error {
			m.Info = infoOf(&f.Stat)
			return nil
		})
	case *fsop.Readlink:
		return c.with(m.Path, false, func(f *File) error {
			m.Text, err = c.Readlink(f)
			return err
		})
	case *fsop.Chdir:
		return c.chdir(m.Path)
	case *fsop.Getwd:
		m.Path, err = c.getwd()
		return err
	case *fsop.List:
		return c.with(m.Path, true, func(f *File) error {
			m.Entries, err = c.List(f)
			return err
		})
	case *fsop.Access:
		if m.Mode&^7 != 0 {
			return unix.EINVAL
		}
		return c.with(m.Path, true, func(f *File) error { return c.Access(f, uint32(m.Mode)) })
	case *fsop.Mkdir:
		return c.Mkdir(c.dir(m.Path), m.Path, uint32(m.Mode))
	case *fsop.Chmod:
		return c.with(m.Path, true, func(f *File) error {
			// On the wire, a directory can keep set-group-id but not gain it.
			return c.Chmod(f, uint32(m.Mode)&(permissionBits|f.Stat.Mode&unix.S_ISGID))
		})
	case *fsop.Utimes:
		times := []unix.Timespec{unix.NsecToTimespec(m.Atime.UnixNano()), unix.NsecToTimespec(m.Mtime.UnixNano())}
		return c.with(m.Path, !m.NoFollow, func(f *File) error { return c.Utimes(f, times) })
	case *fsop.Rename:
		return c.Rename(c.dir(m.Old), m.Old, c.dir(m.New), m.New, 0)
	case *fsop.Link:
		return c.with(m.Old, false, func(f *File) error { return c.Link(f, c.dir(m.New), m.New) })
	case *fsop.Symlink:
		return c.Symlink(m.Text, c.dir(m.New), m.New)
	case *fsop.Unlink:
		return c.Remove(c.dir(m.Path), m.Path, false)
	case *fsop.Rmdir:
		return c.Remove(c.dir(m.Path), m.Path, true)
	case *fsop.Connect:
		return c.Connect(m.Socket, c.dir(m.Path), m.Path)
	case *fsop.Bind:
		return c.Bind(m.Socket, c.dir(m.Path), m.Path)
	case *fsop.Exec:
		return c.exec(m)
	case *fsop.Fork:
		m.FD, err = c.server.pair(c.cwd)
		return err
	}
	return unix.ENOSYS
}

// dir returns the directory that a path starts at. Nothing is found in a working directory that has been moved out of its grant.
func (c *session) dir(path string) *File {
	if !strings.HasPrefix(path, "/") {
		c.cwd.lost = c.cwd.relocate()
	}
	return c.cwd
}

func (c *session) with(path string, follow bool, use func(*File) error) error {
	file, err := c.Lookup(c.dir(path), path, follow)
	if err != nil {
		return err
	}
	defer file.Close()
	return use(file)
}

// Enter looks up a directory that is to become a working directory.
func (v *View) Enter(dir *File, path string) (*File, error) {
	file, err := v.Lookup(dir, path, true)
	if err != nil {
		return nil, err
	}
	if !file.IsDir() {
		file.Close()
		return nil, unix.ENOTDIR
	}
	if err := v.Access(file, unix.X_OK); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

func (c *session) chdir(path string) error {
	dir, err := c.Enter(c.dir(path), path)
	if err == nil {
		c.cwd.Close()
		c.cwd = dir
	}
	return err
}

func (c *session) getwd() (string, error) {
	dir := c.dir(".")
	if dir.lost != nil {
		return "", dir.lost
	}
	if dir.fd >= 0 && (unix.Fstat(dir.fd, &dir.Stat) != nil || dir.Stat.Nlink == 0) {
		return "", unix.ENOENT
	}
	return dir.Path(), nil
}

func (c *session) exec(m *fsop.Exec) error {
	if m.Slot < 0 {
		return unix.EINVAL
	}
	file, err := c.Lookup(c.dir("."), m.Path, true)
	if err != nil {
		return err
	}
	if file, m.Argv, err = c.Program(c.cwd, file, m.Path, m.Args); err != nil {
		return err
	}
	defer file.Close()
	m.Command = procfs.Self.DescriptorPath(m.Slot)
	if m.FD, err = c.Reopen(file, unix.O_RDONLY); errors.Is(err, unix.EACCES) {
		m.FD, err = c.Reopen(file, unix.O_PATH)
	}
	return err
}

func infoOf(s *unix.Stat_t) fsop.Info {
	return fsop.Info{
		Dev: int64(s.Dev), Ino: int64(s.Ino), Mode: int64(s.Mode), Nlink: int64(s.Nlink),
		UID: int64(s.Uid), GID: int64(s.Gid), Rdev: int64(s.Rdev), Size: s.Size,
		Blksize: int64(s.Blksize), Blocks: s.Blocks, //nolint:unconvert // it is narrower on arm64
		Atime: time.Unix(s.Atim.Unix()), Mtime: time.Unix(s.Mtim.Unix()), Ctime: time.Unix(s.Ctim.Unix()),
	}
}
