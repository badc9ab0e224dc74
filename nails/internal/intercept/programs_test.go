package intercept

import (
	"strings"
	"testing"
)

func TestScriptInACommandLine(t *testing.T) {
	for line, want := range map[string]string{
		"/bin/sh /usr/bin/checkstyle -c x": "/usr/bin/checkstyle", "bash -eu --norc lint.sh": "lint.sh",
		"sh -ec java": "", "bash -o pipefail lint.sh": "", "sh -s word": "", "sh": "", "": "",
	} {
		if got := scriptIn(strings.Fields(line)); got != want {
			t.Errorf("%q names %q, want %q", line, got, want)
		}
	}
}

func TestKindsByName(t *testing.T) {
	follower := Follower{Starters: []string{"scons3"}}
	for name, want := range map[string]kind{
		"dash": shell, "ksh93": shell, "env": env, "perl5.36.0": starter, "scons3": starter, "lldb-14": debugger, "cc1": other, "makeinfo": other,
	} {
		if got := follower.kindOfName(name); got != want {
			t.Errorf("%s is of kind %d, want %d", name, got, want)
		}
	}
	if !preloadsSanitiser("LD_PRELOAD=/lib/libasan.so.8\x00") || preloadsSanitiser("OLD_PRELOAD=asan\x00LD_PRELOAD=a.so\x00USER=susan\x00") {
		t.Error("LD_PRELOAD is misread")
	}
}
