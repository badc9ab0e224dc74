package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

func TestJavaKilledWorkerCostsOneCall(t *testing.T) {
	w := servedJavaWorld(t)
	w.prime(w.probe("nothing")...)
	_, wait := w.startWaiting(append([]string{"ng"}, w.probe("exit wait")...)...)
	check(t, syscall.Kill(w.busyJavaWorker(), syscall.SIGKILL))
	got := wait()
	fails(t, got, -int(syscall.SIGKILL), "Java worker", "killed by SIGKILL")
	equal(t, got.stdout, "") // It did not run again.
	w.coldAsBare("ended during a call", w.probe("exit system")...)

	idle, _ := strconv.Atoi(strings.TrimSpace(w.warm("", w.probe("pid")...).stdout))
	check(t, syscall.Kill(idle, syscall.SIGKILL))
	equal(t, w.run("ng", w.probe("exit system")...), result{code: 3})
}

func TestJavaWorkersEndWithClientAndServer(t *testing.T) {
	w := newJavaWorld(t, oldestJVM(t))
	s := w.serve()
	waiting := append([]string{"ng"}, w.probe("exit wait")...)
	w.prime(w.probe("nothing")...)
	client, wait := w.startWaiting(waiting...)
	worker := w.busyJavaWorker()
	check(t, client.Kill())
	wait()
	awaitExit(t, worker)

	eventually(t, "the call is over", func() bool { return w.counts("java").Running == 0 })
	w.prime(w.probe("nothing")...)
	_, wait = w.startWaiting(waiting...)
	// A call that comes meanwhile shares nothing with that one, and leaves a second worker.
	equal(t, w.coldAsBare("busy", w.probe("calls")...).stdout, "1\n")
	equal(t, w.warm("", w.probe("calls")...).stdout, "1\n")
	workers := w.status().Workers
	equal(t, len(workers), 2)
	check(t, syscall.Kill(s.pid, syscall.SIGKILL))
	equal(t, wait().code, 227)
	for _, worker := range workers {
		awaitExit(t, worker.PID)
	}
}

func TestJavaFreshUsesEachWorkerOnce(t *testing.T) {
	w := servedJavaWorld(t)
	w.define("once", fmt.Sprintf("command = [\"java\", \"-cp\", %q, \"Probe\"]\nfresh = true\n", w.classes))
	w.prime("once", "nothing")
	for range 3 {
		equal(t, w.warm("", "once", "calls").stdout, "1\n")
	}
}

func TestJavaConcurrentCallsShareNothing(t *testing.T) {
	w := servedJavaWorld(t, "--workers", "3")
	// Cold JVMs that start together can find each other's file of counters locked, and say so on stdout.
	w.options = []string{"-XX:+PerfDisableSharedMem"}
	w.prime(w.probe("nothing")...)
	for round := range 4 {
		var waits []func() result
		for i := range 5 {
			cmd := w.command("ng", w.probe("streams copy")...)
			cmd.Stdin = strings.NewReader(strings.Repeat(fmt.Sprintln(round, i), 20000))
			waits = append(waits, w.start(cmd))
		}
		for i, wait := range waits {
			equal(t, wait() == result{stdout: strings.Repeat(fmt.Sprintln(round, i), 20000)}, true)
		}
	}
	if counts := w.counts("java"); counts.Warm < 4 || len(w.status().Workers) > 3 {
		t.Errorf("%+v", w.status())
	}
}

func TestJavaFullPoolKeepsItsWarmWorker(t *testing.T) {
	w := servedJavaWorld(t, "--workers", "1")
	w.prime(w.probe("nothing")...)
	_, warm := w.startWaiting(append([]string{"ng"}, w.probe("await first")...)...)
	_, cold := w.startWaiting(append([]string{"ng"}, w.probe("await second")...)...)
	w.write("first", "")
	equal(t, warm(), result{})
	w.write("second", "")
	equal(t, cold(), result{})
	equal(t, w.warm("", w.probe("calls")...).stdout, "2\n")
}

