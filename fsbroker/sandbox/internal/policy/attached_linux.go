package policy

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"

	"nailgun/fsbroker/internal/broker"
	"nailgun/internal/pathname"
)

// FirstAttached returns the first of the user's grants that appears at another path than its own, which only mounts can arrange.
func (p *Policy) FirstAttached() (grant broker.Grant, found bool) {
	if i := slices.IndexFunc(p.Given, isAttached); i >= 0 {
		return p.Given[i], true
	}
	return grant, false
}

func isAttached(grant broker.Grant) bool { return grant.At != "" && grant.Access != broker.Hide }

// checkAttached refuses a read-only or private path that a writable grant shows, unprotected, at another path.
func (p *Policy) checkAttached() error {
	if _, found := p.FirstAttached(); !found {
		return nil
	}
	grants := p.Namespace.Grants()
	for _, inner := range grants {
		// A default grant is optional, and so is one of the user's that may be missing. Only the user's need protecting.
		meant := !inner.Optional || slices.ContainsFunc(p.Given, func(given broker.Grant) bool { return pathname.Real(given.Path) == inner.Path })
		if !meant || isAttached(inner) || inner.Access != broker.ReadOnly && inner.Access != broker.Private {
			continue
		}
		for _, outer := range grants {
			if !isAttached(outer) || outer.Access != broker.ReadWrite || inner.Path == outer.Path || !pathname.Within(inner.Path, outer.Path) {
				continue
			}
			at := path.Join(outer.At, strings.TrimPrefix(inner.Path, outer.Path))
			if slices.ContainsFunc(grants, func(own broker.Grant) bool {
				place := path.Clean(cmp.Or(own.At, own.Path))
				return own.Access != broker.Empty && own.Access != broker.Hide && place != path.Clean(outer.At) && pathname.Within(place, path.Clean(outer.At)) && pathname.Within(at, place)
			}) {
				continue // A deeper grant decides there.
			}
			flags := []string{"--ro", inner.Path + ":" + at}
			if inner.Access == broker.Private {
				flags = []string{"--tmp", at}
			}
			return fmt.Errorf("cannot protect %q: the program could still change it as %q\nhint: use %s", inner.Path, at, pathname.QuoteAll(flags))
		}
	}
	return nil
}
