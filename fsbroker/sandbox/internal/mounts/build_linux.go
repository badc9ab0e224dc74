package mounts

import (
	"os"
	"path"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/spawn"
	"nailgun/internal/pathname"
)

// A builder writes the steps that mount a tree. The new root is their working directory, so absolute
// paths lead outside. They find the places inside through descriptors, following no links.
type builder struct {
	*spawn.Sequence
	*tree
	dirs map[string]*spawn.Step // the directories inside that have been opened
	sent *[]string
}

const (
	safeMount     = unix.MOUNT_ATTR_NOSUID
	readOnlyMount = safeMount | unix.MOUNT_ATTR_RDONLY
)

// build adds the steps that make the tree the child's root. It returns the step that opens the pseudo-terminal
// which reserves the number of the caller's terminal, or nil, and the paths that it has given to sendWritable.
func (t *tree) build(s *spawn.Sequence) (reservation *spawn.Step, sent []string) {
	b := builder{s, t, map[string]*spawn.Step{}, &sent}
	// A filesystem that is mounted outside later must not appear in a grant, where it would be writable.
	b.Add("detach the mounts", unix.SYS_MOUNT, 0, "/", 0, unix.MS_REC|unix.MS_PRIVATE)
	root := b.filesystem("/", "tmpfs", safeMount, "mode", "755")
	b.Add("mount the root", unix.SYS_MOVE_MOUNT, root, "", unix.AT_FDCWD, "/", unix.MOVE_MOUNT_F_EMPTY_PATH)
	b.Add("enter the root", unix.SYS_FCHDIR, root)
	b.dirs["/"] = root
	b.sendWritable("/")
	scaffolds := []*spawn.Step{root}
	for i, p := range t.points {
		if p.Around == broker.OwnTerminals {
			reservation = b.reserveTerminal()
		}
		if needsNoMount(p) || p.Named && p.Stat.Mode == 0 { // a name that has no file yet gets its mount later
			continue
		}
		b.makePlace(p)
		if p.Path == "/dev/ptmx" { // it is mounted last, from the new /dev/pts
			continue
		}
		if mount := b.mountFor(p); mount != nil {
			b.attach(mount, p.Path)
			switch isLast := i+1 == len(t.points) || !pathname.Within(t.points[i+1].Path, p.Path); {
			case p.Access == broker.Empty:
				scaffolds = append(scaffolds, mount)
				b.sendWritable(p.Path)
			case p.Access == broker.Private:
				b.sendWritable(p.Path)
			case isLast && p.Access != broker.OwnTerminals: // or thousands of grants would use up the descriptors
				b.Add("close a descriptor", unix.SYS_CLOSE, mount)
			}
		}
	}
	if _, ok := t.point("/dev/ptmx"); ok {
		b.attach(b.clone("dev/pts/ptmx", readOnlyMount), "/dev/ptmx")
	}
	b.coverNonPublic()
	b.mountOwnCopies()
	for _, mount := range scaffolds {
		b.restrict("a directory above the grants", mount, 0, readOnlyMount)
	}
	b.Add("change the root", unix.SYS_PIVOT_ROOT, ".", ".")
	b.Add("drop the old root", unix.SYS_UMOUNT2, ".", unix.MNT_DETACH)
	return reservation, sent
}

// sendWritable sends a second mount of a new filesystem, which stays writable, if a follower will need it.
func (b builder) sendWritable(at string) {
	if len(b.followed) > 0 {
		b.Send(b.Add("copy the mount at "+strconv.Quote(at), unix.SYS_OPEN_TREE, b.dirs[at], "", unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC|unix.AT_EMPTY_PATH))
		*b.sent = append(*b.sent, at)
	}
}

// makePlace makes a point's name, if it lies in a directory of the sandbox's own.
func (b builder) makePlace(p broker.Point) {
	if p.Around != broker.Empty && p.Around != broker.Private {
		return
	}
	what, dir, name := "make "+strconv.Quote(p.Path), b.dir(path.Dir(p.Path)), path.Base(p.Path)
	switch kind := p.Stat.Mode & unix.S_IFMT; {
	case p.Access == broker.Link:
		b.Add(what, unix.SYS_SYMLINKAT, p.Link, dir, name)
	case kind == 0 || kind == unix.S_IFDIR:
		b.Add(what, unix.SYS_MKDIRAT, dir, name, 0o755)
	default:
		b.Add(what, unix.SYS_MKNODAT, dir, name, unix.S_IFREG)
	}
}

