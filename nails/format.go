package nails

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"nailgun/internal/confine"
	"nailgun/internal/keys"
	"nailgun/internal/tomlfile"
)

// formatVersion is the newest layout of a definition. A file that names none has the first.
const formatVersion = 1

// check refuses keys that make no sense together, and names the one to blame.
func (d *Definition) check() (key string, err error) {
	switch {
	case d.Fresh && d.KeepState:
		return "keep_state", errors.New("keep_state and fresh contradict each other: a JVM that serves one call has no state to keep")
	case d.Project && !d.Confined():
		return "project", errors.New("project only says where relative grants start, and there is no grant")
	}
	return "env", confine.CheckSettings(d.Env)
}

func (d *Definition) encode() ([]byte, error) {
	if _, err := d.check(); err != nil {
		return nil, err
	}
	values := map[string]any{"format": formatVersion}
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
	file, err := tomlfile.Parse(path, data)
	if err != nil {
		return nil, err
	}
	if version, _ := file.Values["format"].(int64); version > formatVersion {
		return nil, file.Blame("format", fmt.Errorf("format %d is newer than this nailgun's, %d\nhint: upgrade nailgun", version, formatVersion))
	}
	d := &Definition{}
	for _, name := range slices.Sorted(maps.Keys(file.Values)) {
		if err := d.set(name, file.Values[name]); err != nil {
			return nil, file.Blame(name, err)
		}
	}
	if name, err := d.check(); err != nil {
		return nil, file.Blame(name, err)
	}
	return d, nil
}

// set gives a key the value that a file has for it.
func (d *Definition) set(name string, value any) error {
	var names []string
	for _, key := range keys.Of(d) {
		if key.Name == name {
			return setKey(key, value)
		}
		names = append(names, key.Name)
	}
	if name != "format" {
		slices.Sort(names)
		return tomlfile.UnknownKey(name, abbreviate(name), append(names, "format"))
	}
	if value != int64(formatVersion) {
		return fmt.Errorf("format must be %d", formatVersion)
	}
	return nil
}

func setKey(key keys.Key, value any) (err error) {
	if key.Switch != nil {
		var ok bool
		if *key.Switch, ok = value.(bool); !ok {
			return fmt.Errorf("%s must be true or false, without quotes", key.Name)
		}
		return nil
	}
	if *key.List, err = decodeList(value); err != nil {
		return fmt.Errorf("%s %w", key.Name, err)
	}
	names := *key.List
	if key.Flag == "" {
		names = names[:min(len(names), 1)] // The command's arguments may be empty.
	}
	if slices.Contains(names, "") {
		return fmt.Errorf("%s holds an empty name", key.Name)
	}
	if key.HoldsPaths() && len(names) == 0 {
		// Read as no grants at all, it would run the nail unconfined.
		return fmt.Errorf("%s is empty: name a path, or remove the line", key.Name)
	}
	return nil
}

// abbreviate finds the two keys that are abbreviations, which no likeness of spelling would.
func abbreviate(typed string) string {
	switch lower := strings.ToLower(typed); {
	case strings.Contains(lower, "writ"):
		return "rw"
	case strings.HasPrefix(lower, "read"):
		return "ro"
	}
	return typed
}

func decodeList(value any) (list []string, err error) {
	notList := errors.New(`must be a list of strings, like ["one", "two"]`)
	items, ok := value.([]any)
	if !ok {
		return nil, notList
	}
	for _, item := range items {
		text, isText := item.(string)
		numbers, isBytes := item.([]any)
		if !isText && !isBytes {
			return nil, notList
		}
		raw := []byte(text)
		for _, number := range numbers {
			b, ok := number.(int64)
			if !ok || b != int64(byte(b)) {
				return nil, notList
			}
			raw = append(raw, byte(b))
		}
		if bytes.IndexByte(raw, 0) >= 0 {
			return nil, errors.New("holds a NUL byte, which no argument or path can")
		}
		list = append(list, string(raw))
	}
	return list, nil
}
