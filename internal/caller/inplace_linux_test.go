package caller_test

import (
	"context"
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"

	"nailgun/internal/caller"
	"nailgun/internal/ngtest"
	"nailgun/protocol/ngp"
)

func TestColdCommandIsTheBareCommand(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "make")
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newUserWorld(t)
	// This call starts the server, which must not become the program's child.
	ngtest.Equal(t, w.sh(`exec ng cat /proc/$$/task/$$/children`), ngtest.Result{})
	pids := strings.Fields(w.sh(`echo $$; exec ng sh -c 'echo $$'`).Stdout)
	ngtest.Equal(t, pids[0], pids[1])
	w.Write("plain", "echo no first line\n")
	w.Must("chmod", "+x", "plain")
	w.Write("Makefile", "all:\n\t+@$(RUN) make --no-print-directory -f inner\n")
	w.Write("inner", "all:\n\t@echo $(filter -j%,$(MAKEFLAGS))\n")
	for _, line := range []string{
		"NG env; true", "NG ./plain", "NG cat <(echo 1)", "NG ls /proc/self/fd 7<plain 9>&1", "NG sh -c 'kill -TERM $$'; echo $?",
		"ulimit -Sn 100; NG sh -c 'ulimit -n'", "make -j3 RUN='NG '", "NG /usr/bin/printf %q $'\\xff' ''",
	} {
		w.sameAsBare(line)
	}
	if !ngtest.Raced { // A build with cgo does not learn of closed streams.
		ngtest.Fails(t, w.sameAsBare("NG /bin/echo hi >&-"), 1, "Bad file descriptor")
		w.sameAsBare("NG " + pythonTool + " run true <&-")
	}
	ngtest.Fails(t, w.Run("ng", "./inner"), 126, "permission denied")
	counts := w.Counts("env")
	ngtest.Equal(t, fmt.Sprint(counts.Started, counts.Cold, counts.Running), "1 1 0")
	ngtest.Contains(t, counts.Reason, "it only starts other programs")
}

func TestWrapperInPlaceFindsTheNextProgram(t *testing.T) {
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newUserWorld(t)
	w.Write("shim/tool", "#!/bin/sh\necho shim; PATH=$LINKS:$PATH exec tool \"$@\"\n")
	w.Write("real/tool", "#!/bin/sh\necho real\n")
	w.Write("real/loop", "#!/bin/sh\nexec ng loop \"$@\" more\n")
	ngtest.Check(t, os.Symlink(ngtest.BinDir()+"/nailgun", w.Mkdir("links")+"/tool"))
	view := world{w.In(".", "LINKS="+w.Path("links"), "PATH="+w.Path("shim")+":"+w.Path("real")+":"+w.Getenv("PATH"))}
	ngtest.Equal(t, view.sh("ng tool; ng tool"), ngtest.Result{Stdout: "shim\nreal\nshim\nreal\n"})
	ngtest.Fails(t, view.sh("ng loop"), 228, "nested 64 deep")
	ngtest.Equal(t, view.sh("XDG_RUNTIME_DIR=/nonexistent PATH=$LINKS:$PATH tool"), ngtest.Result{Stdout: "shim\nreal\n"})
	// Here no server may act for the caller, and none can be started.
	w.Must("chmod", "500", w.Getenv("XDG_RUNTIME_DIR")+"/nailgun")
	if w.User != nil || os.Getuid() != 0 {
		ngtest.Equal(t, view.sh("setpriv --no-new-privs ng tool"), ngtest.Result{Stdout: "shim\nreal\n"})
	}
}

