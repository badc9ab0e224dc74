package sandbox

import (
	"os"
	"path"
	"slices"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
)

// A tree is the grants as mounts, with what the mounts leave for other means to guard.
type tree struct {
	points []broker.Point
	// closed files are covered by empty ones. Until they are known, searched is set and will bring them.
	closed   []closedFile
	searched chan []closedFile
	// terminal is the number in /dev/pts of the caller's terminal, or -1.
	terminal int

	// reopened are inherited devices that are opened afresh inside, and foreign the other inherited files.
	reopened, foreign []inherited
	// exposes says that the user has more rights to a foreign file than its descriptor gives.
	exposes bool
	// hidesContent says that such a file is open for writing alone.
	hidesContent bool
	// readsNameless says that a pipe or a memfd is inherited for reading alone. Landlock would let it be reopened for writing.
	readsNameless bool
	// receives says that pipes, terminals and files from outside can arrive on a socket.
	receives bool
	// nestsReadOnly says that a read-only grant lies beneath a writable one.
	nestsReadOnly bool
}

type inherited struct {
	fd, flags int
	path      string
}

func (t *tree) point(path string) (broker.Point, bool) {
	i := slices.IndexFunc(t.points, func(p broker.Point) bool { return p.Path == path })
	if i < 0 {
		return broker.Point{}, false
	}
	return t.points[i], true
}

// isFresh tells whether a path gets a new filesystem, or a file of one, in place of the one outside.
func (t *tree) isFresh(path string) bool {
	if path == "/dev/ptmx" {
		path = "/dev/pts"
	}
	p, _ := t.point(path)
	return p.Access == broker.Private || p.Access == broker.OwnProc || p.Access == broker.OwnTerminals
}

// A builder writes the steps that mount a tree. The new root is their working directory, so absolute
// paths lead outside. They find the places inside through descriptors, following no links.
type builder struct {
	*script
	*tree
	dirs map[string]*step // the directories inside that have been opened
}

const (
	safeMount     = unix.MOUNT_ATTR_NOSUID
	readOnlyMount = safeMount | unix.MOUNT_ATTR_RDONLY
)

// build adds the steps that make the tree the child's root. It returns the step
// that holds the number of the caller's terminal, or nil.
func (t *tree) build(s *script) (holder *step) {
	b := builder{s, t, map[string]*step{}}
	// A filesystem that is mounted outside later must not appear in a grant, where it would be writable.
	b.add("detach the mounts", unix.SYS_MOUNT, 0, "/", 0, unix.MS_REC|unix.MS_PRIVATE)
	root := b.filesystem("/", "tmpfs", safeMount, "mode", "755")
	b.add("mount the root", unix.SYS_MOVE_MOUNT, root, "", unix.AT_FDCWD, "/", unix.MOVE_MOUNT_F_EMPTY_PATH)
	b.add("enter the root", unix.SYS_FCHDIR, root)
	b.dirs["/"] = root
	scaffolds := []*step{root}
	for _, p := range t.points {
		if p.Around == broker.OwnTerminals {
			holder = b.reserveTerminal()
		}
		if b.makePlace(p); p.Path == "/dev/ptmx" {
			continue
		}
		if mount := b.mountFor(p); mount != nil {
			if b.attach(mount, p.Path); p.Access == broker.Empty && p.Around == broker.Private {
				scaffolds = append(scaffolds, mount)
			}
		}
	}
	if _, ok := t.point("/dev/ptmx"); ok {
		b.attach(b.clone("dev/pts/ptmx", readOnlyMount), "/dev/ptmx")
	}
	b.coverClosed()
	for _, mount := range scaffolds {
		b.restrict("a directory above the grants", mount, 0, readOnlyMount)
	}
	b.add("change the root", unix.SYS_PIVOT_ROOT, ".", ".")
	b.add("drop the old root", unix.SYS_UMOUNT2, ".", unix.MNT_DETACH)
	return holder
}

// makePlace makes a point's name, if it lies in a directory of the sandbox's own.
func (b builder) makePlace(p broker.Point) {
	if p.Around != broker.Empty && p.Around != broker.Private {
		return
	}
	what, dir, name := "make "+strconv.Quote(p.Path), b.dir(path.Dir(p.Path)), path.Base(p.Path)
	switch kind := p.Stat.Mode & unix.S_IFMT; {
	case p.Access == broker.Link:
		b.add(what, unix.SYS_SYMLINKAT, p.Link, dir, name)
	case kind == 0 || kind == unix.S_IFDIR:
		b.add(what, unix.SYS_MKDIRAT, dir, name, 0o755)
	default:
		b.add(what, unix.SYS_MKNODAT, dir, name, unix.S_IFREG)
	}
}

