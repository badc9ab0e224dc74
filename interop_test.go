package main

import (
	"path/filepath"
	"testing"
)

// compileProbe builds a nail for the stock server, and returns its class path.
func (w *world) compileProbe() string {
	w.t.Helper()
	javac := filepath.Join(filepath.Dir(stockJava), "javac")
	need(w.t, stockJar, javac)
	source, err := filepath.Abs("testdata/stock/Probe.java")
	check(w.t, err)
	w.must(javac, "-cp", stockJar, "-d", "probe", source)
	return w.path("probe")
}

func TestStockClientWithOurServer(t *testing.T) {
	need(t, stockClient)
	data := randomBytes(10_000_000)
	onBothTransports(t, func(t *testing.T, w *world, _ *server) {
		w = w.in(w.mkdir("some where"), "GREETING=a=b \xff")
		equal(t, w.run(stockClient, "printf", "[%s]", "a b", "", "\xfe"), result{stdout: "[a b][][\xfe]"})
		equal(t, w.run(stockClient, "env"), w.run("env"))
		equal(t, w.run(stockClient, "ng-pwd"), result{stdout: w.dir + "\n"})
		equal(t, w.run(stockClient, "sh", "-c", "echo out; echo err >&2; exit 42"), result{"out\n", "err\n", 42})
		equal(t, w.run(stockClient, "sh", "-c", "kill $$"), result{code: 143})
		fails(t, w.run(stockClient, "nothing"), 898&0xff, "no such command")
		equal(t, w.run(stockClient, "ng-echo", "--nailgun-filearg", w.write("arg", "from a file")), result{stdout: "from a file\n"})
		for _, nail := range []string{"ng-cat", "cat"} {
			if got := w.feed(data, stockClient, nail); got != (result{stdout: data}) {
				t.Errorf("%s: %d bytes, %q, code %d", nail, len(got.stdout), got.stderr, got.code)
			}
		}
	})
}

func TestOurClientWithStockServer(t *testing.T) {
	data, probe := randomBytes(10_000_000), newWorld(t).compileProbe()
	for name, tcp := range map[string]bool{"unix": false, "tcp": true} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.serveStock(tcp, probe)
			w = w.in(w.mkdir("some where"), "GREETING=a=b é")
			equal(t, w.run("ng", "Probe", "args", "a b", "", "é"), result{stdout: "[a b]\n[]\n[é]\n"})
			equal(t, w.run("ng", "Probe", "env", "GREETING", "NAILGUN_PATHSEPARATOR"), result{stdout: "a=b é\n:\n"})
			equal(t, w.run("ng", "Probe", "pwd"), result{stdout: w.dir + "\n"})
			equal(t, w.run("ng", "Probe", "fail"), result{stderr: "failed\n", code: 42})
			if got := w.feed(data, "ng", "Probe", "cat"); got != (result{stdout: data}) {
				t.Errorf("%d bytes, %q, code %d", len(got.stdout), got.stderr, got.code)
			}
			fails(t, w.run("nailgun", "status"), 1, "gives no status")
		})
	}
}
