package shebang

import (
	"strings"
	"testing"
)

func TestCommand(t *testing.T) {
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
		words, viaEnv := Command([]byte(start))
		got := strings.Join(words, "|")
		if viaEnv {
			got = "env:" + got
		}
		if got != want {
			t.Errorf("%q gives %q, want %q", start, got, want)
		}
	}
}
