package jvm_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"nailgun/internal/ngtest"
)

func TestJavaKilledWorkerCostsOneCall(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	w.prime(w.probe("nothing")...)
	_, wait := w.startWaiting(append([]string{"ng"}, w.probe("exit wait")...)...)
	ngtest.Check(t, syscall.Kill(w.busyJavaWorker(), syscall.SIGKILL))
	got := wait()
	ngtest.Fails(t, got, -int(syscall.SIGKILL), "Java worker", "killed by SIGKILL")
	ngtest.Equal(t, got.Stdout, "") // It did not run again.
	w.coldAsBare("ended during a call", w.probe("exit system")...)

	idle, _ := strconv.Atoi(strings.TrimSpace(w.warm("", w.probe("pid")...).Stdout))
	ngtest.Check(t, syscall.Kill(idle, syscall.SIGKILL))
	ngtest.Equal(t, w.Run("ng", w.probe("exit system")...), ngtest.Result{Code: 3})
}

func TestJavaWorkersEndWithClientAndServer(t *testing.T) {
	ngtest.Slow(t)
	w := newJavaWorld(t, oldestJVM(t))
	s := w.Serve()
	waiting := append([]string{"ng"}, w.probe("exit wait")...)
	w.prime(w.probe("nothing")...)
	client, wait := w.startWaiting(waiting...)
	worker := w.busyJavaWorker()
	ngtest.Check(t, client.Kill())
	wait()
	ngtest.AwaitExit(t, worker)

	ngtest.Eventually(t, "the call is over", func() bool { return w.Counts("java").Running == 0 })
	w.prime(w.probe("nothing")...)
	_, wait = w.startWaiting(waiting...)
	// A call that comes meanwhile shares nothing with that one, and leaves a second worker.
	ngtest.Equal(t, w.coldAsBare("busy", w.probe("calls")...).Stdout, "1\n")
	ngtest.Equal(t, w.warm("", w.probe("calls")...).Stdout, "1\n")
	workers := w.Status().Workers
	ngtest.Equal(t, len(workers), 2)
	ngtest.Check(t, syscall.Kill(s.PID, syscall.SIGKILL))
	ngtest.Equal(t, wait().Code, 227)
	for _, worker := range workers {
		ngtest.AwaitExit(t, worker.PID)
	}
}

func TestJavaSettingsOfANail(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	direct := fmt.Sprintf("command = [\"java\", \"-cp\", %q, \"Probe\"]\n", w.classes)
	script := fmt.Sprintf("command = [%q]\n", w.launcher("script", "#!/bin/sh\nexec java PROBE \"$@\""))
	for _, command := range []string{direct, script} {
		w.Define("once", command+"fresh = true\n")
		w.prime("once", "nothing")
		workers := map[string]bool{}
		for range 3 {
			workers[w.warm("", "once", "pid").Stdout] = true
		}
		ngtest.Equal(t, len(workers), 3)
		ngtest.Equal(t, w.warm("", "once", "calls").Stdout, "1\n")

		w.Define("kept", command+"keep_state = true\n")
		w.prime("kept", "nothing")
		calls, _ := strconv.Atoi(strings.TrimSpace(w.warm("", "kept", "calls").Stdout))
		ngtest.Equal(t, w.warm("", "kept", "calls").Stdout, fmt.Sprintln(calls+1))
	}
}

func TestJavaConcurrentCallsShareNothing(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t, "--workers", "3")
	// Cold JVMs that start together can find each other's file of counters locked, and say so on stdout.
	w.options = []string{"-XX:+PerfDisableSharedMem"}
	w.prime(w.probe("nothing")...)
	for round := range 4 {
		var waits []func() ngtest.Result
		for i := range 5 {
			cmd := w.Command("ng", w.probe("streams copy")...)
			cmd.Stdin = strings.NewReader(strings.Repeat(fmt.Sprintln(round, i), 20000))
			waits = append(waits, w.Start(cmd))
		}
		for i, wait := range waits {
			ngtest.Equal(t, wait() == ngtest.Result{Stdout: strings.Repeat(fmt.Sprintln(round, i), 20000)}, true)
		}
	}
	if counts := w.Counts("java"); counts.Warm < 4 || len(w.Status().Workers) > 3 {
		t.Errorf("%+v", w.Status())
	}
}

func TestJavaFullPoolKeepsItsWarmWorker(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t, "--workers", "1")
	w.prime(w.probe("nothing")...)
	worker := w.worker()
	_, warm := w.startWaiting(append([]string{"ng"}, w.probe("await first")...)...)
	_, cold := w.startWaiting(append([]string{"ng"}, w.probe("await second")...)...)
	w.Write("first", "")
	ngtest.Equal(t, warm(), ngtest.Result{})
	w.Write("second", "")
	ngtest.Equal(t, cold(), ngtest.Result{})
	ngtest.Equal(t, w.worker(), worker)
}

