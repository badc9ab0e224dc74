// Package cache keeps what the runtimes compile, such as their hosts, from one server to the next.
//
// A damaged host could fail or crash a call that would succeed bare. So each entry is a directory with a list of its
// files' digests, and is handed out only while they match. Any entry may vanish at any time, and several servers may
// use the cache at once. Start at [Cache.Get] and [Cache.Put]; sweep.go removes what is no longer used.
package cache

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

const (
	// digestsName is the file in each entry that lists the others. Its time of modification is the entry's last use.
	digestsName = "digests"
	// buildMark is in the name of a directory in which an entry is being built.
	buildMark = "-build-"
)

// A Cache is a directory of entries, which need not exist yet.
type Cache string

// Path returns the directory that an entry has or would have.
func (c Cache) Path(name string) string { return filepath.Join(string(c), name) }

// Get returns the directory of an entry, if that is there and is exactly as it was built. It reads all of the
// entry's files, so call it when a worker starts, and not for each call. A damaged entry is removed.
func (c Cache) Get(name string) (dir string, ok bool) {
	dir = c.Path(name)
	if !c.Has(name) {
		return dir, false
	}
	listed, listErr := readRegular(filepath.Join(dir, digestsName))
	actual, err := digestsOf(dir)
	if listErr != nil || err != nil || !bytes.Equal(listed, actual) {
		c.remove(name)
		return dir, false
	}
	_ = os.Chtimes(filepath.Join(dir, digestsName), time.Time{}, time.Now()) // At worst it is swept, and built again.
	return dir, true
}

// Has reports whether an entry seems to be there. It costs one system call, and verifies nothing.
func (c Cache) Has(name string) bool {
	_, err := os.Lstat(filepath.Join(c.Path(name), digestsName))
	return err == nil && filepath.IsAbs(string(c))
}

// Put has build fill an empty directory, and makes that the entry, all at once. An intact entry
// of that name stays as it is, since workers may be using it, so a name must stand for its content.
func (c Cache) Put(name string, build func(dir string) error) error {
	work, release, err := c.beginBuild(name)
	if err != nil {
		return err
	}
	defer release()
	if err := build(work); err != nil {
		return err
	}
	digests, err := digestsOf(work)
	if err == nil {
		err = os.WriteFile(filepath.Join(work, digestsName), digests, 0o600)
	}
	if _, intact := c.Get(name); intact || err != nil {
		return err
	}
	c.remove(name) // It may have been deleted in part.
	if err := os.Rename(work, c.Path(name)); err != nil && !c.Has(name) {
		return err
	}
	return nil
}

// beginBuild makes a directory that is locked until release removes it, so that a sweep can tell it from a killed build's.
func (c Cache) beginBuild(name string) (work string, release func(), err error) {
	if !filepath.IsAbs(string(c)) {
		return "", nil, errors.New("there is no cache directory")
	}
	if err := os.MkdirAll(string(c), 0o700); err != nil {
		return "", nil, err
	}
	if work, err = os.MkdirTemp(string(c), name+buildMark); err != nil {
		return "", nil, err
	}
	lock, err := os.Open(work)
	if err != nil {
		return "", nil, errors.Join(err, os.Remove(work))
	}
	_ = syscall.Flock(int(lock.Fd()), syscall.LOCK_EX) // On a file system without locks, a sweep goes by age alone.
	return work, func() { _, _ = os.RemoveAll(work), lock.Close() }, nil
}

// remove takes an entry away in one step, so that nobody finds half of it.
func (c Cache) remove(name string) {
	aside := c.Path(fmt.Sprint(name, buildMark, time.Now().UnixNano()))
	if os.Rename(c.Path(name), aside) == nil {
		_ = os.RemoveAll(aside) // or else a sweep does
	}
}

// digestsOf lists each file beneath an entry's directory with the digest of its content.
func digestsOf(dir string) (list []byte, err error) {
	err = fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || name == digestsName {
			return err
		}
		content, err := readRegular(filepath.Join(dir, name))
		list = fmt.Appendf(list, "%x %q\n", sha256.Sum256(content), name)
		return err
	})
	return list, err
}

// readRegular refuses a link, a FIFO or a device, any of which could lead elsewhere or never end.
func readRegular(path string) ([]byte, error) {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOFOLLOW, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%q is not a regular file", path)
	}
	return io.ReadAll(file)
}
