package brokered

import (
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/internal/procfs"
)

// path copies the path in argument i, and finds the directory in argument dirArg if it needs one.
func (c *Call) path(dirArg, i int) (*broker.File, string, error) {
	path, err := c.Text(c.Args[i])
	if err != nil {
		return nil, "", err
	}
	return c.Locate(c.Int(dirArg), path)
}

// Locate returns the directory and path to look up for a descriptor and path of the caller's.
func (c *Call) Locate(number int, path string) (*broker.File, string, error) {
	c.paths = append(c.paths, path)
	if path == "" || path[0] == '/' {
		return nil, c.Inside(path), nil // /proc/PID/maps names private files by their paths outside
	}
	dir, err := c.File(number)
	return dir, path, err
}

// target returns the file that the first two arguments name, as a descriptor and a path, under AT_ flags.
func (c *Call) target(flags int) (*broker.File, error) {
	path, err := c.TargetPath(flags)
	if err != nil {
		return nil, err
	}
	return c.Resolve(c.Int(0), path, flags)
}

// TargetPath copies the path in the second argument, which may be a null pointer with AT_EMPTY_PATH.
func (c *Call) TargetPath(flags int) (string, error) {
	if flags&^(unix.AT_SYMLINK_NOFOLLOW|unix.AT_EMPTY_PATH) != 0 {
		return "", unix.EINVAL
	}
	if c.Args[1] == 0 && flags&unix.AT_EMPTY_PATH != 0 {
		return "", nil
	}
	return c.Text(c.Args[1])
}

// Resolve returns the file that a descriptor and a path of the caller's name, under AT_ flags. It is closed when the call ends.
func (c *Call) Resolve(number int, path string, flags int) (*broker.File, error) {
	if path == "" && flags&unix.AT_EMPTY_PATH != 0 {
		file, err := c.File(number)
		if err != nil {
			return nil, err
		}
		c.paths = append(c.paths, file.Path())
		return file, nil
	}
	dir, path, err := c.Locate(number, path)
	if err != nil {
		return nil, err
	}
	return c.Keep(c.Lookup(dir, path, flags&unix.AT_SYMLINK_NOFOLLOW == 0))
}

// File returns the file behind one of the caller's descriptors. It is closed when the call ends.
func (c *Call) File(number int) (*broker.File, error) {
	fd, err := c.Handle(number)
	if err != nil {
		return nil, err
	}
	file, err := c.Keep(c.adopt(fd, 0))
	if err != nil {
		return nil, err
	}
	return file, c.Pending()
}

// adopt places a descriptor in the namespace, seeing through stand-ins. Rights are those that the program's descriptor gives.
func (c *Call) adopt(fd int, rights uint32) (*broker.File, error) {
	file, err := c.Adopt(fd, rights)
	if err != nil {
		return nil, err
	}
	path, isStandIn := c.service.Translator.StandsFor(file.Path())
	if mayBeToken(&file.Stat) && strings.HasPrefix(file.Path(), "/memfd:"+tokenName) {
		path, isStandIn = readToken(file), true
	}
	if !isStandIn {
		return file, nil
	}
	file.Close()
	return c.Lookup(nil, path, false) // the path is looked up like any other, so a forged stand-in gains nothing
}

// absolute joins a path to the directory that it starts at, which is nil for the root.
func absolute(dir *broker.File, path string) string {
	if dir == nil {
		return filepath.Join("/", path)
	}
	return filepath.Join(dir.Path(), path)
}

// pathInside returns the path by which the program knows a private file or a stand-in. Others stay as they are.
func (c *Call) pathInside(outside string) string {
	if path, ok := c.service.Translator.StandsFor(outside); ok {
		return path
	}
	return c.Inside(outside)
}

// A token is the stand-in for an O_PATH descriptor, which the kernel cannot inject: a memfd of this name that contains the file's path.
const tokenName = "fsbroker-path"

// newToken returns a token for a file that cannot be opened for reading without an effect.
func newToken(file *broker.File) (int, error) { return newMemoryFile(tokenName, file.Path()) }

func newMemoryFile(name, content string) (int, error) {
	fd, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC)
	if err != nil {
		return -1, err
	}
	if _, err := unix.Pwrite(fd, []byte(content), 0); err != nil {
		unix.Close(fd)
		return -1, err
	}
	return fd, nil
}

func mayBeToken(stat *unix.Stat_t) bool {
	return stat.Nlink == 0 && stat.Mode&unix.S_IFMT == unix.S_IFREG
}

// readToken returns the path in a token. The program can forge a token of any size, so no more than a path's length is read.
func readToken(token *broker.File) string {
	fd, err := unix.Open(procfs.Self.DescriptorPath(token.FD()), unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer unix.Close(fd)
	path := make([]byte, unix.PathMax)
	size, _ := unix.Read(fd, path)
	return string(path[:max(size, 0)])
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
func (c *Call) plainDir(number int, path string) *broker.PlainDir {
	if number == cwd || !broker.IsEntry(path) {
		return nil
	}
	fd, err := c.Handle(number)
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
	file, err := c.Keep(c.adopt(fd, 0))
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
