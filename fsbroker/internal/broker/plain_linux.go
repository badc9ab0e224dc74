package broker

import (
	"strings"

	"golang.org/x/sys/unix"
)

// A PlainDir is a granted directory in which every entry may be read that no pattern
// could hide, wherever the directory is moved. Walking a tree is mostly single names in such
// directories, and for those the kernel can answer with no resolution of ours.
type PlainDir struct {
	fd       int // kept open, so that no other directory gets the inode's number
	dev, ino uint64
	ns       *Namespace
}

// Plain returns a directory as a PlainDir, which the caller must close, or else nil.
func (v *View) Plain(dir *File) *PlainDir {
	if !dir.IsDir() || dir.mount == nil || dir.Apart() || dir.node != nil && len(dir.node.children) > 0 || dir.onProc() || dir.mount.public() || dir.Filtered() {
		return nil
	}
	fd, err := openBeneath(dir.fd, ".") // a copy of the client's descriptor would keep its locks alive
	if err != nil {
		return nil
	}
	return &PlainDir{fd, dir.Stat.Dev, dir.Stat.Ino, v.Namespace}
}

// Is tells whether stat describes the directory, which may be nil.
func (d *PlainDir) Is(stat *unix.Stat_t) bool {
	return d != nil && d.ino == stat.Ino && d.dev == stat.Dev
}

// Close releases the directory, which may be nil.
func (d *PlainDir) Close() {
	if d != nil {
		unix.Close(d.fd)
	}
}

// IsEntry tells whether a path is a single name, as a PlainDir takes them.
func IsEntry(path string) bool { return isName(path) && !strings.Contains(path, "/") }

// Stat describes an entry. If it reports false, Lookup has the answer.
func (d *PlainDir) Stat(name string, follow bool, stat *unix.Stat_t) bool {
	return IsEntry(name) && !d.ns.mayMatch(name) && unix.Fstatat(d.fd, name, stat, unix.AT_SYMLINK_NOFOLLOW) == nil &&
		(!follow || stat.Mode&unix.S_IFMT != unix.S_IFLNK)
}

// Open opens a file or directory for reading. If it reports false, View.Open has the answer.
func (d *PlainDir) Open(name string, flags int) (int, bool) {
	if !IsEntry(name) || d.ns.mayMatch(name) || flags&(unix.O_ACCMODE|unix.O_CREAT|unix.O_TRUNC|unix.O_PATH|tmpFile) != 0 {
		return -1, false
	}
	mayWait := flags&(unix.O_DIRECTORY|unix.O_NONBLOCK) == 0
	var stat unix.Stat_t
	if mayWait && (!d.Stat(name, true, &stat) || stat.Mode&unix.S_IFMT != unix.S_IFREG) {
		return -1, false
	}
	hurry := 0
	if mayWait {
		hurry = unix.O_NONBLOCK // it may be a FIFO by now
	}
	fd, err := unix.Openat(d.fd, name, flags|hurry|unix.O_NOFOLLOW|alwaysFlags, 0)
	if err == nil && mayWait {
		_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags) // this clears O_NONBLOCK, and cannot fail for flags that the open has accepted
	}
	return fd, err == nil
}
