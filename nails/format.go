package nails

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"nailgun/internal/confine"
)

// formatVersion is the newest layout of a definition. A file that names none has the first.
const formatVersion = 1

// fields ties each key of a definition to the place of its value.
func (d *Definition) fields() map[string]any {
	return map[string]any{
		"command": &d.Command, "remote": &d.Remote, "fresh": &d.Fresh, "keep_state": &d.KeepState,
		"ro": &d.ReadOnly, "rw": &d.Writable, "create": &d.Create, "net": &d.Net,
		"ro_try": &d.TryReadOnly, "rw_try": &d.TryWritable, "hide": &d.Hide, "tmp": &d.Tmp, "project": &d.Project,
		"loopback": &d.Loopback, "clean_env": &d.CleanEnv, "env": &d.Env,
	}
}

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
	for key, field := range d.fields() {
		if flag, ok := field.(*bool); ok && *flag {
			values[key] = true
		} else if list, ok := field.(*[]string); ok && len(*list) > 0 {
			values[key] = encodeList(*list)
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
	text, err := toUTF8(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	var values map[string]any
	if err := toml.Unmarshal(text, &values); err != nil {
		if mistake, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ := mistake.Position()
			path = fmt.Sprintf("%s:%d", path, line)
		}
		return nil, fmt.Errorf("%s: %s%s", path, strings.TrimPrefix(err.Error(), "toml: "), syntaxHint(text))
	}
	if version, _ := values["format"].(int64); version > formatVersion {
		return nil, fmt.Errorf("%s:%d: format %d is newer than this nailgun's, %d\nhint: upgrade nailgun", path, lineOf(text, "format"), version, formatVersion)
	}
	d := &Definition{}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if err := d.set(key, values[key]); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, lineOf(text, key), err)
		}
	}
	if key, err := d.check(); err != nil {
		return nil, fmt.Errorf("%s:%d: %w", path, lineOf(text, key), err)
	}
	return d, nil
}

func syntaxHint(text []byte) string {
	switch {
	case !utf8.Valid(text):
		return "\nhint: save the file as UTF-8"
	case bytes.ContainsAny(text, "“”‘’\u00a0"):
		return "\nhint: the file has curly quotes or no-break spaces, where TOML needs plain ones"
	}
	return ""
}

func (d *Definition) set(key string, value any) (err error) {
	switch field := d.fields()[key].(type) {
	case *bool:
		var ok bool
		if *field, ok = value.(bool); !ok {
			return fmt.Errorf("%s must be true or false, without quotes", key)
		}
	case *[]string:
		if *field, err = decodeList(value); err != nil {
			return fmt.Errorf("%s %w", key, err)
		}
		if slices.Contains(*field, "") && (key != "command" || (*field)[0] == "") {
			return fmt.Errorf("%s holds an empty name", key)
		}
		if key != "command" && key != "env" && len(*field) == 0 {
			// Read as no grants at all, it would run the nail unconfined.
			return fmt.Errorf("%s is empty: name a path, or remove the line", key)
		}
	default:
		if key != "format" {
			return fmt.Errorf("unknown key %q\nhint: the nearest valid key is %q, of %s", key, d.nearestKey(key), strings.Join(d.keys(), ", "))
		}
		if value != int64(formatVersion) {
			return fmt.Errorf("format must be %d", formatVersion)
		}
	}
	return nil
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

// lineOf finds where a top-level key first stands.
func lineOf(text []byte, key string) int {
	var parser unstable.Parser
	for parser.Reset(text); parser.NextExpression(); {
		if keys := parser.Expression().Key(); keys.Next() && string(keys.Node().Data) == key {
			return parser.Shape(keys.Node().Raw).Start.Line
		}
	}
	return 1
}

func (d *Definition) keys() []string { return append(slices.Sorted(maps.Keys(d.fields())), "format") }

func (d *Definition) nearestKey(typed string) string {
	typed = strings.ToLower(typed[:min(len(typed), 64)])
	// These two keys are abbreviations, which no likeness of spelling would find.
	if strings.Contains(typed, "writ") {
		return "rw"
	} else if strings.HasPrefix(typed, "read") {
		return "ro"
	}
	// Likeness counts, not the number of edits, by which a short key would be near to everything.
	return slices.MaxFunc(d.keys(), func(a, b string) int {
		return commonLength(typed, a)*(len(typed)+len(b)) - commonLength(typed, b)*(len(typed)+len(a))
	})
}

// commonLength is the length of the longest subsequence of both strings.
func commonLength(a, b string) int {
	row := make([]int, len(b)+1)
	for i := range len(a) {
		diagonal := 0
		for j := range len(b) {
			if a[i] == b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], max(diagonal, row[j], row[j+1])
		}
	}
	return row[len(b)]
}

// toUTF8 undoes the ways in which editors save text: UTF-16, a byte-order mark, other line ends.
func toUTF8(data []byte) ([]byte, error) {
	var order binary.ByteOrder
	switch start := string(data[:min(len(data), 2)]); {
	case len(start) < 2:
	case start == "\xff\xfe" || start[0] != 0 && start[1] == 0:
		order = binary.LittleEndian
	case start == "\xfe\xff" || start[0] == 0:
		order = binary.BigEndian
	}
	if order != nil {
		units := make([]uint16, len(data)/2)
		_, _ = binary.Decode(data, order, units)
		runes := utf16.Decode(units)
		if len(data)%2 != 0 || slices.Contains(runes, 0) || !slices.Equal(utf16.Encode(runes), units) {
			return nil, errors.New("the file is neither UTF-8 nor whole UTF-16\nhint: save it as UTF-8")
		}
		data = []byte(string(runes))
	}
	text := strings.TrimLeft(string(data), "\ufeff")
	return []byte(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)), nil
}
