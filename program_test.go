package main

import (
	"bufio"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

func randomBytes(n int) string {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data)
	return string(data)
}

// TestProgramsBehaveAsBare runs each script twice: with $NG empty, and with $NG as ng.
func TestProgramsBehaveAsBare(t *testing.T) {
	onBothTransports(t, func(t *testing.T, w *world, _ *server) {
		w.write("list", "one\ntwo\nthree\n")
		w.write("odd \xff dir/file", "")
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
				equal(t, w.in(".", "NG=ng").run("sh", "-c", unexport+script), w.in(".", "NG=").run("sh", "-c", unexport+script))
			})
		}
	})
}

// unexport keeps $NG as a variable of the shell alone.
const unexport = `N=$NG; unset NG; NG=$N; `

// Over TCP, the input arrives at about the moment when such a program ends.
func TestQuickProgramsLeaveTheirInput(t *testing.T) {
	w := newWorld(t)
	w.serveTCP()
	list := strings.Repeat("line\n", 200)
	w.write("list", list)
	equal(t, w.run("sh", "-c", `while read f; do ng /bin/echo "$f"; done <list`), result{stdout: list})
}

func TestDyingClientLeavesTheInput(t *testing.T) {
	w := newWorld(t)
	w.serveTCP()
	w.write("list", "one\ntwo\n")
	equal(t, w.run("sh", "-c", `{ ng sh -c 'sleep 0.1; exec yes' | head -1; cat; } <list`), result{stdout: "y\none\ntwo\n"})
}

func TestBundledNailsTakeOnlyTheirInput(t *testing.T) {
	onBothTransports(t, func(t *testing.T, w *world, _ *server) {
		const list = "one\ntwo\nthree\n"
		equal(t, w.feed(list, "sh", "-c", `while read f; do ng ng-echo "$f"; done`), result{stdout: list})
		w.write("list", list)
		equal(t, w.run("sh", "-c", `{ ng ng-prompt; ng ng-prompt; cat; } <list`), result{stdout: list})
		equal(t, w.run("sh", "-c", `{ ng ng-cat /dev/zero; echo $? >&2; } | head -c 1`), result{"\x00", "141\n", 0})
	})
}

func TestBulkDataThroughPrograms(t *testing.T) {
	data := randomBytes(10 << 20)
	onBothTransports(t, func(t *testing.T, w *world, _ *server) {
		for _, nail := range []string{"cat", "ng-cat"} {
			if got := w.feed(data, "ng", nail); got != (result{stdout: data}) {
				t.Errorf("%s: %d bytes, %q, code %d", nail, len(got.stdout), got.stderr, got.code)
			}
		}
		got := w.feed(data, "ng", "sh", "-c", "head -c 3000000 /dev/zero; head -c 3000000 /dev/zero >&2; wc -c")
		equal(t, strings.Fields(strings.Trim(got.stdout, "\x00"))[0], "10485760")
		equal(t, len(got.stderr), 3000000)
	})
}

func TestNailThatExitsEarlyDeliversAll(t *testing.T) {
	onBothTransports(t, func(t *testing.T, w *world, _ *server) {
		rounds := 1000
		if testing.Short() {
			rounds = 50
		}
		script := `i=0; while [ $i -lt ` + strconv.Itoa(rounds) + ` ]; do i=$((i+1))
			ng sh -c 'head -c 50000; exit 7' </dev/zero >out; echo $? $(wc -c <out); done`
		equal(t, w.run("sh", "-c", script), result{stdout: strings.Repeat("7 50000\n", rounds)})
	})
}

func TestDeathBySignalIsPassedOn(t *testing.T) {
	onBothTransports(t, func(t *testing.T, w *world, _ *server) {
		for _, sig := range []syscall.Signal{syscall.SIGINT, syscall.SIGQUIT, syscall.SIGSEGV, syscall.SIGKILL, syscall.SIGUSR1, syscall.SIGPIPE} {
			equal(t, w.run("ng", "sh", "-c", "ulimit -c 0; kill -"+strconv.Itoa(int(sig))+" $$"), result{code: -int(sig)})
		}
		equal(t, w.run("ng", "sh", "-c", "exit 130"), result{code: 130})
	})
}

