package mounts

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/policy"
	"nailgun/internal/pathname"
	"nailgun/internal/procfs"
)

// maxTerminalNumber is the highest number in /dev/pts that the caller's terminal keeps under mounts,
// where each lower number has to be taken first.
const maxTerminalNumber = 512

// Tolerance says which objections to mounts are overruled. An obstacle never is.
type Tolerance int

const (
	// Strict overrules none, for when the supervisor can run instead.
	Strict Tolerance = iota
	// AcceptDrawbacks is for when only mounts can run.
	AcceptDrawbacks
	// AcceptWeakness overrules drawbacks and weaknesses, for a user who has named this engine.
	AcceptWeakness
)

// objections are what speaks against mounts for one run. Of each kind, the first is kept.
type objections struct {
	// obstacle is why mounts cannot keep the guarantees, or cannot express the grants.
	obstacle string
	// weakness is a guarantee that mounts keep only in part, as until the files are changed from outside.
	weakness string
	// drawback is how the program could get another result than under the supervisor.
	drawback string
}

func (o *objections) forbid(format string, args ...any) {
	o.obstacle = cmp.Or(o.obstacle, fmt.Sprintf(format, args...))
}

func (o *objections) weaken(format string, args ...any) {
	o.weakness = cmp.Or(o.weakness, fmt.Sprintf(format, args...))
}

func (o *objections) warn(format string, args ...any) {
	o.drawback = cmp.Or(o.drawback, fmt.Sprintf(format, args...))
}

// standing returns the first objection that is not overruled, or nil.
func (o *objections) standing(tolerance Tolerance) error {
	reason := o.obstacle
	switch tolerance {
	case Strict:
		reason = cmp.Or(o.obstacle, o.drawback, o.weakness)
	case AcceptDrawbacks:
		reason = cmp.Or(o.obstacle, o.weakness)
	}
	if reason == "" {
		return nil
	}
	return errors.New(reason)
}

// plan returns the tree to mount, and what speaks against mounts.
func plan(run *policy.Policy) (_ *tree, o objections) {
	points, rootIsFree := run.Namespace.Points()
	t := newTree(points)
	if run.Logged {
		o.weaken("only the supervisor sees every call on a file, to log it")
	}
	for _, grant := range run.Namespace.Grants() {
		if grant.Access == broker.Hide && grant.At != "" {
			o.forbid("a mount would not hide a file that comes to match %q", grant.At)
		}
	}
	if !rootIsFree {
		o.forbid("a grant of / shows the processes outside")
	}
	if os.Geteuid() == 0 {
		o.warn("root would lose its rights to the granted files")
	}
	for _, p := range points {
		t.judge(p, &o)
		if !p.Optional && p.Stat.Mode != 0 {
			judgeOwner(p, &o)
		}
	}
	for _, fd := range run.Shared() {
		t.judgeDescriptor(run, fd, &o)
	}
	if t.receives && len(t.followed) > 0 {
		o.warn("a worker's next call could come before its mounts have followed a change of %q", t.followed[0].Path)
	}
	return t, o
}

// judge looks at what mounts would make of one point.
func (t *tree) judge(p broker.Point, o *objections) {
	inReal := inRealDirectory(p)
	switch {
	case p.Access == broker.Hide:
		o.forbid("a mount would not hide the name %q, nor a file that is put in its place", p.Path)
	case p.Access == broker.Link && p.Around == broker.OwnProc:
	case p.Access != broker.OwnProc && (pathname.Within(p.Source, "/proc") || pathname.Within(p.Path, "/proc")):
		o.forbid("a grant in /proc is about the processes outside")
	case p.Around == broker.OwnTerminals:
		number, err := strconv.Atoi(strings.TrimPrefix(p.Path, "/dev/pts/"))
		if err != nil || t.terminal >= 0 || number > maxTerminalNumber {
			o.forbid("%q cannot keep its name in a new set of terminals", p.Path)
		}
		t.terminal = number
	case p.Path == "/dev/ptmx" && t.placement(p.Path) != broker.Renewed:
		o.forbid("a mount of /dev/ptmx cannot make terminals in the real /dev/pts")
	case needsNoMount(p):
		t.brokersChanges = t.brokersChanges || p.Around.Writable() || p.Access.Writable()
	case inReal && p.Access == broker.Link && p.Shown && p.Around.Writable():
		t.brokersChanges = true
	case inReal && !p.Exists:
		o.forbid("a mount needs %q to exist in the grant around it", p.Path)
	case inReal && p.Access == broker.Private:
		o.weaken("what lies at %q could be read if that were replaced", p.Path)
		t.brokersChanges = true
	case inReal && p.Around.Writable() && !p.Access.Writable():
		// A mount is tied to a file, so it would not protect another that gets the name.
		t.brokersChanges = true
	case !inReal && isReplaceable(p):
		t.followed = append(t.followed, p)
	}
	// Landlock's rule for writing is tied to a file too.
	t.brokersChanges = t.brokersChanges || isReplaceable(p) && p.Access.Writable()
	if (p.Access == broker.ReadOnly || p.Access == broker.Public) && p.Stat.Mode&unix.S_IFMT != unix.S_IFREG {
		// Landlock's rights hold for all that lies beneath, so it cannot keep a FIFO or a device there from being written.
		for above := range t.above(p.Path) {
			t.nestsReadOnly = t.nestsReadOnly || above.Access.Writable()
		}
	}
}

