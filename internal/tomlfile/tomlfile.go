// Package tomlfile reads the small TOML files that users type, such as a nail's definition. It takes them as editors
// save them, and names the line of a mistake and the key that was probably meant. Start at [Read].
package tomlfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"syscall"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

const (
	// MaxSize bounds a file's bytes.
	MaxSize = 1 << 20
	// maxKeys bounds a file's keys, since the parser compares each with all before it.
	maxKeys = 1000
)

// Read returns the bytes of a regular file of at most MaxSize. If the file cannot be opened, the error is an [*os.PathError].
func Read(path string) ([]byte, error) {
	// Without O_NONBLOCK, a FIFO of that name would hang the call.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() || info.Size() > MaxSize {
		return nil, fmt.Errorf("%s: it must be a regular file of at most 1 MiB", path)
	}
	return io.ReadAll(file)
}

// A File is a parsed file.
type File struct {
	// Values holds the value of each top-level key.
	Values map[string]any

	path string
	text []byte
}

// Parse parses the bytes of the file at path.
func Parse(path string, data []byte) (*File, error) {
	text, err := toUTF8(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if countKeys(text) > maxKeys {
		return nil, fmt.Errorf("%s: it has more keys than the limit of %d", path, maxKeys)
	}
	file := &File{path: path, text: text}
	if err := toml.Unmarshal(text, &file.Values); err != nil {
		if mistake, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ := mistake.Position()
			path = fmt.Sprintf("%s:%d", path, line)
		}
		return nil, fmt.Errorf("%s: %s%s", path, strings.TrimPrefix(err.Error(), "toml: "), syntaxHint(text))
	}
	return file, nil
}

// Blame puts the file's name and the line of a key before an error.
func (f *File) Blame(key string, err error) error {
	return fmt.Errorf("%s:%d: %w", f.path, lineOf(f.text, key), err)
}

// UnknownKey returns the error for a key that is none of the valid ones. It suggests the one that is most like meant.
func UnknownKey(key, meant string, valid []string) error {
	meant = strings.ToLower(meant[:min(len(meant), 64)])
	// Likeness counts, not the number of edits, by which a short key would be near to everything.
	nearest := slices.MaxFunc(valid, func(a, b string) int {
		return commonLength(meant, a)*(len(meant)+len(b)) - commonLength(meant, b)*(len(meant)+len(a))
	})
	return fmt.Errorf("unknown key %q\nhint: the nearest valid key is %q, of %s", key, nearest, strings.Join(valid, ", "))
}

// countKeys counts the keys at any depth, as far as the text parses.
func countKeys(text []byte) (count int) {
	var visit func(node *unstable.Node)
	visit = func(node *unstable.Node) {
		if node.Kind == unstable.Key {
			count++
		}
		for children := node.Children(); children.Next(); {
			visit(children.Node())
		}
	}
	var parser unstable.Parser
	for parser.Reset(text); parser.NextExpression(); {
		visit(parser.Expression())
	}
	return count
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
