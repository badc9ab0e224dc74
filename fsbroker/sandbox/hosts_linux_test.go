package sandbox_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

// The script is root of a network of its own, and runs fsbroker as an ordinary user there.
func TestSandboxReachesOnlyNamedHosts(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "python3", "ip", "mount")
	check := func(t *testing.T, w *ngtest.World, engine string, prefix ...string) {
		needMounts(t, w)
		w.Fixture("test_outside.py")
		words := slices.Concat([]string{"-rmn", "python3", "-B", w.Fixture("test_hosts.py"), "one_host,records,hints,wildcards,addresses,greetings,published"},
			[]string{"unshare", "--map-user=7", "--map-group=7"}, prefix, []string{"fsbroker", "run", "--no-hint", engine})
		ngtest.Equal(t, w.Run("unshare", words...), ngtest.Result{})
	}
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) { check(t, w, engine) })
	t.Run("without namespaces", func(t *testing.T) {
		check(t, ngtest.NewSandboxWorld(t), "--engine=supervisor", withoutNamespaces(t)...)
	})
}

func TestSandboxRefusesABadHostOrPort(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	for flag, want := range map[string]string{
		"--connect=example.org": "is not HOST:PORT", "--connect=*:443": "no name", "--connect=a.*.org:1": "no name", "--connect=10.0.1:80": "no name",
		"--connect=a:0": "not a port", "--connect=localhost:2113": "stays closed", "--publish=2113": "stays closed", "--publish=http": "not a port",
	} {
		ngtest.Fails(t, w.Run("fsbroker", "run", flag, "--", "true"), 1, want)
	}
}

func TestConfinedNailReachesOnlyNamedHosts(t *testing.T) {
	ngtest.Need(t, "curl")
	w := ngtest.NewSandboxWorld(t)
	w.Serve()
	url, port, reached := registry(t, w)
	w.Write("registry/file", "content")
	w.Must("nailgun", "add", "get", "--no-link", "--connect", strings.TrimPrefix(url, "http://"), "--", "curl", "-s")
	ngtest.Equal(t, w.Must("ng", "get", url+"/file"), "content")
	ngtest.Fails(t, w.Run("ng", "get", fmt.Sprint("http://127.0.0.1:", port)), 7, fmt.Sprint("--connect localhost:", port))
	ngtest.Equal(t, reached(), false)
	ngtest.Fails(t, w.Run("nailgun", "add", "curl", "--connect", "example.org"), 1, "is not HOST:PORT")
}