// mountFor returns the step that makes a point's mount, or nil if it needs none.
func (b builder) mountFor(p broker.Point) *spawn.Step {
	switch p.Access {
	case broker.Empty:
		if p.Around == broker.Private { // it becomes read-only, since what is written there would silently be lost
			return b.filesystem(p.Path, "tmpfs", safeMount, "mode", "755")
		}
	case broker.Private:
		return b.filesystem(p.Path, "tmpfs", safeMount, "mode", strconv.FormatUint(uint64(broker.PrivateMode(p.Path)), 8))
	case broker.OwnProc:
		attributes := safeMount | unix.MOUNT_ATTR_NODEV | unix.MOUNT_ATTR_NOEXEC
		if os.Geteuid() == 0 { // root owns the kernel's settings in /proc/sys
			attributes |= readOnlyMount
		}
		return b.filesystem(p.Path, "proc", attributes, "hidepid", "ptraceable")
	case broker.OwnTerminals:
		return b.filesystem(p.Path, "devpts", readOnlyMount|unix.MOUNT_ATTR_NOEXEC, "ptmxmode", "666")
	case broker.Public:
		return b.clone(p.Source, readOnlyMount|unix.MOUNT_ATTR_NOEXEC)
	case broker.ReadOnly:
		return b.clone(p.Source, readOnlyMount)
	case broker.ReadWrite, broker.Create:
		// A device can be written on a read-only mount, and there its owner cannot change its mode.
		if isDevice(p) && int(p.Stat.Uid) == os.Geteuid() {
			return b.clone(p.Source, readOnlyMount)
		}
		return b.clone(p.Source, safeMount)
	}
	return nil
}

// reserveTerminal makes terminals until one has the number of the caller's, which can then be mounted on it.
func (b builder) reserveTerminal() *spawn.Step {
	var masters []*spawn.Step
	for range b.terminal + 1 {
		masters = append(masters, b.Add("make a terminal", unix.SYS_OPENAT, b.dir("/dev/pts"), "ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC))
	}
	for _, master := range masters[:b.terminal] {
		b.Add("close a terminal", unix.SYS_CLOSE, master)
	}
	return masters[b.terminal]
}

// coverNonPublic mounts an empty file or directory that nobody may read on each one that is not public.
func (b builder) coverNonPublic() {
	const file, dir = ".closed-file", ".closed-directory"
	if len(b.nonPublic) == 0 {
		return
	}
	b.Add("make an empty file", unix.SYS_MKNODAT, unix.AT_FDCWD, file, unix.S_IFREG)
	b.Add("make an empty directory", unix.SYS_MKDIRAT, unix.AT_FDCWD, dir, 0)
	for _, nonPublic := range b.nonPublic {
		cover := file
		if nonPublic.isDir {
			cover = dir
		}
		mount := b.clone(cover, readOnlyMount)
		// The new /proc does not hold all that the one outside does.
		b.Add("cover "+strconv.Quote(nonPublic.path), unix.SYS_MOVE_MOUNT, mount, "", unix.AT_FDCWD, nonPublic.path[1:], unix.MOVE_MOUNT_F_EMPTY_PATH).Tolerate(unix.ENOENT)
		b.Add("close a descriptor", unix.SYS_CLOSE, mount)
	}
	b.Add("remove the empty file", unix.SYS_UNLINKAT, unix.AT_FDCWD, file, 0)
	b.Add("remove the empty directory", unix.SYS_UNLINKAT, unix.AT_FDCWD, dir, unix.AT_REMOVEDIR)
}

// filesystem makes a new filesystem with one option, and a mount of it that is not yet attached.
func (b builder) filesystem(at, kind string, attributes int, option, value string) *spawn.Step {
	what := "mount " + kind + " at " + strconv.Quote(at)
	context := b.Add(what, unix.SYS_FSOPEN, kind, unix.FSOPEN_CLOEXEC)
	b.Add(what, unix.SYS_FSCONFIG, context, unix.FSCONFIG_SET_STRING, "source", kind)
	b.Add(what, unix.SYS_FSCONFIG, context, unix.FSCONFIG_SET_STRING, option, value)
	b.Add(what, unix.SYS_FSCONFIG, context, unix.FSCONFIG_CMD_CREATE)
	return b.Add(what, unix.SYS_FSMOUNT, context, unix.FSMOUNT_CLOEXEC, attributes)
}

// clone copies the mounts at and beneath a path, and restricts them all.
func (b builder) clone(source string, attributes int) *spawn.Step {
	mount := b.Add("mount "+strconv.Quote(source), unix.SYS_OPEN_TREE, unix.AT_FDCWD, source,
		unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC|unix.AT_RECURSIVE|unix.AT_SYMLINK_NOFOLLOW)
	b.restrict(strconv.Quote(source), mount, unix.AT_RECURSIVE, attributes)
	return mount
}

func (b builder) restrict(what string, mount *spawn.Step, flags, attributes int) {
	attr := &unix.MountAttr{Attr_set: uint64(attributes)}
	b.Add("restrict "+what, unix.SYS_MOUNT_SETATTR, mount, "", unix.AT_EMPTY_PATH|flags, attr, int(unsafe.Sizeof(*attr)))
}

func (b builder) attach(mount *spawn.Step, at string) {
	b.Add("mount at "+strconv.Quote(at), unix.SYS_MOVE_MOUNT, mount, "", b.dir(path.Dir(at)), path.Base(at), unix.MOVE_MOUNT_F_EMPTY_PATH)
	b.dirs[at] = mount
}

// dir returns the step that opens a directory inside.
func (b builder) dir(at string) *spawn.Step {
	if b.dirs[at] == nil {
		b.dirs[at] = b.Add("open "+strconv.Quote(at), unix.SYS_OPENAT, b.dir(path.Dir(at)), path.Base(at),
			unix.O_PATH|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC)
	}
	return b.dirs[at]
}
