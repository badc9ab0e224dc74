package process

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"nailgun/internal/caller"
	"nailgun/internal/lookup"
	"nailgun/internal/procfs"
)

// maxNesting bounds how deep calls may be made from within calls.
const maxNesting = 64

// A Lineage is a running call, and the call from within which it was made.
type Lineage struct {
	dir    string
	args   []string
	parent *Lineage
	depth  int
}

// jobs holds the *Lineage of each job, by its process group.
var jobs sync.Map

// adopted holds the *Lineage of each process whose descendants all belong to its call, whatever their groups:
// a program that an ng has executed in its own place, or a followed script.
var adopted struct {
	sync.Mutex
	byProcess map[procfs.ID]*Lineage
}

type lineageKey struct{}

// LineageOf returns the call that a context from [Program.Enter] stands for.
func LineageOf(ctx context.Context) *Lineage {
	own, _ := ctx.Value(lineageKey{}).(*Lineage)
	return own
}

// Inherit returns a context that stands for the call from within which a client calls. It is for a program that
// the client's parent has started by itself, which therefore cannot be a wrapper's call of ng.
func Inherit(ctx context.Context, c *caller.Caller) context.Context {
	return context.WithValue(ctx, lineageKey{}, Within(c.Process.Group, c))
}

// Within returns the call from within which a client calls, given its process group and, if known, the client itself.
func Within(group int, c *caller.Caller) *Lineage {
	if c != nil && pruneAdopted() {
		for ancestor := range c.Process.Ancestry() {
			adopted.Lock()
			parent := adopted.byProcess[ancestor.ID]
			adopted.Unlock()
			if parent != nil {
				return parent
			}
		}
	}
	parent, _ := jobs.Load(group)
	lineage, _ := parent.(*Lineage)
	return lineage
}

// pruneAdopted forgets programs that have ended, in the map's random order until it has met two that run.
// It reports whether any is left.
func pruneAdopted() bool {
	running := 0
	adopted.Lock()
	defer adopted.Unlock()
	for id := range adopted.byProcess {
		if process, _ := procfs.Of(id.PID).Process(); process.ID != id {
			delete(adopted.byProcess, id)
			continue
		}
		running++
		if running == 2 {
			break
		}
	}
	return len(adopted.byProcess) > 0
}

// Enter begins a call of the program by a client in the given process group. It returns a context by which
// the call's processes will be known as its own, and how many of the calls around it are for this very command.
func (p Program) Enter(ctx context.Context, group int) (_ context.Context, repeats int, err error) {
	own := &Lineage{dir: p.Dir, args: slices.Clone(p.Args), parent: Within(group, p.Caller)}
	if own.parent != nil {
		own.depth = own.parent.depth + 1
	}
	if p.Caller != nil {
		repeats = p.Caller.Repeats
	}
	if own.depth+repeats >= maxNesting {
		return ctx, 0, fmt.Errorf("calls are nested %d deep\nhint: %q seems to run itself through ng; make it name the real program", maxNesting, p.Args[0])
	}
	for l := own.parent; l != nil && l.dir == p.Dir && slices.Equal(l.args, p.Args); l = l.parent {
		repeats++
	}
	return context.WithValue(ctx, lineageKey{}, own), repeats, nil
}

// Resolve sets the program's Path.
//
// A wrapper, such as a pyenv shim, hands its command on to the next program of that name on PATH,
// which may be our link. So for each repeat of the command, one more program is passed over.
func (p *Program) Resolve(repeats int) error {
	var found []string
	for len(found) <= repeats {
		path, err := lookup.Find(p.Args[0], p.Getenv("PATH"), p.Dir, found...)
		if err != nil && found == nil {
			return err
		} else if err != nil {
			p.Path = found[0]
			return nil
		}
		p.Path, found = path, append(found, path)
	}
	return nil
}

// enlist makes a job's process group known as that of the call in ctx, until done is called.
func enlist(ctx context.Context, group int) (done func()) {
	own := LineageOf(ctx)
	if own == nil {
		return func() {}
	}
	jobs.Store(group, own)
	return func() { jobs.CompareAndDelete(group, own) }
}

// Adopt makes a process and its descendants known as those of the call in ctx.
func Adopt(ctx context.Context, pid int) {
	if process, seen := procfs.Of(pid).Process(); seen {
		adopt(ctx, process.ID)
	}
}

func adopt(ctx context.Context, id procfs.ID) {
	own := LineageOf(ctx)
	if own == nil || id.PID == 0 {
		return
	}
	adopted.Lock()
	defer adopted.Unlock()
	if adopted.byProcess == nil {
		adopted.byProcess = map[procfs.ID]*Lineage{}
	}
	adopted.byProcess[id] = own
}

// AnswerFor gives the call in ctx back to ng. That process and its descendants are known as the call's from here on.
func AnswerFor(ctx context.Context, c *caller.Caller, answer caller.Answer) {
	adopt(ctx, c.Process.ID)
	c.Answer(answer)
}
