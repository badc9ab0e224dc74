package node

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"nailgun/nails/internal/warm"
)

func TestSplitOptions(t *testing.T) {
	for line, want := range map[string]string{
		"a.js --inspect":                          "[] [a.js --inspect]",
		"-r b --max_old_space_size=9 a.js -r":     "[-r b --max_old_space_size=9] [a.js -r]",
		"--conditions=x --import b -- -a.js":      "[--conditions=x --import b] [-a.js]",
		"--inspect a.js":                          `a worker does not take the option "--inspect"`,
		"--no-warnings --require":                 `a worker does not take the option "--require"`,
		"--experimental-loader=./l.mjs --no-such": `a worker does not take the option "--experimental-loader"`,
	} {
		options, rest, err := splitOptions(strings.Fields(line))
		got := fmt.Sprint(options, rest)
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", line, got, want)
		}
	}
}

func TestSplitNodeOptions(t *testing.T) {
	got := splitNodeOptions(`  -r "a \"b\\" c\d --import="e f"` + "\xff")
	if want := []string{"-r", `a "b\`, `c\d`, "--import=e f\xff"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func newProfile(t *testing.T) *profile { return (&profiles{dir: t.TempDir()}).of(warm.Key{}, "") }

func TestProfileRefusesABadReport(t *testing.T) {
	for _, described := range []string{"", "1 1", "x 1 name", "-1 5 name", "9223372036854775807 9223372036854775807 name", "200 200 short"} {
		if _, _, err := newProfile(t).store([]string{described}, strings.NewReader("0123456789")); err == nil {
			t.Errorf("%q was taken", described)
		}
	}
}

func TestProfileForgetsWhatCallsNoLongerUse(t *testing.T) {
	p := newProfile(t)
	added, _, err := p.store([]string{"1 2 kept name", "3 4 dropped"}, strings.NewReader("0123456789"))
	if err != nil || added[1].offset != 3 {
		t.Fatal(added, err)
	}
	p.takeIn(warm.Message{"used": {"kept name", "dropped"}}, added)
	for range keptCalls + 1 {
		if len(p.entries) != 2 {
			t.Fatalf("%d entries are left after %d calls", len(p.entries), p.calls)
		}
		p.takeIn(warm.Message{"used": {"kept name"}}, nil)
	}
	if len(p.entries) != 1 || p.entries["kept name"] == nil {
		t.Error(p.entries)
	}
}
