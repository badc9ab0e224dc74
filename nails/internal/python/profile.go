package python

import (
	"slices"

	"nailgun/nails/internal/warm"
)

const (
	// maxEntries bounds each list of a profile, and maxEntry the length of a name in it.
	maxEntries = 5000
	maxEntry   = 512
)

// A profile is what the calls of a tool have shown about its imports. It holds names, never values.
type profile struct {
	// known is false until a call has been watched.
	known bool
	// imports are the installed modules that calls needed, in the order of their first import.
	imports []string
	// refused are modules that no worker can hold.
	refused []string
	// preset holds "module input" where a program changed the input before it imported the module.
	preset []string
	// revision counts the changes that call for a new worker.
	revision int
}

func loadProfile(cacheDir string, key warm.Key) profile {
	body := readCache(cacheDir, key)
	m := warm.Decode(body)
	return profile{known: body != nil, imports: m["import"], refused: m["skip"], preset: m["preset"]}
}

func (p *profile) message() warm.Message {
	return warm.Message{"import": slices.Clone(p.imports), "skip": slices.Clone(p.refused), "preset": slices.Clone(p.preset)}
}

// add takes in what a call reported.
func (p *profile) add(report warm.Message) {
	before := len(p.imports) + len(p.refused) + len(p.preset)
	p.imports = union(p.imports, report["module"])
	p.refused = union(p.refused, report["unfit"])
	p.preset = union(p.preset, report["preset"])
	if len(p.imports)+len(p.refused)+len(p.preset) > before {
		p.revision++
	}
	p.known = true
}

func union(list, more []string) []string {
	for _, name := range more {
		if len(list) < maxEntries && len(name) <= maxEntry && !slices.Contains(list, name) {
			list = append(list, name)
		}
	}
	return list
}
