package process

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"nailgun/nails/internal/lookup"
)

// maxNesting bounds how deep calls may be made from within calls.
const maxNesting = 64

// A lineage is a running call, and the call whose job made it.
type lineage struct {
	program Program
	parent  *lineage
	depth   int
}

// lineages holds the *lineage of each job, by its process group.
var lineages sync.Map

type lineageKey struct{}

// Resolve sets the program's Path, for a caller in the given process group. It
// returns a context by which the jobs of this call will be known as its own.
//
// A wrapper, such as a pyenv shim, hands its command on to the next program of that
// name on PATH, which may be our link. So when a job asks for the very command that
// it was started for, it gets the next program and not itself again.
func (p *Program) Resolve(ctx context.Context, callerGroup int) (context.Context, error) {
	own := &lineage{}
	if parent, ok := lineages.Load(callerGroup); ok {
		own.parent = parent.(*lineage)
		own.depth = own.parent.depth + 1
	}
	if own.depth >= maxNesting {
		return ctx, fmt.Errorf("calls are nested %d deep\nhint: %q seems to run itself through ng; make it name the real program", maxNesting, p.Args[0])
	}
	var tried []string
	for l := own.parent; l != nil && l.program.Dir == p.Dir && slices.Equal(l.program.Args, p.Args); l = l.parent {
		tried = append(tried, l.program.Path)
	}
	var err error
	if p.Path, err = lookup.Find(p.Args[0], p.Getenv("PATH"), p.Dir, tried...); err != nil && tried != nil {
		p.Path, err = p.LookPath(p.Args[0])
	}
	own.program = *p
	return context.WithValue(ctx, lineageKey{}, own), err
}

// enlist makes a job's process group known as that of the call in ctx, until done is called.
func enlist(ctx context.Context, group int) (done func()) {
	own, ok := ctx.Value(lineageKey{}).(*lineage)
	if !ok {
		return func() {}
	}
	lineages.Store(group, own)
	return func() { lineages.CompareAndDelete(group, own) }
}
