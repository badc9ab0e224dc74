package mounts

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/spawn"
	"nailgun/internal/procfs"
)

// newName is where the mount of a new file waits for the instant before it takes the place of the old one.
const newName = ".fsbroker-new"

// A follower keeps up to date the mounts of files that were granted by name. A mount is tied to a file, but
// such a name gets another when an editor saves it, or when the program makes what Create has granted.
//
// It watches the directories outside. A change by the program is brokered, and is followed before the call returns.
// A change from outside is followed as soon as this process hears of it, and at the latest before the next brokered call,
// which includes each execve, and before the program gets more input from a pipe or a socket on its stdin.
type follower struct {
	root       int            // of the tree
	writable   map[string]int // writable mounts of the sandbox's own filesystems, by their paths inside
	namespaces []*os.File     // the sandbox's user and mount namespaces
	fail       func(error)    // ends the program, whose mounts can no longer be kept true

	mu      sync.Mutex
	watcher *os.File // an inotify instance; nil once the follower has stopped
	watchFD int
	points  map[watchedName][]broker.Point
	events  [4096]byte
}

type watchedName struct {
	watch int32
	name  string
}

// start follows the points for a sandbox with the given init process. Unless needed is set, it passes over directories that it cannot watch.
func (f *follower) start(points []broker.Point, init int, needed bool) (err error) {
	for _, kind := range []string{"user", "mnt"} {
		namespace, err := os.Open(procfs.Of(init).Path("ns/" + kind))
		if err != nil {
			return err
		}
		f.namespaces = append(f.namespaces, namespace)
	}
	if f.watchFD, err = unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC); err != nil {
		return fmt.Errorf("cannot watch %q: %w", points[0].Path, err)
	}
	f.watcher, f.points = os.NewFile(uintptr(f.watchFD), "inotify"), map[watchedName][]broker.Point{}
	watches := map[int]int{} // by the directory's handle
	for _, p := range points {
		watch, watched := watches[p.Dir]
		var err error
		if !watched || watch < 0 {
			watch, err = unix.InotifyAddWatch(f.watchFD, procfs.Self.DescriptorPath(p.Dir), unix.IN_CREATE|unix.IN_DELETE|unix.IN_MOVE)
			watches[p.Dir] = watch
		}
		if err != nil && (needed || p.Access.Writable()) {
			return fmt.Errorf("cannot watch the directory of %q: %w", p.Source, err)
		}
		key := watchedName{int32(watch), path.Base(p.Source)}
		f.points[key] = append(f.points[key], p)
		if err := f.follow(p); err != nil {
			return err
		}
	}
	raw, err := f.watcher.SyscallConn()
	if err == nil {
		go raw.Read(func(uintptr) bool { //nolint:errcheck // it ends with an error when the watcher is closed
			f.settle()
			return false
		})
	}
	return err
}

// settle follows the changes that have been reported so far.
func (f *follower) settle() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for f.watcher != nil {
		size, _ := unix.Read(f.watchFD, f.events[:])
		if size <= 0 {
			return
		}
		for _, p := range f.changed(f.events[:size]) {
			if err := f.follow(p); err != nil {
				f.fail(err)
			}
		}
	}
}

// changed returns the points that inotify's events are about.
func (f *follower) changed(events []byte) (points []broker.Point) {
	const maskAt, sizeAt = 4, 12
	for len(events) > 0 {
		end := unix.SizeofInotifyEvent + binary.NativeEndian.Uint32(events[sizeAt:])
		name := unix.ByteSliceToString(events[unix.SizeofInotifyEvent:end])
		points = append(points, f.points[watchedName{int32(binary.NativeEndian.Uint32(events)), name}]...)
		if binary.NativeEndian.Uint32(events[maskAt:])&unix.IN_Q_OVERFLOW != 0 {
			for _, all := range f.points {
				points = append(points, all...)
			}
		}
		events = events[end:]
	}
	return points
}

// describe returns a file's description, which has no mode if there is no file.
func describe(dir int, name string) (stat unix.Stat_t) {
	_ = unix.Fstatat(dir, name, &stat, unix.AT_SYMLINK_NOFOLLOW)
	return stat
}