// judgeOwner warns of a grant whose files probably have owners that a user namespace cannot name. Files of root's are left out,
// since programs rarely care who owns those.
func judgeOwner(p broker.Point, o *objections) {
	uid, gid := int(p.Stat.Uid), int(p.Stat.Gid)
	if uid != os.Geteuid() && uid != 0 || gid != os.Getegid() && (p.Stat.Mode&unix.S_ISGID != 0 || isMember(gid)) {
		o.warn("the owner or group of %q would show as nobody", p.Path)
	}
}

func isMember(gid int) bool {
	groups, _ := os.Getgroups()
	return slices.Contains(groups, gid)
}

// judgeDescriptor looks at a descriptor that the program inherits. It lies in the mounts outside, so through
// /proc/self/fd the program would have all its user's rights to the file. That does no harm if the
// descriptor or a grant gives those rights anyway.
func (t *tree) judgeDescriptor(run *policy.Policy, fd int, o *objections) {
	var stat unix.Stat_t
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	if err != nil || unix.Fstat(fd, &stat) != nil {
		return
	}
	path, _ := os.Readlink(procfs.Self.DescriptorPath(fd))
	granted, _ := t.point(path)
	owned := int(stat.Uid) == os.Geteuid()
	mayWrite := owned || unix.Access(procfs.Self.DescriptorPath(fd), unix.W_OK) == nil
	switch kind := stat.Mode & unix.S_IFMT; {
	case kind == unix.S_IFDIR:
		o.forbid("descriptor %d is a directory, which leads out of the mounts", fd)
	case kind == unix.S_IFSOCK && !run.OnlyStreams && !run.Grouped && isOneWayStream(fd, &stat):
		t.relayed = append(t.relayed, relayed{fd: fd, inode: stat.Ino, isInput: fd == 0})
	case strings.HasPrefix(path, "pipe:") && flags&unix.O_ACCMODE == unix.O_WRONLY:
		t.relayed = append(t.relayed, relayed{fd: fd, inode: stat.Ino})
	case kind == unix.S_IFSOCK:
		family, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
		if family != unix.AF_UNIX {
			o.forbid("descriptor %d is a socket of the network outside", fd)
		} else if !run.OnlyStreams {
			o.forbid("descriptor %d is a socket, which could bring a directory that leads out of the mounts", fd)
		}
		t.receives = t.receives || family == unix.AF_UNIX
		t.hidesContent = t.hidesContent || run.WriteOnlyFiles
	case !strings.HasPrefix(path, "/"): // an anonymous pipe, for one
		t.readsNameless = t.readsNameless || flags&unix.O_ACCMODE == unix.O_RDONLY && mayWrite
		if fd == 0 && len(t.followed) > 0 && strings.HasPrefix(path, "pipe:") && flags&(unix.O_ACCMODE|unix.O_NONBLOCK) == unix.O_RDONLY {
			t.relayed = append(t.relayed, relayed{fd: fd, inode: stat.Ino, isInput: true}) // it may tell of a file's replacement
		}
	case kind == unix.S_IFCHR && owned && granted.Stat.Rdev == stat.Rdev && granted.Access.Writable():
		t.reopened = append(t.reopened, inherited{fd, flags, path})
	default:
		t.foreign = append(t.foreign, inherited{fd, flags, path})
		switch access := flags & unix.O_ACCMODE; {
		case kind == unix.S_IFCHR:
			t.exposes = t.exposes || owned
			t.hidesContent = t.hidesContent || owned && access == unix.O_WRONLY
		case access == unix.O_RDONLY && !mayWrite:
		case access == unix.O_RDWR && stat.Nlink == 0: // nobody else can open it
		case kind == unix.S_IFREG && grantsWritable(run.Namespace, path, &stat):
			t.foreign[len(t.foreign)-1].flags = unix.O_RDWR
		default:
			t.exposes = true
			t.hidesContent = t.hidesContent || access == unix.O_WRONLY
			t.readsNameless = t.readsNameless || access == unix.O_RDONLY && stat.Nlink == 0
		}
	}
}

// grantsWritable tells whether a path inside leads to the given file, in a writable grant.
func grantsWritable(ns *broker.Namespace, path string, stat *unix.Stat_t) bool {
	file, err := (&broker.View{Namespace: ns}).Lookup(nil, path, false)
	if err != nil {
		return false
	}
	defer file.Close()
	return broker.SameFile(&file.Stat, stat) && file.Writable()
}
