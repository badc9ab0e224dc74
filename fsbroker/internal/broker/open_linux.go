package broker

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"runtime"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"nailgun/protocol/fsop"
)

const (
	// tmpFile is the bit that O_TMPFILE adds to O_DIRECTORY.
	tmpFile = unix.O_TMPFILE &^ unix.O_DIRECTORY
	// alwaysFlags keep an open from changing the broker itself.
	alwaysFlags = unix.O_CLOEXEC | unix.O_NOCTTY
	// memoryDevices is the major number of /dev/null and its kin, which never block.
	memoryDevices = 1
	// ttyMajor is the major number of /dev/tty, whose minor number is 0.
	ttyMajor = 5
	// waitCheck is how often a blocked operation asks whether it is still wanted.
	waitCheck = 20 * time.Millisecond
)

// OpenFile opens anything but a directory, whose descriptor would lead out through "..".
func (v *View) OpenFile(dir *File, path string, flags int, mode uint32) (int, error) {
	return v.Open(dir, path, flags, mode, func(f *File, flags int) (int, error) {
		if f.IsDir() {
			return -1, unix.EISDIR
		}
		return v.Reopen(f, flags)
	})
}

// Open does what open(2) does and returns a close-on-exec descriptor. It makes
// a new file itself, and leaves one that exists to reopen, which may call Reopen.
func (v *View) Open(dir *File, path string, flags int, mode uint32, reopen func(*File, int) (int, error)) (int, error) {
	if flags&unix.O_PATH != 0 {
		flags &= unix.O_PATH | unix.O_DIRECTORY | unix.O_NOFOLLOW
	}
	creating := flags&unix.O_CREAT != 0
	if creating && flags&unix.O_DIRECTORY != 0 ||
		flags&tmpFile != 0 && (flags&unix.O_DIRECTORY == 0 || flags&unix.O_ACCMODE == unix.O_RDONLY) {
		return -1, unix.EINVAL
	}
	w, err := v.newWalk(dir, path)
	if err != nil {
		return -1, err
	}
	var file *File
	fd := -1
	if creating {
		fd, file, err = w.create(path, flags, mode)
	} else {
		file, err = w.resolve(w.origin(), path, flags&unix.O_NOFOLLOW == 0)
	}
	if file == nil {
		return fd, err
	}
	defer file.Close()
	switch {
	case flags&unix.O_DIRECTORY != 0 && !file.IsDir():
		return -1, unix.ENOTDIR
	case flags&tmpFile != 0 && !file.mount.writable():
		return -1, v.readOnly(file.path, ReadWrite)
	case flags&tmpFile != 0:
		return unix.Openat(file.fd, ".", flags|alwaysFlags, v.newMode(mode))
	case file.IsDir() && (creating || rightsFor(flags)&unix.W_OK != 0):
		return -1, unix.EISDIR
	case file.Type() == unix.S_IFLNK && flags&unix.O_PATH == 0:
		return -1, unix.ELOOP
	}
	return reopen(file, flags)
}

// create returns the descriptor of the file that it made, or else the file that was there.
func (w *walk) create(path string, flags int, mode uint32) (int, *File, error) {
	for at := w.origin(); ; {
		e, err := w.entry(at, path)
		if err != nil {
			return -1, nil, err
		}
		fd, file, err := w.createEntry(e, flags, mode)
		at = e.parent.path
		e.close()
		if errors.Is(err, unix.EEXIST) && flags&unix.O_EXCL == 0 { // another process was quicker
			path = e.name
			continue
		}
		if file == nil || file.Type() != unix.S_IFLNK || flags&unix.O_NOFOLLOW != 0 {
			return fd, file, err
		}
		if path, file, err = w.follow(file); file != nil || err != nil {
			return -1, file, err
		}
	}
}

func (w *walk) createEntry(e entry, flags int, mode uint32) (int, *File, error) {
	if isName(e.name) && e.slashes != "" {
		return -1, nil, unix.EISDIR
	}
	if flags&unix.O_EXCL != 0 && isName(e.name) && e.mount.writable() && !e.fixed { // the kernel can tell whether it exists
		fd, err := unix.Openat(e.dir, e.realName, flags|alwaysFlags, w.newMode(mode))
		return fd, nil, err
	}
	file, err := w.resolve(e.parent.path, e.name, false)
	switch {
	case err == nil && flags&unix.O_EXCL != 0:
		file.Close()
		return -1, nil, unix.EEXIST
	case !errors.Is(err, unix.ENOENT) || !isName(e.name):
		return -1, file, err
	case !e.mount.writable() || e.fixed:
		return -1, nil, w.readOnly(e.path(), Create)
	}
	fd, err := unix.Openat(e.dir, e.realName, flags|unix.O_EXCL|alwaysFlags, w.newMode(mode))
	return fd, nil, err
}

