package python

import (
	"slices"
	"strings"
	"testing"

	"nailgun/internal/shebang"
)

func TestParseLine(t *testing.T) {
	for line, want := range map[string]string{
		"a.py -m x":            "; script a.py; a.py -m x",
		"-uB -- -a.py":         "-u -B; script -a.py; -a.py",
		"-Imtool -c":           "-I; module tool; -m -c",
		"-W error -Xutf8 -m t": "-W error -X utf8; module t; -m",
		"-uc 1 -m":             "-u; command 1; -c -m",
		"-c":                   "cold",
		"-ui a.py":             "cold",
		"-X dev a.py":          "cold",
		"--version":            "cold",
		"-W":                   "cold",
		"- a":                  "cold",
	} {
		c, got := &command{line: strings.Fields("python3 " + line)}, "cold"
		if c.parseLine() == nil {
			got = strings.Join(c.options, " ") + "; " + c.kind + " " + c.target + "; " + strings.Join(c.argv, " ")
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
		words, _ := shebang.Command([]byte(start))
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
		if c.kind == "" || !slices.Equal(c.argv[1:], c.line[len(c.line)-len(c.argv)+1:]) {
			t.Errorf("%q gives %+v", c.line, c)
		}
	})
}