func TestJavaWorkerDoesNotGrow(t *testing.T) {
	w := servedJavaWorld(t)
	calls := 2000
	if testing.Short() {
		calls = 100
	}
	// These options keep the JVM from starting threads of its own as it goes.
	w.options = []string{"-XX:+UseSerialGC", "-XX:-UseDynamicNumberOfCompilerThreads"}
	behaviours := []string{"exit hook-exit", "exit throw", "streams copy", "exit caught", "caller directory", "state unclosed", "state settings", "exit thread"}
	w.prime(w.probe("nothing")...)
	proc := "/proc/" + strings.TrimSpace(w.warm("", w.probe("pid")...).stdout)
	measure := func() (threads, descriptors int) {
		// This one makes the worker collect garbage, and the next waits until it has tidied up.
		w.warm("", w.probe("state lock")...)
		w.warm("", w.probe("nothing")...)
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
			w.feed(javaInput, "ng", w.probe(behaviours[i%len(behaviours)])...)
		}
	}
	run(len(behaviours))
	threads, descriptors := measure()
	run(calls)
	eventually(t, fmt.Sprintf("the worker has at most %d threads and %d descriptors", threads, descriptors), func() bool {
		laterThreads, laterDescriptors := measure()
		return laterThreads <= threads && laterDescriptors <= descriptors
	})
	equal(t, w.counts("java").Cold, 1)
	if memory := w.status().Workers[0].MemoryBytes; memory > 512<<20 {
		t.Errorf("the worker has grown to %d MiB", memory>>20)
	}
}

// The user has a cache of its own, so this builds a host too.
func TestJavaAsAnOrdinaryUser(t *testing.T) {
	w := newUserWorld(t).withJava(oldestJVM(t))
	w.serve()
	w.prime(w.probe("nothing")...)
	for _, behaviour := range []string{"caller directory", "exit caught", "threads sleeper"} {
		w.warmAsBare("", w.probe(behaviour)...)
		w.untouched(behaviour)
	}
	w.warmAsBare(javaInput, w.launcher("script", "#!/bin/sh\njava PROBE streams copy | cat"))
}

func TestJavaConfined(t *testing.T) {
	needSandbox(t)
	w := newUserWorld(t).withJava(oldestJVM(t))
	w.serve()
	secret := w.write("../secret", "hidden")
	w.write("other/name", "second\n")
	w.define("probe", fmt.Sprintf("command = [\"java\", \"-cp\", %q, \"Probe\"]\nrw = [\".\"]\nro = [%[1]q]\n", w.classes))
	w.prime(w.probe("nothing")...)
	equal(t, w.warm("", w.probe("caller read", secret)...).stdout, "hidden")

	other := w.in("other")
	other.prime("probe", "nothing")
	for _, behaviour := range []string{"caller directory", "streams child", "exit caught", "threads sleeper", "exit hook-exit"} {
		bare := w.probe(behaviour)
		equal(t, other.warm(javaInput, strings.Fields("probe "+behaviour)...), other.feed(javaInput, "java", bare[1:]...))
		other.untouched(behaviour)
	}
	fails(t, other.warm("", "probe", "caller", "read", secret), 1, "NoSuchFileException")
	fails(t, other.warm("", "probe", "caller", "read", "../name"), 1, "NoSuchFileException")
	equal(t, other.warm("", "probe", "caller", "run", "sh", "-c", `echo >"$TMPDIR/file"`).stdout, "0\n")

	// A directory of the same name is not the one that the worker was granted.
	check(t, os.RemoveAll(other.dir))
	w.write("other/name", "third\n")
	equal(t, other.run("ng", "probe", "caller", "read", "name"), result{stdout: "third\n"})
	equal(t, other.warm("", "probe", "caller", "read", "name"), result{stdout: "third\n"})

	// Here the grant means another directory, and so another worker.
	equal(t, w.must("ng", "probe", "calls"), "1\n")
	equal(t, w.warm("", "probe", "caller", "read", "name").stdout, "first\n")
	client, wait := w.startWaiting("ng", "probe", "exit", "wait")
	check(t, client.Signal(syscall.SIGINT))
	equal(t, wait(), result{"hook\n", "", 130})
}

func TestJavaWithoutACache(t *testing.T) {
	w := newJavaWorld(t, oldestJVM(t))
	w.setenv("XDG_CACHE_HOME", w.path("name"))
	w.serve()
	w.prime(w.probe("nothing")...)
	w.coldAsBare("not a directory", w.probe("exit system")...)
}
