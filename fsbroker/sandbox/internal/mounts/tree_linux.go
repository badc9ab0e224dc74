package mounts

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/landlock"
	"nailgun/fsbroker/sandbox/internal/syscalls"
)

// A tree is the grants as mounts, with the facts that tell what the mounts alone would allow too much of.
type tree struct {
	points []broker.Point
	// nonPublic are the files that are covered by empty ones. Until they are known, searched is set and will bring them.
	nonPublic []nonPublicFile
	searched  chan []nonPublicFile
	// terminal is the number in /dev/pts of the caller's terminal, or -1.
	terminal int

	// reopened are the inherited devices that are opened again inside. The other inherited files are
	// foreign: they stay in the mounts outside.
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

// An inherited is a descriptor that the program inherits.
type inherited struct {
	fd, flags int
	path      string
}

// point returns the point at a path.
func (t *tree) point(path string) (broker.Point, bool) {
	i := slices.IndexFunc(t.points, func(p broker.Point) bool { return p.Path == path })
	if i < 0 {
		return broker.Point{}, false
	}
	return t.points[i], true
}

// getsNewFilesystem tells whether a path gets a new filesystem, or a file of one, in place of the one outside.
func (t *tree) getsNewFilesystem(path string) bool {
	if path == "/dev/ptmx" {
		path = "/dev/pts"
	}
	p, _ := t.point(path)
	return p.Access == broker.Private || p.Access == broker.OwnProc || p.Access == broker.OwnTerminals
}

// gaps decides how the rights that the mounts leave open are taken away. It returns the rights that Landlock is to deny
// outside the grants, and the calls to hand over. Landlock is used wherever it is enough, since it costs far less.
func (t *tree) gaps(support landlock.Support) (denied uint64, handed syscalls.Gaps) {
	handed.Attributes = t.exposes || t.receives
	if !support.AllowsMoves() {
		handed.Writes, handed.Reads = true, t.hidesContent
		return 0, handed
	}
	// A read-only mount does not keep a FIFO or a device from being written.
	denied = landlock.Write | landlock.Move
	if t.hidesContent {
		denied |= landlock.Read
	}
	handed.Writes = t.nestsReadOnly || t.readsNameless || t.receives
	return denied, handed
}

// addRules lets Landlock allow reading inside, writing in the writable grants, and what the inherited descriptors allow anyway.
func (t *tree) addRules(ruleset, root int, denied uint64) error {
	if ruleset < 0 {
		return nil
	}
	var failures []error
	allow := func(fd int, rights uint64) {
		if rights&denied != 0 {
			failures = append(failures, landlock.AllowBeneath(ruleset, fd, rights&denied))
		}
	}
	allow(root, landlock.Read)
	for _, f := range t.foreign {
		switch f.flags & unix.O_ACCMODE {
		case unix.O_RDONLY:
			allow(f.fd, landlock.Read)
		case unix.O_WRONLY:
			allow(f.fd, landlock.Write)
		case unix.O_RDWR:
			allow(f.fd, landlock.Read|landlock.Write)
		}
	}
	for _, p := range t.points {
		if !p.Access.Writable() && p.Access != broker.OwnProc {
			continue
		}
		fd, err := unix.Openat2(root, p.Path[1:], &unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS})
		if err != nil {
			return fmt.Errorf("cannot open %q: %w", p.Path, err)
		}
		if kind := p.Stat.Mode & unix.S_IFMT; kind == 0 || kind == unix.S_IFDIR {
			allow(fd, denied)
		} else {
			allow(fd, landlock.Read|landlock.Write)
		}
		unix.Close(fd)
	}
	return errors.Join(failures...)
}
