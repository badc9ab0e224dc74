package main

import (
	"encoding/json"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestServeAddresses(t *testing.T) {
	forms := map[string]string{"0": "127.0.0.1", "127.0.0.2:0": "127.0.0.2", "localhost:0": "127.0.0.1"}
	if listener, err := net.Listen("tcp", "[::1]:0"); err == nil {
		check(t, listener.Close())
		forms["[::1]:0"] = "::1"
	}
	for form, host := range forms {
		w := newWorld(t)
		s := w.startServer(w.command("nailgun", "serve", form))
		contains(t, s.ready, "NGServer", "started", "address "+host+" port")
		equal(t, w.must("ng", "--nailgun-server", host, "--nailgun-port", s.port(), "ng-echo", "hi"), "hi\n")
		equal(t, w.must("ng", "--nailgun-server", net.JoinHostPort(host, s.port()), "ng-echo", "hi"), "hi\n")
	}
	w := newWorld(t)
	for form, cause := range map[string]string{
		"0.0.0.0:0": "needs --token-file", "[::]:0": "needs --token-file", "70000": "no port", ":1": "no address",
		"/a/socket": "local:PATH", "local:" + strings.Repeat("x", 200): "a socket's path has 1 to",
	} {
		fails(t, w.run("nailgun", "serve", form), 1, cause)
	}
}

func TestServeReplacesOnlyAStaleSocket(t *testing.T) {
	w := newWorld(t)
	first, address := w.serve(), w.getenv("NAILGUN_SERVER")
	fails(t, w.run("nailgun", "serve", address), 1, "already listening")
	equal(t, w.status().PID, first.pid)
	check(t, syscall.Kill(first.pid, syscall.SIGKILL))
	first.wait()
	fails(t, w.run("ng", "ng-echo"), 230, "connection refused")
	second := w.serve()
	equal(t, w.status().PID, second.pid)

	fails(t, w.run("nailgun", "serve", "local:"+w.write("file", "precious")), 1, "not a socket")
	equal(t, w.read("file"), "precious")
}

func TestStoppingLetsCallsFinish(t *testing.T) {
	for name, stop := range map[string]func(*world, *server){
		"SIGTERM":      func(w *world, s *server) { check(w.t, syscall.Kill(s.pid, syscall.SIGTERM)) },
		"ng-stop":      func(w *world, _ *server) { w.must("ng", "ng-stop") },
		"nailgun stop": func(w *world, _ *server) { w.must("nailgun", "stop") },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			s := w.serve("--grace=1h")
			_, stdin, wait := w.begin("sh", "-c", "cat; exit 9")
			stop(w, s)
			eventually(t, "nothing listens", func() bool { return w.run("ng", "ng-version").code == 230 })
			check(t, stdin.Close())
			equal(t, wait(), result{code: 9})
			equal(t, s.wait().code, 0)
			if _, err := os.Stat(strings.TrimPrefix(w.getenv("NAILGUN_SERVER"), "local:")); err == nil {
				t.Error("the socket is still there")
			}
		})
	}
}

func TestStoppingHasADeadline(t *testing.T) {
	w := newWorld(t)
	s := w.serve("--grace=10ms")
	_, _, wait := w.begin("sh", "-c", "echo $$ >pid; cat")
	w.must("ng", "ng-stop")
	fails(t, wait(), 227)
	equal(t, s.wait().code, 0)
	awaitExit(t, w.awaitPID("pid"))
}

func TestDeadlineSparesTheCallThatStops(t *testing.T) {
	w := newWorld(t)
	for range 20 {
		s := w.serve("--grace=0")
		equal(t, w.run("ng", "ng-stop"), result{})
		equal(t, s.wait().code, 0)
	}
}

func TestHeartbeatTimeout(t *testing.T) {
	w := newWorld(t)
	w.serve("50")
	fails(t, w.run("ng", "--nailgun-stdin=once", "sleep", "1000"), 227, "no heartbeat")
}

func TestLogHoldsNoSecretsAndNoRawBytes(t *testing.T) {
	for _, format := range []string{"text", "json"} {
		w := newWorld(t)
		s := w.serve("--log-level=debug", "--log-format="+format)
		w.in(".", "NAILGUN_TOKEN=s3cret", "OTHER=s3cret").run("ng", "a\x1b[2J\nb\xff", "s3cret")
		log := w.read(s.log)
		contains(t, log, `x1b[2J\`, `xff`, "898")
		if strings.Contains(log, "s3cret") || strings.Contains(log, "\x1b") || strings.Contains(log, "\xff") {
			t.Errorf("the log holds %q", log)
		}
		for line := range strings.Lines(log) {
			equal(t, json.Valid([]byte(line)), format == "json")
		}
	}
}

func TestOversizedRequestIsRefused(t *testing.T) {
	onBothTransports(t, func(t *testing.T, w *world, _ *server) {
		check(t, os.Truncate(w.write("big", ""), 40<<20))
		fails(t, w.run("ng", "ng-echo", "--nailgun-filearg=big", "--nailgun-filearg=big"), 226, "limit of 64 MiB")
		check(t, os.Truncate(w.path("big"), 3<<20))
		equal(t, len(w.must("ng", "ng-echo", "--nailgun-filearg=big")), 3<<20+1)
	})
}

func TestProgramsInheritNothingFromTheServer(t *testing.T) {
	w := newWorld(t)
	w.startServer(w.command("sh", "-c", `exec nailgun serve "$NAILGUN_SERVER" 7</dev/null`))
	equal(t, w.run("ng", "ls", "/dev/fd/"), w.run("ls", "/dev/fd/"))
}

func TestLeavingServerWaitsForASlowReader(t *testing.T) {
	w := newWorld(t)
	s := w.serveTCP("--grace=1h")
	wait := w.start(w.command("sh", "-c", "ng sh -c 'head -c 100000 /dev/zero; echo $$ >pid' | { until test -e go; do sleep 0.05; done; wc -c; }"))
	awaitExit(t, w.awaitPID("pid"))
	w.must("nailgun", "stop")
	time.Sleep(3 * time.Second) // Room for a server that does not wait to go.
	equal(t, processState(s.pid) == "", false)
	w.write("go", "")
	equal(t, strings.TrimSpace(wait().stdout), "100000")
	equal(t, s.wait().code, 0)
}

func TestCallersDefinitionsComeFirst(t *testing.T) {
	w := newWorld(t)
	w.setenv("NAILGUN_WORKERS", "")
	w.serve()
	w.define("both", "command = ['echo', 'server']")
	w.define("one", "command = ['~/tool']")
	caller := w.in(".", "XDG_CONFIG_HOME="+w.path("config"), "HOME="+w.dir)
	caller.define("both", "command = ['echo', 'caller']")
	caller.write("tool", "#!/bin/sh\necho home\n")
	equal(t, caller.must("ng", "both")+caller.must("ng", "one"), "caller\nhome\n")
}
