package server_test

import (
	"encoding/json"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"nailgun/internal/ngtest"
)

func TestServeAddresses(t *testing.T) {
	forms := map[string]string{"0": "127.0.0.1", "127.0.0.2:0": "127.0.0.2", "localhost:0": "127.0.0.1"}
	if listener, err := net.Listen("tcp", "[::1]:0"); err == nil {
		ngtest.Check(t, listener.Close())
		forms["[::1]:0"] = "::1"
	}
	for form, host := range forms {
		w := ngtest.NewWorld(t)
		s := w.StartServer(w.Command("nailgun", "serve", form))
		ngtest.Contains(t, s.Ready, "NGServer", "started", "address "+host+" port")
		ngtest.Equal(t, w.Must("ng", "--nailgun-server", host, "--nailgun-port", s.Port(), "ng-echo", "hi"), "hi\n")
		ngtest.Equal(t, w.Must("ng", "--nailgun-server", net.JoinHostPort(host, s.Port()), "ng-echo", "hi"), "hi\n")
	}
	w := ngtest.NewWorld(t)
	for form, cause := range map[string]string{
		"0.0.0.0:0": "needs --token-file", "[::]:0": "needs --token-file", "70000": "no port", ":1": "no address",
		"/a/socket": "local:PATH", "local:" + strings.Repeat("x", 200): "a socket's path has 1 to",
	} {
		ngtest.Fails(t, w.Run("nailgun", "serve", form), 1, cause)
	}
}

func TestServeReplacesOnlyAStaleSocket(t *testing.T) {
	w := ngtest.NewWorld(t)
	first, address := w.Serve(), w.Getenv("NAILGUN_SERVER")
	ngtest.Fails(t, w.Run("nailgun", "serve", address), 1, "already listening")
	ngtest.Equal(t, w.Status().PID, first.PID)
	ngtest.Check(t, syscall.Kill(first.PID, syscall.SIGKILL))
	first.Wait()
	ngtest.Fails(t, w.Run("ng", "ng-echo"), 230, "connection refused")
	second := w.Serve()
	ngtest.Equal(t, w.Status().PID, second.PID)

	ngtest.Fails(t, w.Run("nailgun", "serve", "local:"+w.Write("file", "precious")), 1, "not a socket")
	ngtest.Equal(t, w.Read("file"), "precious")
}

func TestStoppingLetsCallsFinish(t *testing.T) {
	for name, stop := range map[string]func(*ngtest.World, *ngtest.Server){
		"SIGTERM":      func(w *ngtest.World, s *ngtest.Server) { ngtest.Check(w.T, syscall.Kill(s.PID, syscall.SIGTERM)) },
		"ng-stop":      func(w *ngtest.World, _ *ngtest.Server) { w.Must("ng", "ng-stop") },
		"nailgun stop": func(w *ngtest.World, _ *ngtest.Server) { w.Must("nailgun", "stop") },
	} {
		t.Run(name, func(t *testing.T) {
			w := ngtest.NewWorld(t)
			s := w.Serve("--grace=1h")
			_, stdin, wait := w.Begin("sh", "-c", "cat; exit 9")
			stop(w, s)
			ngtest.Eventually(t, "nothing listens", func() bool { return w.Run("ng", "ng-version").Code == 230 })
			ngtest.Check(t, stdin.Close())
			ngtest.Equal(t, wait(), ngtest.Result{Code: 9})
			ngtest.Equal(t, s.Wait().Code, 0)
			if _, err := os.Stat(strings.TrimPrefix(w.Getenv("NAILGUN_SERVER"), "local:")); err == nil {
				t.Error("the socket is still there")
			}
		})
	}
}

func TestStoppingHasADeadline(t *testing.T) {
	w := ngtest.NewWorld(t)
	s := w.Serve("--grace=10ms")
	_, _, wait := w.Begin("sh", "-c", "echo $$ >pid; cat")
	w.Must("ng", "ng-stop")
	ngtest.Fails(t, wait(), 227)
	ngtest.Equal(t, s.Wait().Code, 0)
	ngtest.AwaitExit(t, w.AwaitPID("pid"))
}

