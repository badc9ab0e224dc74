package applets

import (
	"fmt"
	"strings"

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
	l.Command, l.Remote, l.Fresh, l.Ro, l.Rw, l.Create, l.Net = d.Command, d.Remote, d.Fresh, d.ReadOnly, d.Writable, d.Create, d.Net
	l.KeepState = d.KeepState
	if len(l.Command) == 0 {
		l.Command = []string{l.Name}
	}
	var flags []string
	for i, paths := range [][]string{l.Ro, l.Rw, l.Create} {
		for _, path := range paths {
			flags = append(flags, []string{"--ro", "--rw", "--create"}[i], path)
		}
	}
	for i, set := range []bool{l.Net, l.Remote, l.Fresh, l.KeepState} {
		if set {
			flags = append(flags, []string{"--net", "--remote", "--fresh", "--keep-state"}[i])
		}
	}
	if l.Summary = printableLine(l.Command); flags != nil {
		l.Summary += "  (" + printableLine(flags) + ")"
	}
}
