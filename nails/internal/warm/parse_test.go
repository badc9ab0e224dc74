package warm

import (
	"slices"
	"strings"
	"testing"
)

func TestParseShebang(t *testing.T) {
	for start, want := range map[string]string{
		"#!/usr/bin/python3\n":               "/usr/bin/python3",
		"#! \t/usr/bin/python3  -E -s \nx":   "/usr/bin/python3|-E -s",
		"#!/usr/bin/env python3\n":           "env:python3",
		"#!/usr/bin/env python3 -u\n":        "env:python3 -u",
		"#!/usr/bin/env -S python3  -u -O\n": "env:python3|-u|-O",
		"#!/usr/bin/env -S python3 '-u'\n":   "",
		"#!/usr/bin/python3\r\n":             "",
		"#!/usr/bin/python3":                 "",
		"#!\n":                               "",
		"print()\n":                          "",
	} {
		words, viaEnv := Shebang([]byte(start))
		got := strings.Join(words, "|")
		if viaEnv {
			got = "env:" + got
		}
		if got != want {
			t.Errorf("%q gives %q, want %q", start, got, want)
		}
	}
}

func FuzzMessages(f *testing.F) {
	f.Add([]byte("env=A=b\x00env=\x00dir=/\xff\x00"))
	f.Fuzz(func(t *testing.T, body []byte) {
		first := Decode(body)
		second, err := Receive(strings.NewReader(string(Frame(first.Encode()))))
		if err != nil || len(first) != len(second) {
			t.Fatalf("%q came back as %q, %v", first, second, err)
		}
		for key, values := range first {
			if !slices.Equal(values, second[key]) {
				t.Errorf("%q came back as %q", values, second[key])
			}
		}
	})
}