// mountFor returns the step that makes a point's mount, or nil if it needs none.
func (b builder) mountFor(p broker.Point) *step {
	switch p.Access {
	case broker.Empty:
		if p.Around == broker.Private { // what is written there would be lost without a word
			return b.filesystem(p.Path, "tmpfs", safeMount, "mode", "755")
		} else if p.Around.Writable() { // a mount point cannot be renamed
			return b.clone(p.Path[1:], safeMount)
		}
	case broker.Private:
		return b.filesystem(p.Path, "tmpfs", safeMount, "mode", strconv.FormatUint(uint64(broker.PrivateMode(p.Path)), 8))
	case broker.OwnProc:
		attributes := safeMount | unix.MOUNT_ATTR_NODEV | unix.MOUNT_ATTR_NOEXEC
		if os.Geteuid() == 0 { // it owns the kernel's settings
			attributes |= readOnlyMount
		}
		return b.filesystem(p.Path, "proc", attributes, "hidepid", "ptraceable")
	case broker.OwnTerminals:
		return b.filesystem(p.Path, "devpts", readOnlyMount|unix.MOUNT_ATTR_NOEXEC, "ptmxmode", "666")
	case broker.Public:
		return b.clone(p.Source, readOnlyMount|unix.MOUNT_ATTR_NOEXEC)
	case broker.ReadOnly:
		return b.clone(p.Source, readOnlyMount)
	case broker.ReadWrite:
		// A device can be written on a read-only mount, and there its owner cannot change its mode.
		if kind := p.Stat.Mode & unix.S_IFMT; (kind == unix.S_IFCHR || kind == unix.S_IFBLK) && int(p.Stat.Uid) == os.Geteuid() {
			return b.clone(p.Source, readOnlyMount)
		}
		return b.clone(p.Source, safeMount)
	}
	return nil
}

// reserveTerminal makes terminals until one has the number of the caller's, which can then be mounted on it.
func (b builder) reserveTerminal() *step {
	var masters []*step
	for range b.terminal + 1 {
		masters = append(masters, b.add("make a terminal", unix.SYS_OPENAT, b.dir("/dev/pts"), "ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC))
	}
	for _, master := range masters[:b.terminal] {
		b.add("close a terminal", unix.SYS_CLOSE, master)
	}
	return masters[b.terminal]
}

// coverClosed mounts an empty file or directory that nobody may read on each closed one.
func (b builder) coverClosed() {
	const file, dir = ".closed-file", ".closed-directory"
	if len(b.closed) == 0 {
		return
	}
	b.add("make an empty file", unix.SYS_MKNODAT, unix.AT_FDCWD, file, unix.S_IFREG)
	b.add("make an empty directory", unix.SYS_MKDIRAT, unix.AT_FDCWD, dir, 0)
	for _, closed := range b.closed {
		mount := b.clone(map[bool]string{false: file, true: dir}[closed.isDir], readOnlyMount)
		// The new /proc does not hold all that the one outside does.
		b.add("cover "+strconv.Quote(closed.path), unix.SYS_MOVE_MOUNT, mount, "", unix.AT_FDCWD, closed.path[1:], unix.MOVE_MOUNT_F_EMPTY_PATH).benign = unix.ENOENT
		b.add("close a descriptor", unix.SYS_CLOSE, mount)
	}
	b.add("remove the empty file", unix.SYS_UNLINKAT, unix.AT_FDCWD, file, 0)
	b.add("remove the empty directory", unix.SYS_UNLINKAT, unix.AT_FDCWD, dir, unix.AT_REMOVEDIR)
}

// filesystem makes a new filesystem with one option, and a mount of it that is not yet attached.
func (b builder) filesystem(at, kind string, attributes int, option, value string) *step {
	what := "mount " + kind + " at " + strconv.Quote(at)
	context := b.add(what, unix.SYS_FSOPEN, kind, unix.FSOPEN_CLOEXEC)
	b.add(what, unix.SYS_FSCONFIG, context, unix.FSCONFIG_SET_STRING, "source", kind)
	b.add(what, unix.SYS_FSCONFIG, context, unix.FSCONFIG_SET_STRING, option, value)
	b.add(what, unix.SYS_FSCONFIG, context, unix.FSCONFIG_CMD_CREATE)
	return b.add(what, unix.SYS_FSMOUNT, context, unix.FSMOUNT_CLOEXEC, attributes)
}

// clone copies the mounts at and beneath a path, and restricts them all.
func (b builder) clone(source string, attributes int) *step {
	mount := b.add("mount "+strconv.Quote(source), unix.SYS_OPEN_TREE, unix.AT_FDCWD, source,
		unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC|unix.AT_RECURSIVE|unix.AT_SYMLINK_NOFOLLOW)
	b.restrict(strconv.Quote(source), mount, unix.AT_RECURSIVE, attributes)
	return mount
}

func (b builder) restrict(what string, mount *step, flags, attributes int) {
	attr := &unix.MountAttr{Attr_set: uint64(attributes)}
	b.add("restrict "+what, unix.SYS_MOUNT_SETATTR, mount, "", unix.AT_EMPTY_PATH|flags, attr, int(unsafe.Sizeof(*attr)))
}

func (b builder) attach(mount *step, at string) {
	b.add("mount at "+strconv.Quote(at), unix.SYS_MOVE_MOUNT, mount, "", b.dir(path.Dir(at)), path.Base(at), unix.MOVE_MOUNT_F_EMPTY_PATH)
	b.dirs[at] = mount
}

// dir returns the step that opens a directory inside.
func (b builder) dir(at string) *step {
	if b.dirs[at] == nil {
		b.dirs[at] = b.add("open "+strconv.Quote(at), unix.SYS_OPENAT, b.dir(path.Dir(at)), path.Base(at),
			unix.O_PATH|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC)
	}
	return b.dirs[at]
}
