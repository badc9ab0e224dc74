package keys

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"nailgun/internal/tomlfile"
)

// FormatVersion is the newest layout of a definition. A file that names none has the first.
const FormatVersion = 1

// Decode sets the keys of a definition, given a pointer to it, from the bytes of the file at path.
func Decode(path string, data []byte, definition any) (*tomlfile.File, error) {
	file, err := tomlfile.Parse(path, data)
	if err != nil {
		return nil, err
	}
	if version, _ := file.Values["format"].(int64); version > FormatVersion {
		return nil, file.Blame("format", fmt.Errorf("format %d is newer than this nailgun's, %d\nhint: upgrade nailgun", version, FormatVersion))
	}
	for _, name := range slices.Sorted(maps.Keys(file.Values)) {
		if err := set(definition, name, file.Values[name]); err != nil {
			return nil, file.Blame(name, err)
		}
	}
	return file, nil
}

// set gives a key the value that a file has for it.
func set(definition any, name string, value any) error {
	var names []string
	for _, key := range Of(definition) {
		if key.Name == name {
			return setKey(key, value)
		}
		names = append(names, key.Name)
	}
	if name != "format" {
		slices.Sort(names)
		return tomlfile.UnknownKey(name, abbreviate(name), append(names, "format"))
	}
	if value != int64(FormatVersion) {
		return fmt.Errorf("format must be %d", FormatVersion)
	}
	return nil
}

func setKey(key Key, value any) (err error) {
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
	if key.Confines && key.Name != "env" && len(names) == 0 {
		// Read as no grants at all, it would run the nail unconfined.
		return fmt.Errorf("%s is empty: name a %s, or remove the line", key.Name, strings.ToLower(key.Placeholder))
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