func TestJavaWorkerDoesNotGrow(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	calls := 2000
	if testing.Short() {
		calls = 100
	}
	// These options keep the JVM from starting threads of its own as it goes.
	w.options = []string{"-XX:+UseSerialGC", "-XX:-UseDynamicNumberOfCompilerThreads"}
	// With these a collection leaves no garbage.
	w.options = append(w.options, "-XX:SoftRefLRUPolicyMSPerMB=0", "-XX:MarkSweepDeadRatio=0")
	w = w.In(".", "WHO=me")
	behaviours := []string{
		"exit hook-exit", "exit throw", "streams copy", "exit caught", "caller directory", "state unclosed", "state settings", "exit thread",
		"statics annotations", "statics own-loader", "statics class-value", "statics getter", "jdk logging", "jdk finalisers", "state kept-lock",
	}
	w.prime(w.probe("nothing")...)
	proc := "/proc/" + strings.TrimSpace(w.warm("", w.probe("pid")...).Stdout)
	measure := func() (threads, descriptors int) {
		w.warm("", w.probe("jdk collect")...)
		names, _ := filepath.Glob(proc + "/task/*/comm")
		for _, name := range names {
			// The JDK keeps the threads that wait for children for a minute.
			if comm, err := os.ReadFile(name); err == nil && !strings.HasPrefix(string(comm), "process reaper") {
				threads++
			}
		}
		open, _ := os.ReadDir(proc + "/fd")
		return threads, len(open)
	}
	run := func(count int) {
		for i := range count {
			w.Feed(javaInput, "ng", w.probe(behaviours[i%len(behaviours)])...)
		}
	}
	memory := func() (heap, metaspace int) {
		w.warm("", w.probe("jdk collect")...)
		_, err := fmt.Sscan(w.warm("", w.probe("jdk memory")...).Stdout, &heap, &metaspace)
		ngtest.Check(t, err)
		return heap, metaspace
	}
	memory()
	run(20 * len(behaviours))
	heap, metaspace := memory()
	threads, descriptors := measure()
	run(calls)
	// The compilers go on gathering profiles, which live in metaspace.
	if laterHeap, laterMetaspace := memory(); laterHeap > heap+256<<10 || laterMetaspace > metaspace+2<<20 {
		t.Errorf("the heap grew from %d to %d bytes, and metaspace from %d to %d", heap, laterHeap, metaspace, laterMetaspace)
	}
	ngtest.Eventually(t, fmt.Sprintf("the worker has at most %d threads and %d descriptors", threads, descriptors), func() bool {
		laterThreads, laterDescriptors := measure()
		return laterThreads <= threads && laterDescriptors <= descriptors
	})
	ngtest.Equal(t, ngtest.NotWarm(w.Counts("java")), 1)
	if memory := w.Status().Workers[0].MemoryBytes; memory > 512<<20 {
		t.Errorf("the worker has grown to %d MiB", memory>>20)
	}
}

// The user has a cache of its own, so this builds a host too.
func TestJavaAsAnOrdinaryUser(t *testing.T) {
	ngtest.Slow(t)
	w := withJava(ngtest.NewUserWorld(t), oldestJVM(t))
	w.Serve()
	w.awaitWarm(w.probe("nothing")...)
	for _, behaviour := range []string{"caller directory", "exit caught", "threads sleeper"} {
		w.warmAsBare("", w.probe(behaviour)...)
		w.untouched(behaviour)
	}
	w.warmAsBare(javaInput, w.launcher("script", "#!/bin/sh\njava PROBE streams copy | cat"))
}

func TestJavaConfined(t *testing.T) {
	ngtest.Slow(t)
	ngtest.NeedSandbox(t)
	w := withJava(ngtest.NewUserWorld(t), oldestJVM(t))
	w.Serve()
	secret := w.Write("../secret", "hidden")
	w.Write("other/name", "second\n")
	w.Define("probe", fmt.Sprintf("command = [\"java\", \"-cp\", %q, \"Probe\"]\nrw = [\".\"]\nro = [%[1]q]\n", w.classes))
	w.awaitWarm(w.probe("nothing")...)
	ngtest.Equal(t, w.warm("", w.probe("caller read", secret)...).Stdout, "hidden")

	other := w.In("other")
	other.prime("probe", "nothing")
	for _, behaviour := range []string{"caller directory", "streams child", "exit caught", "threads sleeper", "exit hook-exit"} {
		bare := w.probe(behaviour)
		ngtest.Equal(t, ngtest.WithoutHint(other.warm(javaInput, strings.Fields("probe "+behaviour)...)), other.Feed(javaInput, "java", bare[1:]...))
		other.untouched(behaviour)
	}
	ngtest.Fails(t, other.warm("", "probe", "caller", "read", secret), 1, "NoSuchFileException")
	ngtest.Fails(t, other.warm("", "probe", "caller", "read", "../name"), 1, "NoSuchFileException")
	ngtest.Equal(t, other.warm("", "probe", "caller", "run", "sh", "-c", `echo >"$TMPDIR/file"`).Stdout, "0\n")

	// A directory of the same name is not the one that the worker was granted.
	ngtest.Check(t, os.RemoveAll(other.Dir))
	w.Write("other/name", "third\n")
	ngtest.Equal(t, other.Run("ng", "probe", "caller", "read", "name"), ngtest.Result{Stdout: "third\n"})
	ngtest.Equal(t, other.warm("", "probe", "caller", "read", "name"), ngtest.Result{Stdout: "third\n"})

	// Here the grant means another directory, and so another worker.
	ngtest.Equal(t, w.Must("ng", "probe", "calls"), "1\n")
	ngtest.Equal(t, w.warm("", "probe", "caller", "read", "name").Stdout, "first\n")
	client, wait := w.startWaiting("ng", "probe", "exit", "wait")
	ngtest.Check(t, client.Signal(syscall.SIGINT))
	ngtest.Equal(t, wait(), ngtest.Result{Stdout: "hook\n", Stderr: "", Code: 130})
}

func TestJavaWithoutACache(t *testing.T) {
	ngtest.Slow(t)
	w := newJavaWorld(t, oldestJVM(t))
	w.Setenv("XDG_CACHE_HOME", w.Path("name"))
	w.Serve()
	w.prime(w.probe("nothing")...)
	w.coldAsBare("not a directory", w.probe("exit system")...)
}
