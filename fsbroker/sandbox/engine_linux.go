package sandbox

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
	"nailgun/internal/pathname"
)

// The engines, which confine a program to the same grants in different ways.
const (
	// Mounts builds the grants as mounts in new namespaces, so that the kernel answers nearly all calls.
	Mounts = "mounts"
	// Supervisor performs every call that names a file on the program's behalf.
	Supervisor = "supervisor"
)

// maxTerminalNumber is the highest number in /dev/pts that the caller's terminal keeps under mounts,
// where each lower number has to be taken first.
const maxTerminalNumber = 512

// A choice is what speaks against mounts for one run.
type choice struct {
	// obstacle is why mounts cannot keep the guarantees, or cannot express the grants.
	obstacle string
	// weakness is a guarantee that mounts keep only until the files are changed from outside.
	weakness string
	// drawback is how the program could get another result than under the supervisor.
	drawback string
}

func (c *choice) forbid(format string, args ...any) {
	c.obstacle = cmp.Or(c.obstacle, fmt.Sprintf(format, args...))
}

func (c *choice) weaken(format string, args ...any) {
	c.weakness = cmp.Or(c.weakness, fmt.Sprintf(format, args...))
}

func (c *choice) warn(format string, args ...any) {
	c.drawback = cmp.Or(c.drawback, fmt.Sprintf(format, args...))
}

// Engine tells which engine Run would use, and why. It finds out by setting up the mounts, so the sandbox can then only be closed.
func (s *Sandbox) Engine() (name, reason string, err error) {
	started, reason, err := s.tryMounts(nil)
	if started == nil {
		return Supervisor, reason, cmp.Or(err, s.supervisorMissing())
	}
	started.end()
	return Mounts, reason, nil
}

// tryMounts starts a program under mounts. If it returns neither that nor an error, the supervisor is to be used, for the reason.
func (s *Sandbox) tryMounts(p *program) (_ *running, reason string, err error) {
	attached := slices.IndexFunc(s.config.Grants, isAttached)
	needed := s.config.Engine == Mounts || attached >= 0
	reason = "it was asked for"
	if s.config.Engine != Supervisor {
		started, against := s.mount(p, needed || s.landlock.missing != nil)
		if started != nil && s.config.Engine == Mounts {
			return started, reason, nil
		} else if started != nil {
			return started, "namespaces work here, and mounts can express these grants", nil
		}
		reason = against
	}
	switch {
	case attached >= 0:
		grant := s.config.Grants[attached]
		return nil, reason, fmt.Errorf("cannot attach %q at %q: only mounts can, and the supervisor must run because %s\n"+
			"hint: grant it at its own path, or use fsbroker serve%s", grant.Path, grant.At, reason, s.offerMounts())
	case needed:
		return nil, reason, fmt.Errorf("cannot use mounts: %s\nhint: without --engine, the supervisor is used", reason)
	}
	return nil, reason, nil
}

// offerMounts returns the end of a hint, if nothing but a weakness has spoken against mounts.
func (s *Sandbox) offerMounts() string {
	if _, c := s.plan(); s.config.Engine == "" && c.obstacle == "" && c.weakness != "" {
		return "; --engine mounts accepts that risk"
	}
	return ""
}

// mount starts a program under mounts, or else returns what speaks against them.
// With insist, a drawback does not. A weakness is accepted only from a user who has named the engine.
func (s *Sandbox) mount(p *program, insist bool) (_ *running, against string) {
	t, c := s.plan()
	verdict := func() string {
		switch {
		case s.config.Engine == Mounts:
			return c.obstacle
		case insist:
			return cmp.Or(c.obstacle, c.weakness)
		}
		return cmp.Or(c.obstacle, c.drawback, c.weakness)
	}
	if verdict() != "" {
		return nil, verdict()
	}
	// Few users have closed files, so the mounts are built during the search, and again if it finds any.
	searched := make(chan []closedFile, 1)
	t.searched = searched
	go func() { searched <- findClosed(t.points) }()
	if isLikeRoot() {
		t.awaitClosed()
	}
	for {
		if t.judgeClosed(&c); verdict() != "" {
			return nil, verdict()
		}
		if started, err := s.startMounted(t, p); err == nil {
			return started, ""
		} else if !errors.Is(err, errClosedFiles) {
			t.awaitClosed()
			return nil, "namespaces do not work here: " + err.Error()
		}
	}
}

// plan returns the tree to mount, and what speaks against mounts.
func (s *Sandbox) plan() (_ *tree, c choice) {
	points, rootIsFree := s.ns.Points()
	t := &tree{points: points, terminal: -1}
	if s.config.Log != nil {
		c.forbid("only the supervisor sees the calls to log")
	}
	if !rootIsFree {
		c.forbid("a grant of / shows the processes outside")
	}
	if os.Geteuid() == 0 {
		c.warn("root would lose its rights to the granted files")
	}
	for _, p := range points {
		t.judge(p, &c)
	}
	for _, grant := range s.config.Grants {
		if i := slices.IndexFunc(points, func(p broker.Point) bool { return p.Source == pathname.Real(grant.Path) }); i >= 0 {
			judgeOwner(points[i], &c)
		}
	}
	for _, grant := range s.ns.Grants() {
		if p, _ := t.point(cmp.Or(grant.At, grant.Path)); !grant.Optional && p.Stat.Mode != 0 && p.Stat.Mode&unix.S_IFMT != unix.S_IFDIR {
			c.warn("a mount would not follow %q if it were replaced", p.Path)
		}
	}
	for _, fd := range append([]int{0, 1, 2}, s.inherit...) {
		s.judgeDescriptor(fd, t, &c)
	}
	return t, c
}

