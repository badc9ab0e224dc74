package applets

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"nailgun/nails"
)

func TestCompletion(t *testing.T) {
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	definitions, _ := userDefinitions()
	if err := definitions.Save("ng-elegant", &nails.Definition{}); err != nil {
		t.Fatal(err)
	}
	programs := t.TempDir()
	t.Setenv("PATH", programs+":"+programs)
	for name, mode := range map[string]os.FileMode{"black": 0o755, "blame": 0o755, "blank": 0o644, "cc": 0o755} {
		if err := os.WriteFile(filepath.Join(programs, name), nil, mode); err != nil {
			t.Fatal(err)
		}
	}
	for line, want := range map[string]string{
		"nailgun add bl":                    "black blame",
		"nailgun add fmt --rw . -- c":       "cc",
		"nailgun compare -- ":               "black blame cc",
		"nailgun compare -- black b":        "",
		"fsbroker run --ro x -- blac":       "black",
		"fsbroker run --engine m":           "mounts",
		"fsbroker run -- ./b":               "",
		"nailgun help sto":                  "stop",
		"nailgun st":                        "status stop",
		"/opt/nailgun_1 serve --wor":        "--workers --worker-memory --worker-idle",
		"nailgun serve --on":                "",
		"nailgun serve --log-format ":       "text json",
		"nailgun serve --log-format=j":      "--log-format=json",
		"nailgun serve --token-file ":       "",
		"nailgun remove ":                   "ng-elegant",
		"nailgun nail ng-e":                 "ng-echo ng-env ng-exit",
		"nailgun nail ng-echo ":             "",
		"nailgun completion ":               "bash zsh fish",
		"nailgun fsbroker run --ro x --ne":  "--net",
		"fsbroker run -- ls --ne":           "",
		"fsbroker r":                        "run rm readlink",
		"ng ng-e":                           "ng-elegant ng-echo ng-env ng-exit",
		"nailgun ng --nailgun-port 1 ng-el": "ng-elegant",
		"ng javac ng-":                      "",
		"ng javac --nailgun-s":              "--nailgun-server --nailgun-stdin --nailgun-showversion",
		"ng --nailgun-stdin ":               "per-chunk once eager",
	} {
		if got := strings.Join(complete(strings.Split(line, " ")), " "); got != want {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
}