// begin starts ng with stdin held open, and returns once the nail has printed a line.
func (w *world) begin(args ...string) (client *os.Process, stdin *os.File, wait func() result) {
	w.t.Helper()
	cmd := w.command("ng", args...)
	input, stdin, err := os.Pipe()
	check(w.t, err)
	stdout, output, err := os.Pipe()
	check(w.t, err)
	w.t.Cleanup(func() { _, _ = stdin.Close(), stdout.Close() })
	cmd.Stdin, cmd.Stdout = input, output
	wait = w.start(cmd)
	_, _ = input.Close(), output.Close()
	_, err = stdin.WriteString("first line\n")
	check(w.t, err)
	_, err = bufio.NewReader(stdout).ReadString('\n')
	check(w.t, err)
	return cmd.Process, stdin, wait
}

func TestSignalsReachTheNail(t *testing.T) {
	onBothTransports(t, func(t *testing.T, w *world, _ *server) {
		for _, sig := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT, syscall.SIGWINCH} {
			client, _, wait := w.begin("sh", "-c", `ulimit -c 0; trap 'exit 42' `+strconv.Itoa(int(sig))+`; echo ready; while :; do sleep 0.05; done 2>/dev/null`)
			check(t, client.Signal(sig))
			equal(t, wait(), result{code: 42})
		}
		client, _, wait := w.begin("ng-cat")
		check(t, client.Signal(syscall.SIGTERM))
		equal(t, wait(), result{code: -int(syscall.SIGTERM)})
	})
}

func TestProcessGroupEndsWithItsCaller(t *testing.T) {
	onBothTransports(t, func(t *testing.T, w *world, _ *server) {
		client, _, wait := w.begin("sh", "-c", `trap '' TERM HUP; sleep 1000 & echo $! >child; echo $$ >leader; echo ready; wait`)
		check(t, client.Kill())
		awaitExit(t, w.awaitPID("child"))
		awaitExit(t, w.awaitPID("leader"))
		wait()
	})
}

func TestOtherSignalsEndTheCall(t *testing.T) {
	w := newWorld(t)
	w.serve()
	for _, sig := range []syscall.Signal{syscall.SIGUSR1, syscall.SIGALRM, syscall.SIGPROF} {
		client, _, wait := w.begin("cat")
		check(t, client.Signal(sig))
		equal(t, wait(), result{code: -int(sig)})
	}
}

func TestBundledNailEndsWithItsCaller(t *testing.T) {
	w := newWorld(t)
	w.serve()
	w.must("mkfifo", "fifo")
	for _, file := range []string{"/dev/zero", "fifo"} {
		client, _, wait := w.begin("ng-hash", "md5", "/dev/null", file)
		check(t, client.Kill())
		wait()
		eventually(t, "the call is over", func() bool { return w.counts("ng-hash").Running == 0 })
	}
	equal(t, w.run("sh", "-c", "{ sleep 0.1; echo late >fifo; } & ng ng-cat fifo"), result{stdout: "late\n"})
	fails(t, w.run("sh", "-c", "echo a >own; ng ng-cat own >>own"), 1, "input file is output file")
}

func TestNothingLoops(t *testing.T) {
	onBothTransports(t, func(t *testing.T, w *world, _ *server) {
		w.setenv("PATH", w.path("links")+":"+w.path("shims")+":"+w.getenv("PATH"))
		// Like pyenv's, this shim runs the first other program of its name.
		w.write("shims/basename", "#!/bin/sh\nexec "+w.path("links/basename")+` "$@"`)
		w.must("nailgun", "add", "basename", "--bin-dir", "links")
		equal(t, w.run("basename", "a/b"), result{stdout: "b\n"})

		fails(t, w.run("nailgun", "add", "basename", "--force", "--bin-dir", "links", "--", "links/basename"), 1, "only call itself")
		w.define("again", "command = ['sh', '-c', 'ng again x$0']")
		fails(t, w.run("ng", "again"), 228, "nested 64 deep")
	})
}
