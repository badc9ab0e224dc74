package client_test

import (
	"strconv"
	"strings"
	"syscall"
	"testing"

	"nailgun/internal/ngtest"
)

// TestProgramsBehaveAsBare runs each script twice: with $NG empty, and with $NG as ng.
func TestProgramsBehaveAsBare(t *testing.T) {
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, _ *ngtest.Server) {
		w.Write("list", "one\ntwo\nthree\n")
		w.Write("odd \xff dir/file", "")
		for name, script := range map[string]string{
			"bytes":        `$NG /usr/bin/printf '[%s]' '' "$(printf 'a\377\nb')" '*' '$HOME' --`,
			"environment":  `export ODD="$(printf '\376=')" NAILGUN_TTY_0=mine; $NG env`,
			"directory":    `cd odd*; $NG sh -c 'pwd -P; ls'`,
			"umask":        `umask 027; $NG sh -c umask; umask 002; $NG sh -c umask`,
			"exit code":    `$NG sh -c 'echo out; echo err >&2; exit 200'`,
			"order":        `$NG sh -c 'for i in 1 2 3 4 5 6 7 8 9; do echo o$i; echo e$i >&2; done' 2>&1`,
			"unread input": `while read f; do $NG /bin/echo "$f"; done <list`,
			"part read":    `{ $NG sh -c 'read a; echo $a'; echo then; cat; } <list`,
			"closed pipe":  `{ $NG yes; echo $? >&2; } | head -1`,
			"descriptors":  `$NG sh -c 'ls /dev/fd/'`,
			"nohup":        `$NG sh -c 'sleep 0.1; cat 2>/dev/null; echo $?' 0>/dev/null; $NG sleep 0.1 </`,
			"background":   `mkfifo p; $NG sh -c 'cat p >/dev/null & echo left'; echo >p; rm p`,
		} {
			t.Run(name, func(t *testing.T) {
				ngtest.Equal(t, w.In(".", "NG=ng").Run("sh", "-c", unexport+script), w.In(".", "NG=").Run("sh", "-c", unexport+script))
			})
		}
	})
}

// unexport keeps $NG as a variable of the shell alone.
const unexport = `N=$NG; unset NG; NG=$N; `

// Over TCP, the input arrives at about the moment when such a program ends.
func TestQuickProgramsLeaveTheirInput(t *testing.T) {
	w := ngtest.NewWorld(t)
	w.ServeTCP()
	list := strings.Repeat("line\n", 200)
	w.Write("list", list)
	ngtest.Equal(t, w.Run("sh", "-c", `while read f; do ng /bin/echo "$f"; done <list`), ngtest.Result{Stdout: list})
}

func TestDyingClientLeavesTheInput(t *testing.T) {
	w := ngtest.NewWorld(t)
	w.ServeTCP()
	w.Write("list", "one\ntwo\n")
	ngtest.Equal(t, w.Run("sh", "-c", `{ ng sh -c 'sleep 0.1; exec yes' | head -1; cat; } <list`), ngtest.Result{Stdout: "y\none\ntwo\n"})
}

func TestBundledNailsTakeOnlyTheirInput(t *testing.T) {
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, _ *ngtest.Server) {
		const list = "one\ntwo\nthree\n"
		ngtest.Equal(t, w.Feed(list, "sh", "-c", `while read f; do ng ng-echo "$f"; done`), ngtest.Result{Stdout: list})
		w.Write("list", list)
		ngtest.Equal(t, w.Run("sh", "-c", `{ ng ng-prompt; ng ng-prompt; cat; } <list`), ngtest.Result{Stdout: list})
		ngtest.Equal(t, w.Run("sh", "-c", `{ ng ng-cat /dev/zero; echo $? >&2; } | head -c 1`), ngtest.Result{Stdout: "\x00", Stderr: "141\n", Code: 0})
	})
}

func TestBulkDataThroughPrograms(t *testing.T) {
	data := ngtest.RandomBytes(10 << 20)
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, _ *ngtest.Server) {
		for _, nail := range []string{"cat", "ng-cat"} {
			if got := w.Feed(data, "ng", nail); got != (ngtest.Result{Stdout: data}) {
				t.Errorf("%s: %d bytes, %q, code %d", nail, len(got.Stdout), got.Stderr, got.Code)
			}
		}
		got := w.Feed(data, "ng", "sh", "-c", "head -c 3000000 /dev/zero; head -c 3000000 /dev/zero >&2; wc -c")
		ngtest.Equal(t, strings.Fields(strings.Trim(got.Stdout, "\x00"))[0], "10485760")
		ngtest.Equal(t, len(got.Stderr), 3000000)
	})
}

