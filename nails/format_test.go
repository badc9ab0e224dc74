package nails

import (
	"encoding/binary"
	"os"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"unicode/utf16"

	"pgregory.net/rapid"
)

const cleanDefinition = "# é\ncommand = [\"black\", '-q', \"𝄞\"]\n\nremote = true\nrw = ['.']\n"

func asUTF16(order binary.ByteOrder, text string) string {
	data, _ := binary.Append(nil, order, utf16.Encode([]rune(text)))
	return string(data)
}

func TestSavedFormsReadAlike(t *testing.T) {
	want := &Definition{Command: []string{"black", "-q", "𝄞"}, Remote: true, Writable: []string{"."}}
	windows := strings.ReplaceAll(cleanDefinition, "\n", "\r\n")
	for name, text := range map[string]string{
		"clean": cleanDefinition, "BOM": "\ufeff" + cleanDefinition, "CRLF": windows,
		"CR":                   strings.ReplaceAll(cleanDefinition, "\n", "\r"),
		"UTF-16LE":             asUTF16(binary.LittleEndian, "\ufeff"+windows),
		"UTF-16BE":             asUTF16(binary.BigEndian, "\ufeff"+windows),
		"UTF-16LE with no BOM": asUTF16(binary.LittleEndian, windows),
		"UTF-16BE with no BOM": asUTF16(binary.BigEndian, windows),
	} {
		if got, err := parseDefinition("f", []byte(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"\ncomand = ['a']":                "f:2: unknown key \"comand\"\nhint: the nearest valid key is \"command\"",
		"Remote = true":                   `nearest valid key is "remote"`,
		"cmd = ['a']":                     `nearest valid key is "command"`,
		"readonly = []":                   `nearest valid key is "ro"`,
		"read_write = []":                 `nearest valid key is "rw"`,
		"network = true":                  `nearest valid key is "net"`,
		"# a\r\n\r\n[grants]\r\n":         `f:3: unknown key "grants"`,
		"ro = ['a']\n\ncommand=[,":        "f:3: ",
		"net = true\nnet = false":         "f:2: ",
		"\ncommand = 'black -q'":          "f:2: command must be a list of strings",
		"command = [1]":                   "must be a list of strings",
		"command = [[256]]":               "must be a list of strings",
		"command = ['']":                  "empty name",
		"ro = []":                         "ro is empty",
		`rw = ["a\u0000"]`:                "NUL",
		"fresh = true\nkeep_state = true": "f:2: keep_state and fresh contradict",
		"fresh = 'yes'":                   "f:1: fresh must be true or false",
		"format = 2\nnew = 1":             "f:1: format 2 is newer",
		"format = 'one'":                  "format must be 1",
		"command = [“a”]":                 "curly quotes",
		"command = ['caf\xe9']":           "save the file as UTF-8",
		"\xff\xfea\x00b":                  "whole UTF-16",
	} {
		if _, err := parseDefinition("f", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestTooManyKeysAreRefusedUnparsed(t *testing.T) {
	var many []string
	for i := range 100_000 {
		many = append(many, "k"+strconv.Itoa(i))
	}
	for _, text := range []string{
		strings.Join(many, "=1\n") + "=1", "a={" + strings.Join(many, "=1,") + "=1}", "[" + strings.Join(many, "]\n[") + "]", strings.Join(many, ".") + "=1",
	} {
		if _, err := parseDefinition("f", []byte(text)); err == nil || !strings.Contains(err.Error(), "more keys than the limit") {
			t.Errorf("%.20q...: %.200v", text, err)
		}
	}
}

func TestAnyBytesSurviveSaving(t *testing.T) {
	word := rapid.Map(rapid.SliceOfN(rapid.ByteMin(1), 1, 8), func(b []byte) string { return string(b) })
	words := rapid.SliceOfN(rapid.OneOf(word, rapid.StringMatching(`[^\x00]{1,8}`)), 1, 3)
	dir := Definitions(t.TempDir())
	for seed := range 100 {
		want := &Definition{Command: words.Example(seed), Create: words.Example(-seed - 1), Net: seed%2 == 0}
		if err := dir.Save("n", want); err != nil {
			t.Fatal(err)
		}
		if got, err := dir.Load("n"); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func TestUnreadableDefinitionIsNotAMissingOne(t *testing.T) {
	dir := Definitions(t.TempDir())
	if os.Symlink("nowhere", dir.Path("link")) != nil || os.Mkdir(dir.Path("directory"), 0o700) != nil {
		t.Fatal("cannot set up")
	}
	for name, broken := range map[string]bool{"link": true, "directory": true, "absent": false} {
		if d, err := dir.Load(name); d != nil || (err != nil) != broken {
			t.Errorf("%s: got %v, %v", name, d, err)
		}
	}
}

func FuzzDefinition(f *testing.F) {
	f.Add([]byte(cleanDefinition))
	f.Add([]byte(asUTF16(binary.LittleEndian, "command = [[255]]\n[a.b]")))
	f.Fuzz(func(t *testing.T, data []byte) {
		d, err := parseDefinition("f", data)
		if err != nil {
			return
		}
		text, _ := d.encode()
		if again, err := parseDefinition("f", text); err != nil || !reflect.DeepEqual(again, d) {
			t.Errorf("%+v became %+v, %v", d, again, err)
		}
	})
}
