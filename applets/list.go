package applets

import (
	"fmt"
	"strings"

	"nailgun/internal/pathname"
	"nailgun/nails"
)

type listCmd struct {
	JSON bool `help:"Print JSON."`
}

func (listCmd) Help() string { return example("nailgun list --json") }

// A listed is one nail, as "list --json" prints it.
type listed struct {
	Name string `json:"name"`
	// Kind is "defined", "bundled" or "server".
	Kind      string   `json:"kind"`
	Summary   string   `json:"summary"`
	File      string   `json:"file,omitempty"`
	Error     string   `json:"error,omitempty"`
	Command   []string `json:"command,omitempty"`
	Remote    bool     `json:"remote,omitempty"`
	Fresh     bool     `json:"fresh,omitempty"`
	KeepState bool     `json:"keep_state,omitempty"`
	Ro        []string `json:"ro,omitempty"`
	Rw        []string `json:"rw,omitempty"`
	Create    []string `json:"create,omitempty"`
	Net       bool     `json:"net,omitempty"`
	RoTry     []string `json:"ro_try,omitempty"`
	RwTry     []string `json:"rw_try,omitempty"`
	Hide      []string `json:"hide,omitempty"`
	Tmp       []string `json:"tmp,omitempty"`
	Project   bool     `json:"project,omitempty"`
	Loopback  bool     `json:"loopback,omitempty"`
	CleanEnv  bool     `json:"clean_env,omitempty"`
	Env       []string `json:"env,omitempty"`
}

func (c *listCmd) Run() error {
	list, err := listNails()
	if err != nil {
		return err
	}
	if c.JSON {
		return printJSON(list)
	}
	table := newTable()
	for _, nail := range list {
		fmt.Fprintf(table, "%s\t%s\t%s\n", printable(nail.Name), nail.Kind, nail.Summary)
	}
	return table.Flush()
}

func listNails() (list []listed, err error) {
	definitions, err := userDefinitions()
	if err != nil {
		return nil, err
	}
	names, err := definitions.Names()
	for _, name := range names {
		nail := listed{Name: name, Kind: "defined", File: definitions.Path(name)}
		if d, err := definitions.Load(name); err != nil {
			nail.Error, nail.Summary = err.Error(), "broken: "+strings.ReplaceAll(err.Error(), "\n", "; ")
		} else if d != nil {
			nail.describe(d)
		}
		list = append(list, nail)
	}
	for _, builtin := range nails.Builtins() {
		nail := listed{Name: builtin.Name, Kind: "server", Summary: builtin.Summary}
		if builtin.Standalone {
			nail.Kind = "bundled"
		}
		list = append(list, nail)
	}
	return list, err
}

// describe fills in a definition, and sums it up as the arguments of "add" that make it.
func (l *listed) describe(d *nails.Definition) {
	var flags []string
	list := func(flag string, values []string) []string {
		for _, value := range values {
			flags = append(flags, flag, value)
		}
		return values
	}
	toggle := func(flag string, set bool) bool {
		if set {
			flags = append(flags, flag)
		}
		return set
	}
	l.Project = toggle("--project", d.Project)
	l.Ro, l.Rw, l.Create = list("--ro", d.ReadOnly), list("--rw", d.Writable), list("--create", d.Create)
	l.RoTry, l.RwTry = list("--ro-try", d.TryReadOnly), list("--rw-try", d.TryWritable)
	l.Hide, l.Tmp = list("--hide", d.Hide), list("--tmp", d.Tmp)
	l.CleanEnv, l.Env = toggle("--clean-env", d.CleanEnv), list("--env", d.Env)
	l.Loopback, l.Net, l.Remote = toggle("--loopback", d.Loopback), toggle("--net", d.Net), toggle("--remote", d.Remote)
	l.Fresh, l.KeepState = toggle("--fresh", d.Fresh), toggle("--keep-state", d.KeepState)
	if l.Command = d.Command; len(l.Command) == 0 {
		l.Command = []string{l.Name}
	}
	if l.Summary = pathname.QuoteAll(l.Command); flags != nil {
		l.Summary += "  (" + pathname.QuoteAll(flags) + ")"
	}
}