func TestNailThatExitsEarlyDeliversAll(t *testing.T) {
	ngtest.Slow(t)
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, _ *ngtest.Server) {
		batches := 20 // All calls in one command could outlast its patience on a slow machine.
		if testing.Short() {
			batches = 1
		}
		const script = `for _ in $(seq 50); do ng sh -c 'head -c 50000; exit 7' </dev/zero >out; echo $? $(wc -c <out); done`
		for range batches {
			ngtest.Equal(t, w.Run("sh", "-c", script), ngtest.Result{Stdout: strings.Repeat("7 50000\n", 50)})
		}
	})
}

func TestDeathBySignalIsPassedOn(t *testing.T) {
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, _ *ngtest.Server) {
		for _, sig := range []syscall.Signal{syscall.SIGINT, syscall.SIGQUIT, syscall.SIGSEGV, syscall.SIGKILL, syscall.SIGUSR1, syscall.SIGPIPE} {
			ngtest.Equal(t, w.Run("ng", "sh", "-c", "ulimit -c 0; kill -"+strconv.Itoa(int(sig))+" $$"), ngtest.Result{Code: -int(sig)})
		}
		ngtest.Equal(t, w.Run("ng", "sh", "-c", "exit 130"), ngtest.Result{Code: 130})
	})
}

func TestSignalsReachTheNail(t *testing.T) {
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, _ *ngtest.Server) {
		for _, sig := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT, syscall.SIGWINCH} {
			client, _, wait := w.Begin("sh", "-c", `ulimit -c 0; trap 'exit 42' `+strconv.Itoa(int(sig))+`; echo ready; while :; do sleep 0.05; done 2>/dev/null`)
			ngtest.Check(t, client.Signal(sig))
			ngtest.Equal(t, wait(), ngtest.Result{Code: 42})
		}
		client, _, wait := w.Begin("ng-cat")
		ngtest.Check(t, client.Signal(syscall.SIGTERM))
		ngtest.Equal(t, wait(), ngtest.Result{Code: -int(syscall.SIGTERM)})
	})
}

func TestProcessGroupEndsWithItsCaller(t *testing.T) {
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, _ *ngtest.Server) {
		client, _, wait := w.Begin("sh", "-c", `trap '' TERM HUP; sleep 1000 & echo $! >child; echo $$ >leader; echo ready; wait`)
		ngtest.Check(t, client.Kill())
		ngtest.AwaitExit(t, w.AwaitPID("child"))
		ngtest.AwaitExit(t, w.AwaitPID("leader"))
		wait()
	})
}

func TestOtherSignalsEndTheCall(t *testing.T) {
	w := ngtest.NewWorld(t)
	w.Serve()
	for _, sig := range []syscall.Signal{syscall.SIGUSR1, syscall.SIGALRM, syscall.SIGPROF} {
		client, _, wait := w.Begin("cat")
		ngtest.Check(t, client.Signal(sig))
		ngtest.Equal(t, wait(), ngtest.Result{Code: -int(sig)})
	}
}

func TestBundledNailEndsWithItsCaller(t *testing.T) {
	w := ngtest.NewWorld(t)
	w.Serve()
	w.Must("mkfifo", "fifo")
	for _, file := range []string{"/dev/zero", "fifo"} {
		client, _, wait := w.Begin("ng-hash", "md5", "/dev/null", file)
		ngtest.Check(t, client.Kill())
		wait()
		ngtest.Eventually(t, "the call is over", func() bool { return w.Counts("ng-hash").Running == 0 })
	}
	ngtest.Equal(t, w.Run("sh", "-c", "{ sleep 0.1; echo late >fifo; } & ng ng-cat fifo"), ngtest.Result{Stdout: "late\n"})
	ngtest.Fails(t, w.Run("sh", "-c", "echo a >own; ng ng-cat own >>own"), 1, "input file is output file")
}

func TestNothingLoops(t *testing.T) {
	ngtest.OnBothTransports(t, func(t *testing.T, w *ngtest.World, _ *ngtest.Server) {
		w.Setenv("PATH", w.Path("links")+":"+w.Path("shims")+":"+w.Getenv("PATH"))
		// Like pyenv's, this shim runs the first other program of its name.
		w.Write("shims/basename", "#!/bin/sh\nexec "+w.Path("links/basename")+` "$@"`)
		w.Must("nailgun", "add", "basename", "--bin-dir", "links")
		ngtest.Equal(t, w.Run("basename", "a/b"), ngtest.Result{Stdout: "b\n"})

		ngtest.Fails(t, w.Run("nailgun", "add", "basename", "--force", "--bin-dir", "links", "--", "links/basename"), 1, "only call itself")
		w.Define("again", "command = ['sh', '-c', 'ng again x$0']")
		ngtest.Fails(t, w.Run("ng", "again"), 228, "nested 64 deep")
	})
}