// follow makes a point show the file that has its name outside, or nothing.
func (f *follower) follow(p broker.Point) error {
	outside, inside := describe(p.Dir, path.Base(p.Source)), describe(f.root, "."+p.Path)
	if broker.SameFile(&outside, &inside) {
		return nil
	}
	err := f.exchange(p, outside.Mode&unix.S_IFMT, inside.Mode&unix.S_IFMT)
	// If the file has changed again, another event is on its way.
	if now := describe(p.Dir, path.Base(p.Source)); err != nil && broker.SameFile(&now, &outside) && now.Ctim == outside.Ctim {
		return fmt.Errorf("cannot show the new %q: %w", p.Path, err)
	}
	return nil
}

// exchange replaces a point's mount, given the types of the new file and of the old one. This process is in another
// mount namespace, so it may rename and remove a mount point. The mount goes along, or is dropped.
func (f *follower) exchange(p broker.Point, newKind, oldKind uint32) error {
	dir, err := f.openWritable(path.Dir(p.Path))
	if err != nil {
		return err
	}
	defer unix.Close(dir)
	name := path.Base(p.Path)
	if oldKind != 0 && (newKind == 0 || (newKind == unix.S_IFDIR) != (oldKind == unix.S_IFDIR)) {
		err = removePlace(dir, name)
	}
	switch {
	case err != nil || newKind == 0:
		return err
	case newKind == unix.S_IFDIR:
		err = unix.Mkdirat(dir, newName, 0o755)
	default:
		err = unix.Mknodat(dir, newName, unix.S_IFREG, 0)
	}
	if err != nil {
		return err
	}
	if err = f.mountAsNew(p); err == nil {
		err = unix.Renameat(dir, newName, dir, name)
	}
	if err != nil {
		_ = removePlace(dir, newName)
	}
	return err
}

func removePlace(dir int, name string) error {
	if err := unix.Unlinkat(dir, name, 0); !errors.Is(err, unix.EISDIR) {
		return err
	}
	return unix.Unlinkat(dir, name, unix.AT_REMOVEDIR)
}

// openWritable returns a handle through which a directory of the sandbox's own can be changed.
func (f *follower) openWritable(dir string) (int, error) {
	top := dir
	for f.writable[top] == 0 && top != "/" {
		top = path.Dir(top)
	}
	return openBeneath(f.writable[top], "./"+strings.TrimPrefix(dir, top))
}

func openBeneath(dir int, name string) (int, error) {
	return unix.Openat2(dir, name, &unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS})
}

// mountAsNew mounts a point's file at newName beside it. That takes a short-lived child, since a process with
// threads cannot enter a user namespace, and the sandbox's init process no longer sees the files outside.
func (f *follower) mountAsNew(p broker.Point) error {
	dir, err := openBeneath(f.root, "."+path.Dir(p.Path))
	if err != nil {
		return err
	}
	defer unix.Close(dir)
	attributes := readOnlyMount
	if p.Access.Writable() {
		attributes = safeMount
	}
	child, err := spawn.Start(0, func(steps *spawn.Sequence) {
		steps.Add("enter its directory", unix.SYS_FCHDIR, p.Dir)
		steps.Add("enter the user namespace", unix.SYS_SETNS, int(f.namespaces[0].Fd()), unix.CLONE_NEWUSER)
		steps.Add("copy the mounts", unix.SYS_UNSHARE, unix.CLONE_NEWNS)
		mount := builder{Sequence: steps}.clone(path.Base(p.Source), attributes)
		private := &unix.MountAttr{Propagation: unix.MS_PRIVATE}
		steps.Add("detach the mount", unix.SYS_MOUNT_SETATTR, mount, "", unix.AT_EMPTY_PATH|unix.AT_RECURSIVE, private, unix.MOUNT_ATTR_SIZE_VER0)
		steps.Add("enter the mount namespace", unix.SYS_SETNS, int(f.namespaces[1].Fd()), unix.CLONE_NEWNS)
		steps.Add("mount it", unix.SYS_MOVE_MOUNT, mount, "", dir, newName, unix.MOVE_MOUNT_F_EMPTY_PATH)
	})
	if err != nil {
		return err
	}
	return child.Finish()
}

// stop ends the following, and releases all but the root. The follower may be nil.
func (f *follower) stop() {
	if f == nil {
		return
	}
	f.mu.Lock()
	watcher := f.watcher
	f.watcher = nil
	f.mu.Unlock()
	go watcher.Close() // the kernel takes some milliseconds over that, in which the sandbox can be taken down
	for _, namespace := range f.namespaces {
		namespace.Close()
	}
	for _, mount := range f.writable {
		unix.Close(mount)
	}
}
