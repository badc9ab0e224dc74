package python

import (
	"slices"

	"nailgun/nails/internal/warm"
)

const (
	// maxEntries bounds each list of a lesson, and maxEntry the length of a name in it.
	maxEntries = 5000
	maxEntry   = 512
)

// A lesson is what the calls of a tool have shown about its imports. It holds names, never values.
type lesson struct {
	// known is false until a call has been watched.
	known bool
	// imports are the installed modules that calls needed, in the order of their first import.
	imports []string
	// refused are modules that no worker can hold.
	refused []string
	// unsteady holds "module input" where a program changed the input before it imported the module.
	unsteady []string
	// edition counts the changes that call for a new worker.
	edition int
}

func loadLesson(cacheDir string, key warm.Key) lesson {
	body := readCache(cacheDir, key)
	m := decode(body)
	return lesson{known: body != nil, imports: m["import"], refused: m["skip"], unsteady: m["unsteady"]}
}

func (l *lesson) message() message {
	return message{"import": slices.Clone(l.imports), "skip": slices.Clone(l.refused), "unsteady": slices.Clone(l.unsteady)}
}

// add takes in what a call reported.
func (l *lesson) add(report message) {
	before := len(l.imports) + len(l.refused) + len(l.unsteady)
	l.imports = union(l.imports, report["module"])
	l.refused = union(l.refused, report["unfit"])
	l.unsteady = union(l.unsteady, report["unsteady"])
	if len(l.imports)+len(l.refused)+len(l.unsteady) > before {
		l.edition++
	}
	l.known = true
}

func union(list, more []string) []string {
	for _, name := range more {
		if len(list) < maxEntries && len(name) <= maxEntry && !slices.Contains(list, name) {
			list = append(list, name)
		}
	}
	return list
}
