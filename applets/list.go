package applets

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"strings"

	"nailgun/internal/keys"
	"nailgun/internal/pathname"
	"nailgun/nails"
)

type listCmd struct {
	JSON bool `help:"Print JSON."`
}

func (listCmd) Help() string { return example("nailgun list --json") }

// A listed is one nail, as "list --json" prints it.
type listed struct {
	Name string
	// Kind is "defined", "bundled" or "server".
	Kind    string
	Summary string
	File    string
	Error   string
	// definition is nil for a built-in or a broken nail.
	definition *nails.Definition
}

// MarshalJSON adds the keys that the nail's definition sets.
func (l listed) MarshalJSON() ([]byte, error) {
	object := map[string]any{"name": l.Name, "kind": l.Kind, "summary": l.Summary}
	if l.File != "" {
		object["file"] = l.File
	}
	if l.Error != "" {
		object["error"] = l.Error
	}
	for _, key := range keys.Of(cmp.Or(l.definition, &nails.Definition{})) {
		switch {
		case !key.IsSet():
		case key.Switch != nil:
			object[key.Name] = true
		default:
			object[key.Name] = *key.List
		}
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(object)
	return text.Bytes(), err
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
	if len(d.Command) == 0 {
		d.Command = []string{l.Name}
	}
	l.definition, l.Summary = d, pathname.QuoteAll(d.Command)
	var flags []string
	for _, key := range keys.Of(d) {
		flags = append(flags, key.Words()...)
	}
	if flags != nil {
		l.Summary += "  (" + pathname.QuoteAll(flags) + ")"
	}
}