func TestDeadlineSparesTheCallThatStops(t *testing.T) {
	w := ngtest.NewWorld(t)
	w.Define("defined", "command = ['ng-stop']")
	for i := range 30 {
		s := w.Serve("--grace=0")
		w.Must("ng", "ng-alias", "alias", "ng-stop")
		ngtest.Equal(t, w.Run("ng", []string{"ng-stop", "alias", "defined"}[i%3]), ngtest.Result{})
		ngtest.Equal(t, s.Wait().Code, 0)
	}
}

func TestHeartbeatTimeout(t *testing.T) {
	w := ngtest.NewWorld(t)
	w.Serve("50")
	ngtest.Fails(t, w.Run("ng", "--nailgun-stdin=once", "sleep", "1000"), 227, "no heartbeat")
}

func TestLogHoldsNoSecretsAndNoRawBytes(t *testing.T) {
	for _, format := range []string{"text", "json"} {
		w := ngtest.NewWorld(t)
		s := w.Serve("--log-level=debug", "--log-format="+format)
		w.In(".", "NAILGUN_TOKEN=s3cret", "OTHER=s3cret").Run("ng", "a\x1b[2J\nb\xff", "s3cret")
		log := w.Read(s.Log)
		ngtest.Contains(t, log, `x1b[2J\`, `xff`, "898")
		if strings.Contains(log, "s3cret") || strings.Contains(log, "\x1b") || strings.Contains(log, "\xff") {
			t.Errorf("the log holds %q", log)
		}
		for line := range strings.Lines(log) {
			ngtest.Equal(t, json.Valid([]byte(line)), format == "json")
		}
	}
}

func TestOversizedRequestIsRefused(t *testing.T) {
	ngtest.Slow(t)
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, _ *ngtest.Server) {
		ngtest.Check(t, os.Truncate(w.Write("big", ""), 40<<20))
		ngtest.Fails(t, w.Run("ng", "ng-echo", "--nailgun-filearg=big", "--nailgun-filearg=big"), 226, "limit of 64 MiB")
		ngtest.Check(t, os.Truncate(w.Path("big"), 3<<20))
		ngtest.Equal(t, len(w.Must("ng", "ng-echo", "--nailgun-filearg=big")), 3<<20+1)
	})
}

func TestProgramsInheritNothingFromTheServer(t *testing.T) {
	w := ngtest.NewWorld(t)
	w.StartServer(w.Command("sh", "-c", `exec nailgun serve "$NAILGUN_SERVER" 7</dev/null`))
	ngtest.Equal(t, w.Run("ng", "ls", "/dev/fd/"), w.Run("ls", "/dev/fd/"))
}

func TestLeavingServerWaitsForASlowReader(t *testing.T) {
	ngtest.Slow(t)
	w := ngtest.NewWorld(t)
	s := w.ServeTCP("--grace=1h")
	wait := w.Start(w.Command("sh", "-c", "ng sh -c 'head -c 100000 /dev/zero; echo $$ >pid' | { until test -e go; do sleep 0.05; done; wc -c; }"))
	ngtest.AwaitExit(t, w.AwaitPID("pid"))
	w.Must("nailgun", "stop")
	time.Sleep(3 * time.Second) // Room for a server that does not wait to go.
	ngtest.Equal(t, ngtest.ProcessState(s.PID) == "", false)
	w.Write("go", "")
	ngtest.Equal(t, strings.TrimSpace(wait().Stdout), "100000")
	ngtest.Equal(t, s.Wait().Code, 0)
}

func TestCallersDefinitionsComeFirst(t *testing.T) {
	w := ngtest.NewWorld(t)
	w.Setenv("NAILGUN_WORKERS", "")
	w.Serve()
	w.Define("both", "command = ['echo', 'server']")
	w.Define("one", "command = ['~/tool']")
	caller := w.In(".", "XDG_CONFIG_HOME="+w.Path("config"), "HOME="+w.Dir)
	caller.Define("both", "command = ['echo', 'caller']")
	caller.Write("tool", "#!/bin/sh\necho home\n")
	ngtest.Equal(t, caller.Must("ng", "both")+caller.Must("ng", "one"), "caller\nhome\n")
}