// judge looks at what mounts would make of one point.
func (t *tree) judge(p broker.Point, c *choice) {
	inReal := p.Around != broker.Empty && p.Around != broker.Private // no name can be added there
	isDir := p.Access == broker.Empty || p.Access == broker.Private || p.Stat.Mode&unix.S_IFMT == unix.S_IFDIR
	switch {
	case p.Access == broker.Create:
		c.forbid("mounts cannot grant a name that is yet to be made")
	case p.Access == broker.Hide:
		c.forbid("a mount would not hide the name %q, nor a file that is put in its place", p.Path)
	case p.Access == broker.Link && p.Around == broker.OwnProc:
	case p.Access != broker.OwnProc && (pathname.Within(p.Source, "/proc") || pathname.Within(p.Path, "/proc")):
		c.forbid("a grant in /proc is about the processes outside")
	case p.Around == broker.OwnTerminals:
		number, err := strconv.Atoi(strings.TrimPrefix(p.Path, "/dev/pts/"))
		if err != nil || t.terminal >= 0 || number > maxTerminalNumber {
			c.forbid("%q cannot keep its name in a new set of terminals", p.Path)
		}
		t.terminal = number
	case p.Path == "/dev/ptmx" && !t.isFresh(p.Path):
		c.forbid("a mount of /dev/ptmx cannot make terminals in the real /dev/pts")
	case inReal && p.Access == broker.Link:
		c.forbid("mounts cannot keep the link %q, which leads to a grant, from being changed", p.Path)
	case inReal && !p.Held:
		c.forbid("a mount needs %q to exist in the grant around it", p.Path)
	case inReal && p.Around.Writable() && !isDir && !p.Access.Writable():
		c.forbid("%q would become writable if it were replaced", p.Path)
	case inReal && p.Around.Writable() && p.Access == broker.Empty:
		c.warn("%q holds a nested grant, so under mounts no file could be renamed into or out of it", p.Path)
	case inReal && p.Access == broker.Private:
		c.weaken("%q would no longer be private if it were replaced", p.Path)
	case inReal && p.Around.Writable() && !p.Access.Writable():
		c.weaken("%q would become writable if it were replaced", p.Path)
	}
	if p.Access == broker.ReadOnly || p.Access == broker.Public {
		// Landlock's rights hold for all that lies beneath, so it cannot keep a FIFO or a device there from being written.
		t.nestsReadOnly = t.nestsReadOnly || p.Stat.Mode&unix.S_IFMT != unix.S_IFREG && slices.ContainsFunc(t.points, func(above broker.Point) bool {
			return above.Access.Writable() && pathname.Within(p.Path, above.Path)
		})
	}
}

// judgeOwner warns of a grant whose files probably have owners that a user namespace cannot name. Root's are taken to be of no interest.
func judgeOwner(p broker.Point, c *choice) {
	groups, _ := os.Getgroups()
	uid, gid := int(p.Stat.Uid), int(p.Stat.Gid)
	if uid != os.Geteuid() && uid != 0 || gid != os.Getegid() && (p.Stat.Mode&unix.S_ISGID != 0 || slices.Contains(groups, gid)) {
		c.warn("the owner or group of %q would show as nobody", p.Path)
	}
}

// judgeDescriptor looks at a descriptor that the program inherits. It lies in the mounts outside, so through
// /proc/self/fd the program would have all its user's rights to the file. Those need no guard if it has them anyway.
func (s *Sandbox) judgeDescriptor(fd int, t *tree, c *choice) {
	var stat unix.Stat_t
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	if err != nil || unix.Fstat(fd, &stat) != nil {
		return
	}
	path, _ := os.Readlink(broker.ProcPath(fd))
	granted, _ := t.point(path)
	owned := int(stat.Uid) == os.Geteuid()
	mayWrite := owned || unix.Access(broker.ProcPath(fd), unix.W_OK) == nil
	switch kind := stat.Mode & unix.S_IFMT; {
	case kind == unix.S_IFDIR:
		c.forbid("descriptor %d is a directory, which leads out of the mounts", fd)
	case kind == unix.S_IFSOCK:
		if family, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN); family != unix.AF_UNIX {
			c.forbid("descriptor %d is a socket of the network outside", fd)
		} else if t.receives = true; !s.config.OnlyStreams {
			c.forbid("descriptor %d is a socket, which could bring a directory that leads out of the mounts", fd)
		}
		t.hidesContent = t.hidesContent || s.config.WriteOnlyFiles
	case !strings.HasPrefix(path, "/"): // an anonymous pipe, for one
		t.readsNameless = t.readsNameless || flags&unix.O_ACCMODE == unix.O_RDONLY && mayWrite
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
		case kind == unix.S_IFREG && s.grantsWritable(path, &stat):
		default:
			t.exposes = true
			t.hidesContent = t.hidesContent || access == unix.O_WRONLY
			t.readsNameless = t.readsNameless || access == unix.O_RDONLY && stat.Nlink == 0
		}
	}
}

// grantsWritable tells whether a path inside leads to the given file, in a writable grant.
func (s *Sandbox) grantsWritable(path string, stat *unix.Stat_t) bool {
	file, err := (&broker.View{Namespace: s.ns}).Lookup(nil, path, false)
	if err != nil {
		return false
	}
	defer file.Close()
	return sameFile(&file.Stat, stat) && file.Writable()
}
