package mounts

import (
	"errors"
	"fmt"
	"iter"
	"path"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/landlock"
	"nailgun/fsbroker/sandbox/internal/syscalls"
)

// A tree is the grants as mounts, with the facts that tell what the mounts alone would allow too much of.
type tree struct {
	points []broker.Point
	index  map[string]int // of the points, by path
	// followed are the grants of a name whose mounts are exchanged when the name gets another file.
	followed []broker.Point
	// brokersChanges says that the mounts alone would not keep the grants, at least once a file is replaced from outside.
	// The kernel is then left to read, and this process makes every change, judging by names as the supervisor does.
	brokersChanges bool
	// nonPublic are the files that are covered by empty ones. Until they are known, searched is set and will bring them.
	nonPublic []nonPublicFile
	searched  chan []nonPublicFile
	// terminal is the number in /dev/pts of the caller's terminal, or -1.
	terminal int

	// reopened are the inherited devices that are opened again inside. The other inherited files are
	// foreign: they stay in the mounts outside.
	reopened, foreign []inherited
	// relayed are the inherited pipes and sockets in whose place the program gets pipes of its own.
	relayed []relayed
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

func newTree(points []broker.Point) *tree {
	t := &tree{points: points, index: make(map[string]int, len(points)), terminal: -1}
	for i, p := range points {
		t.index[p.Path] = i
	}
	return t
}

// point returns the point at a path.
func (t *tree) point(path string) (broker.Point, bool) {
	i, found := t.index[path]
	if !found {
		return broker.Point{}, false
	}
	return t.points[i], true
}

// above yields the points above a path, the nearest first.
func (t *tree) above(at string) iter.Seq[broker.Point] {
	return func(yield func(broker.Point) bool) {
		for dir := path.Dir(at); dir != "/"; dir = path.Dir(dir) {
			if p, found := t.point(dir); found && !yield(p) {
				return
			}
		}
	}
}

// inRealDirectory tells whether a point lies in a granted directory, to which the sandbox can add no name.
func inRealDirectory(p broker.Point) bool {
	return p.Around != broker.Empty && p.Around != broker.Private
}

func isDevice(p broker.Point) bool {
	kind := p.Stat.Mode & unix.S_IFMT
	return kind == unix.S_IFCHR || kind == unix.S_IFBLK
}

// isReplaceable tells whether a point is a grant of the user's for a name that may get another file.
func isReplaceable(p broker.Point) bool { return p.Named && !p.Optional && !isDevice(p) }

// needsNoMount tells whether the mount around a grant lets the kernel read and execute whichever file has its name.
func needsNoMount(p broker.Point) bool {
	return isReplaceable(p) && p.Shown && (p.Around == broker.ReadOnly || p.Around == broker.ReadWrite || p.Around == broker.Public && !p.Exists)
}

// placement tells how the tree shows the grant at a path.
func (t *tree) placement(at string) broker.Placement {
	if at == "/dev/ptmx" {
		at = "/dev/pts"
	}
	switch p, _ := t.point(at); {
	case p.Access == broker.Private || p.Access == broker.OwnProc || p.Access == broker.OwnTerminals:
		return broker.Renewed
	case isReplaceable(p) && p.Access.Writable() && p.Path == p.Source:
		return broker.Apart
	case needsNoMount(p):
		return broker.Unmounted
	}
	return broker.Bound
}

// gaps decides how the rights that the mounts leave open are taken away. It returns the rights that Landlock is to deny
// outside the grants, and the calls to hand over. Landlock is used wherever it is enough, since it costs far less.
func (t *tree) gaps(support landlock.Support) (denied uint64, handed syscalls.Gaps) {
	handed.Names, handed.Starts = t.brokersChanges, len(t.followed) > 0
	handed.Attributes = t.brokersChanges || t.exposes || t.receives
	if !support.AllowsMoves() {
		handed.Writes, handed.Reads = true, t.hidesContent
		return 0, handed
	}
	// A read-only mount does not keep a FIFO or a device from being written.
	denied = landlock.Write | landlock.Move
	if t.hidesContent {
		denied |= landlock.Read
	}
	if t.brokersChanges { // the kernel would still make a core dump
		denied |= landlock.Make
	}
	handed.Writes = t.brokersChanges || t.nestsReadOnly || t.readsNameless || t.receives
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
	// A rule is tied to a file wherever that is mounted, so only this one, for the new root, may allow reading.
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
		// TIOCGPTPEER opens a terminal for writing, and is never brokered.
		if !p.Access.Writable() && p.Access != broker.OwnProc || t.brokersChanges && p.Access != broker.OwnTerminals {
			continue
		}
		fd, err := openBeneath(root, p.Path[1:])
		if err != nil {
			return fmt.Errorf("cannot open %q: %w", p.Path, err)
		}
		if kind := p.Stat.Mode & unix.S_IFMT; kind == 0 || kind == unix.S_IFDIR {
			allow(fd, landlock.Write|landlock.Move)
		} else {
			allow(fd, landlock.Write)
		}
		unix.Close(fd)
	}
	return errors.Join(failures...)
}
