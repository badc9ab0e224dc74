package nails

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// This file has the stock server's forms of ng-stats and ng-alias, which scripts parse. They go to stock clients.

// stockClasses names the classes of the stock server's own nails.
func stockClasses() map[string]string {
	const builtins = "com.facebook.nailgun.builtins."
	return map[string]string{
		aliasNail: builtins + "NGAlias", classPathNail: builtins + "NGClasspath", statsNail: builtins + "NGServerStats",
		stopNail: builtins + "NGStop", "ng-version": builtins + "NGVersion",
	}
}

// stockStats counts the calls by class, whichever alias they came by. A nail that is no class stands under its name.
func (r *Runner) stockStats(nails []CallCounts) string {
	classes, sums := stockClasses(), map[string][2]int{}
	for _, counts := range nails {
		name := r.unalias(counts.Nail)
		name = cmp.Or(classes[name], name)
		sums[name] = [2]int{sums[name][0] + counts.Started, sums[name][1] + counts.Running}
	}
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(sums)) {
		fmt.Fprintf(&text, "%s: %d/%d\n", name, sums[name][0], sums[name][1])
	}
	return text.String()
}

// stockAliases gives each alias three lines: its name and its class, its description, and an empty one.
func (r *Runner) stockAliases() string {
	classes, descriptions := stockClasses(), map[string]string{}
	for _, builtin := range Builtins() {
		descriptions[builtin.Name] = builtin.Summary
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for name, target := range r.aliases {
		classes[name], descriptions[name] = target, ""
	}
	var nameWidth, classWidth int
	for name, class := range classes {
		nameWidth, classWidth = max(nameWidth, len(name)), max(classWidth, len(class))
	}
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(classes)) {
		fmt.Fprintf(&text, "%-*s\t%-*s\n%*s\t%s\n\n", nameWidth, name, classWidth, classes[name], nameWidth, "", descriptions[name])
	}
	return text.String()
}
