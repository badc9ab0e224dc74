package python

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
		words, viaEnv := parseShebang([]byte(start))
		got := strings.Join(words, "|")
		if viaEnv {
			got = "env:" + got
		}
		if got != want {
			t.Errorf("%q gives %q, want %q", start, got, want)
		}
	}
}

func TestParseLine(t *testing.T) {
	for line, want := range map[string]string{
		"a.py -m x":            "; ; a.py -m x",
		"-uB -- -a.py":         "-u -B; ; -a.py",
		"-Imtool -c":           "-I; tool; -m -c",
		"-W error -Xutf8 -m t": "-W error -X utf8; t; -m",
		"-c 1":                 "cold",
		"-ui a.py":             "cold",
		"-X dev a.py":          "cold",
		"--version":            "cold",
		"-W":                   "cold",
		"- a":                  "cold",
	} {
		c, got := &command{line: strings.Fields("python3 " + line)}, "cold"
		if c.parseLine() == nil {
			got = strings.Join(c.options, " ") + "; " + c.module + "; " + strings.Join(c.argv, " ")
		}
		if got != want {
			t.Errorf("%q gives %q, want %q", line, got, want)
		}
	}
}

func FuzzCommandLine(f *testing.F) {
	f.Add("#!/usr/bin/env -S python3 -Wall -m\n", "tool\x00-x")
	f.Add("#! /usr/bin/python3 -Es\n", "script\x00\xff")
	f.Fuzz(func(t *testing.T, start, args string) {
		words, _ := parseShebang([]byte(start))
		if slices.Contains(words, "") {
			t.Errorf("an empty word in %q", words)
		}
		if len(words) == 0 {
			return
		}
		c := &command{line: append(words, strings.Split(args, "\x00")...)}
		if c.parseLine() != nil {
			return
		}
		if (c.module == "") == (c.script == "") || !slices.Equal(c.argv[1:], c.line[len(c.line)-len(c.argv)+1:]) {
			t.Errorf("%q gives %+v", c.line, c)
		}
	})
}

func FuzzMessages(f *testing.F) {
	f.Add([]byte("env=A=b\x00env=\x00dir=/\xff\x00"))
	f.Fuzz(func(t *testing.T, body []byte) {
		first := decode(body)
		second, err := receive(strings.NewReader(string(frame(first.encode()))))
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