// rightsFor returns the R_OK and W_OK that an open needs.
func rightsFor(flags int) (rights uint32) {
	if flags&unix.O_PATH != 0 {
		return 0
	}
	if flags&unix.O_ACCMODE != unix.O_WRONLY {
		rights |= unix.R_OK
	}
	if flags&unix.O_ACCMODE != unix.O_RDONLY || flags&unix.O_TRUNC != 0 {
		rights |= unix.W_OK
	}
	return rights
}

// Reopen opens a file that has been looked up, and is not scaffolding.
func (v *View) Reopen(f *File, flags int) (int, error) {
	if f.Scaffolding() {
		return -1, unix.ELOOP
	}
	if err := v.allows(f, rightsFor(flags)); err != nil {
		return -1, err
	}
	if v.noTerminal && f.Type() == unix.S_IFCHR && f.Stat.Rdev == unix.Mkdev(ttyMajor, 0) && flags&unix.O_PATH == 0 {
		return -1, unix.ENXIO
	}
	flags = flags&^(unix.O_CREAT|unix.O_NOFOLLOW) | alwaysFlags
	fd := -1
	open := func(handle int) (err error) {
		fd, err = unix.Openat(v.ownFDs, strconv.Itoa(handle), flags, 0)
		return err
	}
	var err error
	mayBlock := f.Type() == unix.S_IFIFO || f.Type() == unix.S_IFCHR && unix.Major(f.Stat.Rdev) != memoryDevices
	if mayBlock && flags&(unix.O_NONBLOCK|unix.O_PATH) == 0 {
		err = v.Await(f.fd, open)
	} else {
		err = open(f.fd)
	}
	return fd, err
}

// Await makes a system call on a descriptor that may block, and gives it up when Blocking says so.
func (v *View) Await(fd int, call func(fd int) error) error {
	if v.Blocking == nil {
		return call(fd)
	}
	fd, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	interrupted := v.Blocking()
	thread, done := make(chan int, 1), make(chan error, 1)
	go func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		thread <- unix.Gettid()
		err := call(fd)
		for errors.Is(err, unix.EINTR) {
			err = call(fd)
		}
		done <- err
	}()
	ticker := time.NewTicker(waitCheck)
	defer ticker.Stop()
	for {
		select {
		case err := <-done:
			return err
		case <-ticker.C:
		}
		if reason := interrupted(); reason != nil {
			// Go has the kernel restart a call after any signal. The restarted call finds an eventfd
			// under its descriptor's number, and fails.
			_ = unix.Dup3(v.dud, fd, unix.O_CLOEXEC)
			_ = unix.Tgkill(unix.Getpid(), <-thread, unix.SIGURG)
			if <-done == nil {
				return nil
			}
			return reason
		}
	}
}

// List returns the entries of a directory, without "." and "..".
func (v *View) List(dir *File) ([]fsop.Entry, error) {
	if !dir.IsDir() {
		return nil, unix.ENOTDIR
	}
	var entries []fsop.Entry
	if !dir.Scaffolding() {
		fd, err := v.Reopen(dir, unix.O_RDONLY)
		if err != nil {
			return nil, err
		}
		defer unix.Close(fd)
		if entries, err = readEntries(fd); err != nil {
			return nil, err
		}
	}
	entries = slices.DeleteFunc(entries, func(entry fsop.Entry) bool { return v.matches(dir.mount, dir.path+"/"+entry.Name) })
	if dir.Filtered() {
		entries = slices.DeleteFunc(entries, func(entry fsop.Entry) bool {
			file, err := v.Lookup(dir, entry.Name, false)
			file.Close()
			return err != nil
		})
	}
	if dir.node == nil {
		return entries, nil
	}
	children := dir.node.children
	entries = slices.DeleteFunc(entries, func(entry fsop.Entry) bool { return children[entry.Name] != nil })
	for _, name := range slices.Sorted(maps.Keys(children)) {
		file, err := v.Lookup(nil, children[name].path, false)
		if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.EACCES) {
			continue
		}
		if err != nil {
			return nil, err
		}
		file.Close()
		entries = append(entries, fsop.Entry{Ino: int64(file.Stat.Ino), Type: int(file.Type() >> 12), Name: name})
	}
	return entries, nil
}

// readEntries lists an open directory, without "." and "..".
func readEntries(fd int) (entries []fsop.Entry, err error) {
	const sizeAt, typeAt, nameAt = 16, 18, 19 // in a linux_dirent64
	buffer := make([]byte, 8<<10)
	for {
		n, err := unix.Getdents(fd, buffer)
		if err == unix.ENOENT { // the directory has been removed, which readdir takes for its end
			return entries, nil
		}
		if n <= 0 {
			return entries, err
		}
		for record := buffer[:n]; len(record) > 0; record = record[binary.NativeEndian.Uint16(record[sizeAt:]):] {
			name, _, _ := bytes.Cut(record[nameAt:], []byte{0})
			if isName(string(name)) {
				ino := int64(binary.NativeEndian.Uint64(record))
				entries = append(entries, fsop.Entry{Ino: ino, Type: int(record[typeAt]), Name: string(name)})
			}
		}
	}
}
