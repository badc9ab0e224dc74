package nails

import (
	"errors"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"nailgun/internal/confine"
	"nailgun/internal/keys"
	"nailgun/nails/internal/python"
)

// check refuses keys that make no sense together, and names the one to blame.
func (d *Definition) check() (key string, err error) {
	switch {
	case d.Fresh && d.KeepState:
		return "keep_state", errors.New("keep_state and fresh contradict each other: a JVM that serves one call has no state to keep")
	case d.Project && !d.Confined():
		return "project", errors.New("project only says where relative grants start, and there is no grant")
	}
	if err := python.CheckModules(d.Preload); err != nil {
		return "preload", err
	}
	if key, err := confine.CheckOpenings(d.Connect, d.Publish); err != nil {
		return key, err
	}
	return "env", confine.CheckSettings(d.Env)
}

func (d *Definition) encode() ([]byte, error) {
	if _, err := d.check(); err != nil {
		return nil, err
	}
	values := map[string]any{"format": keys.FormatVersion}
	for _, key := range keys.Of(d) {
		switch {
		case !key.IsSet():
		case key.Switch != nil:
			values[key.Name] = true
		default:
			values[key.Name] = encodeList(*key.List)
		}
	}
	return toml.Marshal(values)
}

// encodeList writes an item that is not UTF-8, which TOML's strings must be, as a list of its bytes.
func encodeList(list []string) (items []any) {
	for _, item := range list {
		if utf8.ValidString(item) {
			items = append(items, item)
			continue
		}
		var numbers []int
		for _, b := range []byte(item) {
			numbers = append(numbers, int(b))
		}
		items = append(items, numbers)
	}
	return items
}

func parseDefinition(path string, data []byte) (*Definition, error) {
	d := &Definition{}
	file, err := keys.Decode(path, data, d)
	if err != nil {
		return nil, err
	}
	if name, err := d.check(); err != nil {
		return nil, file.Blame(name, err)
	}
	return d, nil
}