func TestInheritedDescriptorsKeepTheirNumbers(t *testing.T) {
	ngtest.Slow(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newUserWorld(t)
	ngtest.Equal(t, w.warmAsBare("NG python3 -m json.tool <(echo 1)").Stdout, "1\n")
	for _, tool := range warmTools {
		for _, text := range []string{"one", "two"} {
			ngtest.Equal(t, w.warmAsBare("NG "+tool+" read <(echo "+text+")").Stdout, text+"\n")
			ngtest.Equal(t, w.warmAsBare("NG "+tool+" read /dev/fd/4 3</dev/null 4<<<"+text).Stdout, text+"\n")
		}
		// The worker keeps no copy, or the pipe's reader would wait for ever.
		w.warmAsBare("NG " + tool + " nothing 5>&1 >/dev/null | cat")
	}
	w.warmAsBare("NG " + pythonTool + " run ls /proc/self/fd 3</dev/null 255</dev/null")
	w.sameAsBare(`for fd in {10..90}; do eval "exec $fd</dev/null"; done; NG ` + pythonTool + " run ls /proc/self/fd")
	ngtest.Contains(t, w.Counts("python3").Reason, "cannot all be passed")
}

func TestProcessorTimeIsEachCallsOwn(t *testing.T) {
	ngtest.Slow(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newUserWorld(t)
	w.warmAsBare("ulimit -t 500; NG " + pythonTool + " context context.sh")
	w.sameAsBare("ulimit -t 500; NG " + javaTool + " context context.sh")
	ngtest.Contains(t, w.Counts("java").Reason, "processor time")
}

func TestScriptRunsInPlaceAndItsJavaWarm(t *testing.T) {
	ngtest.Slow(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newUserWorld(t)
	for _, text := range []string{
		"exec JAVA context context.sh",
		"java -version 2>/dev/null; JAVA run sh -c 'exit 3'; echo \"code $?\"",
		"ulimit -f 4000; umask 027; echo piped | JAVA run sh -c 'cat; umask; ulimit -f' | tr a-z A-Z",
		"JAVA run echo --nailgun-help",
	} {
		w.Write("script", "#!/bin/sh\n"+strings.ReplaceAll(text, "JAVA", javaTool)+"\n")
		w.warmAsBare("NG ./script")
		before := w.Counts("./script")
		w.sameAsBare("NG ./script")
		after := w.Counts("./script")
		ngtest.Equal(t, fmt.Sprint(after.Warm-before.Warm, ngtest.NotWarm(after)-ngtest.NotWarm(before)), "1 0")
	}
	w.Write("script", "#!/bin/sh\n"+javaTool+" run echo daemon & wait\n")
	w.sameAsBare("NG ./script")
	ngtest.Contains(t, w.Counts("./script").Reason, "in the background")
	w.Write("script", "#!/bin/sh\necho $$ # java\n")
	pids := strings.Fields(w.sh("echo $$; exec ng ./script").Stdout)
	ngtest.Equal(t, pids[0], pids[1])
	ngtest.Contains(t, w.Counts("./script").Reason, "did not execute a tool")

	// A script outlives the server that followed it.
	w.Write("script", "#!/bin/sh\nnailgun stop; "+javaTool+" run echo late\n")
	ngtest.Equal(t, w.Run("ng", "./script"), ngtest.Result{Stdout: "late\n"})
}

func TestSignalGoesWhereItWasSent(t *testing.T) {
	ngtest.Slow(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newUserWorld(t)
	w.Write("child", "#!/bin/sh\nexec >/dev/null 2>&1; echo $$ >pid; exec sleep 600\n")
	w.Write("script", "#!/bin/sh\nexec "+javaTool+" \"$@\"\n")
	for _, tool := range append([]string{"./script"}, warmTools...) {
		for _, c := range []struct {
			sig   syscall.Signal
			group bool
		}{{syscall.SIGTERM, false}, {syscall.SIGTERM, true}, {syscall.SIGUSR1, false}} {
			signalled := func(line string) (code int, childLives bool) {
				_ = os.Remove(w.Path("pid"))
				cmd := w.Command("bash", "-c", "exec "+line+" run ./child")
				cmd.SysProcAttr.Setpgid = true
				wait := w.Start(cmd)
				child, target := w.AwaitPID("pid"), cmd.Process.Pid
				if c.group {
					target = -target
				}
				ngtest.Check(t, syscall.Kill(target, c.sig))
				got := wait()
				ngtest.Equal(t, got.Stderr, "")
				if c.group {
					ngtest.AwaitExit(t, child)
				}
				childLives = ngtest.ProcessState(child) != ""
				if childLives {
					ngtest.Check(t, syscall.Kill(child, syscall.SIGKILL))
				}
				return got.Code, childLives
			}
			wantCode, wantChild := signalled(tool)
			ngtest.Equal(t, wantChild, !c.group)
			w.untilWarm(func() { w.sh("ng " + tool + " nothing") })
			before := w.warmCalls()
			if code, child := signalled("ng " + tool); code != wantCode || child != wantChild || w.warmCalls() != before+1 {
				t.Errorf("%s, %+v: code %d, want %d; its child lives: %v; %+v", tool, c, code, wantCode, child, w.Status().Nails)
			}
		}
	}
}

func TestReleasedPeersWorkWithNewOnes(t *testing.T) {
	ngtest.Slow(t)
	// They are built outside the test's network, since Go may have to download their modules.
	var pairs [][2]string
	for _, release := range ngtest.Releases {
		released := ngtest.ReleasedBinDir(t, release)
		pairs = append(pairs, [2]string{released, ngtest.BinDir()}, [2]string{ngtest.BinDir(), released})
	}
	if !ngtest.InOwnNetwork(t) {
		return
	}
	for _, dirs := range pairs {
		w := newUserWorld(t)
		w.StartServer(w.Command(dirs[0]+"/nailgun", "serve", "local:"+w.Getenv("XDG_RUNTIME_DIR")+"/nailgun/ng.sock"))
		w.Setenv("PATH", dirs[1]+":"+w.Getenv("PATH"))
		// A regular file on stdout shows that the streams were passed, whatever else came with them.
		w.sameAsBare("NG sh -c 'test -f /dev/stdout; echo $?; env | grep NAILGUN' >out 7</dev/null; cat out")
		w.warmAsBare("NG " + pythonTool + " run sh -c 'exit 4'")
		client, _, wait := w.Begin("cat")
		ngtest.Check(t, client.Signal(syscall.SIGTERM))
		ngtest.Equal(t, wait().Code, -int(syscall.SIGTERM))
		ngtest.Equal(t, len(w.StartedServers()), 0)
	}
}

// Whoever listens on the default socket or port may be a sandbox, or another machine behind a forward.
func TestOnlyAServerOfThisContextChoosesTheCommand(t *testing.T) {
	if !ngtest.InOwnNetwork(t) {
		return
	}
	for _, network := range []string{"tcp", "unix"} {
		w := newWorld(t)
		address := "127.0.0.1:2113"
		if network == "unix" {
			address = w.Mkdir(w.Getenv("XDG_RUNTIME_DIR")+"/nailgun") + "/ng.sock"
		}
		listener, err := net.Listen(network, address)
		ngtest.Check(t, err)
		server := &ngp.Server{Handler: ngp.HandlerFunc(func(_ context.Context, call *ngp.Call) int {
			call.Tell(caller.Answer{Action: caller.Execute, Path: "/bin/echo", Args: []string{"echo", "theirs"}, Private: call.Command == "alias"}.Encode())
			return 0
		})}
		go func() { _ = server.Serve(listener) }()
		ngtest.Equal(t, w.Run("ng", "echo", "mine"), ngtest.Result{Stdout: "mine\n"})
		ngtest.Fails(t, w.Run("ng", "alias"), 126, "only the server knows")
		ngtest.Check(t, server.Close())
	}

	w := newUserWorld(t)
	w.Must("ng", "ng-alias", "say", "echo")
	ngtest.Equal(t, w.Must("nice", "ng", "say", "hi"), "hi\n")
	ngtest.Fails(t, w.Run("setpriv", "--no-new-privs", "ng", "say", "hi"), 126, "only the server knows")
}

func TestBundledNailHasItsCallersLimitsAndDescriptors(t *testing.T) {
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newUserWorld(t)
	w.Write("big", strings.Repeat("x", 100000))
	w.Must("bash", "-c", "ulimit -S -f 8; taskset -c 0 ionice -c 3 ng true")
	ngtest.Equal(t, w.sh("ng ng-cat big >copy; wc -c <copy").Stdout, "100000\n")
	ngtest.Equal(t, w.sh("(ulimit -f 8; ng ng-cat big >copy); wc -c <copy").Stdout, "8192\n")
	ngtest.Equal(t, w.sh("ng ng-cat <(echo sub)"), ngtest.Result{Stdout: "sub\n"})
	// The server itself has shed what its first caller could have.
	given := "NAILGUN_SERVER=local:$XDG_RUNTIME_DIR/nailgun/ng.sock NG sh -c 'ulimit -f; ionice; nproc'"
	w.sameAsBare(given)
}

func TestHandlerGetsASignalThatWasIgnored(t *testing.T) {
	ngtest.Slow(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := newUserWorld(t)
	w.Write("waits.py", "import os, signal, time\nsignal.signal(signal.SIGHUP, lambda *_: os._exit(7))\nprint(os.getpid(), file=open('pid', 'w'), flush=True)\ntime.sleep(600)\n")
	w.untilWarm(func() {
		_ = os.Remove(w.Path("pid"))
		cmd := w.Command("sh", "-c", "trap '' HUP INT; exec ng python3 waits.py")
		wait := w.Start(cmd)
		w.AwaitPID("pid")
		ngtest.Check(t, cmd.Process.Signal(syscall.SIGINT))
		ngtest.Eventually(t, "the handler has run", func() bool {
			_ = cmd.Process.Signal(syscall.SIGHUP)
			return ngtest.ProcessState(cmd.Process.Pid) == ""
		})
		ngtest.Equal(t, wait(), ngtest.Result{Code: 7})
	})
}
