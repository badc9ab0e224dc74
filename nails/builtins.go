package nails

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"nailgun/internal/caller"
	"nailgun/nails/internal/bundled"
	"nailgun/protocol/ngp"
)

const (
	maxAliases    = 10000
	stopNail      = "ng-stop"
	statsNail     = "ng-stats"
	aliasNail     = "ng-alias"
	classPathNail = "ng-cp"
)

// A Builtin describes a nail that needs no definition.
type Builtin struct {
	Name, Usage, Summary string
	// Standalone says that it also runs without a server.
	Standalone bool
}

// Builtins lists the nails that every server has, by name.
func Builtins() []Builtin {
	list := []Builtin{
		{Name: aliasNail, Usage: "[NAME TARGET]", Summary: "List aliases, or give a class or nail another name."},
		{Name: classPathNail, Usage: "[PATH...]", Summary: "Show the server's class path, or add to it."},
		{Name: statsNail, Usage: "[--json]", Summary: "Show how often each nail was started, and how many calls still run."},
		{Name: stopNail, Summary: "Stop the server, letting running calls finish."},
		{Name: "ng-version", Summary: "Show the server's version."},
	}
	for _, nail := range bundled.All {
		list = append(list, Builtin{nail.Name, nail.Usage, nail.Summary, true})
	}
	slices.SortFunc(list, func(a, b Builtin) int { return strings.Compare(a.Name, b.Name) })
	return list
}

// RunBundled runs the bundled nail that the call names, if there is one, with no server.
func RunBundled(ctx context.Context, call *ngp.Call) (code int, found bool) {
	return runBundled(ctx, call, nail{Definition: &Definition{}})
}

func runBundled(ctx context.Context, call *ngp.Call, n nail) (code int, found bool) {
	i := slices.IndexFunc(bundled.All, func(b bundled.Nail) bool { return b.Name == call.Command })
	if i < 0 {
		return 0, false
	}
	open, release := n.opener(call)
	defer release()
	if c := caller.From(ctx); c != nil && c.Here && !n.Confined() {
		open = func(name string, flags int) (*os.File, error) { return os.OpenFile(name, flags, 0) }
	}
	return bundled.All[i].Run(ctx, n.environment(call), open), true
}

// builtin returns one of the stock server's own nails, or nil.
func (r *Runner) builtin(ctx context.Context, name string) func(*ngp.Call) int {
	switch name {
	case aliasNail:
		return r.alias
	case classPathNail:
		return r.classPath.serve
	case statsNail:
		return r.showStats
	case stopNail:
		return func(*ngp.Call) int {
			if r.config.StopAfter != nil {
				r.config.StopAfter(ctx)
			} else {
				r.config.Stop()
			}
			return 0
		}
	case "ng-version":
		return func(call *ngp.Call) int { return show(call, "NailGun server version "+r.config.Version+"\n") }
	}
	return nil
}

func (r *Runner) unalias(name string) string {
	r.mu.Lock()
	defer r.mu.Unlock()
	if target, ok := r.aliases[name]; ok {
		return target
	}
	return name
}

func (r *Runner) alias(call *ngp.Call) int {
	if len(call.Args) == 0 && call.IsFromStockClient() {
		return show(call, r.stockAliases())
	} else if len(call.Args) == 0 {
		return show(call, r.listAliases())
	}
	// A third argument is taken for a description, and dropped.
	if len(call.Args) == 1 || len(call.Args) > 3 || call.Args[0] == "" || call.Args[1] == "" {
		fmt.Fprintln(call.Stderr, "ng-alias: give a name and its target, or nothing to list the aliases")
		return 2
	}
	if !r.addAlias(call.Args[0], call.Args[1]) {
		fmt.Fprintf(call.Stderr, "ng-alias: the server holds its limit of %d aliases\n", maxAliases)
		return 1
	}
	return 0
}

func (r *Runner) addAlias(name, target string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.aliases[name] == "" && len(r.aliases) >= maxAliases {
		return false
	}
	r.aliases[name] = target
	return true
}

func (r *Runner) listAliases() string {
	var text strings.Builder
	for _, builtin := range Builtins() {
		fmt.Fprintf(&text, "%-12s\t%s\n", builtin.Name, builtin.Summary)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(r.aliases)) {
		fmt.Fprintf(&text, "%-12s\t%s\n", name, r.aliases[name])
	}
	return text.String()
}

func (r *Runner) showStats(call *ngp.Call) int {
	status := r.status()
	if slices.Equal(call.Args, []string{"--json"}) {
		text, _ := json.MarshalIndent(status, "", "  ")
		return show(call, string(text)+"\n")
	}
	if call.IsFromStockClient() {
		return show(call, r.stockStats(status.Nails))
	}
	var text strings.Builder
	for _, counts := range status.Nails {
		fmt.Fprintf(&text, "%s: %d/%d\n", counts.Nail, counts.Started, counts.Running)
	}
	return show(call, text.String())
}

func show(call *ngp.Call, text string) int {
	if _, err := fmt.Fprint(call.Stdout, text); err != nil {
		fmt.Fprintf(call.Stderr, "%s: %v\n", call.Command, err)
		return 1
	}
	return 0
}
