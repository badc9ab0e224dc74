package jvm_test

import (
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"nailgun/internal/ngtest"
)

// launcher writes a script in which PROBE stands for the arguments that make java run the probe.
func (w *javaWorld) launcher(name, text string) string {
	return w.Write(name, strings.ReplaceAll(text, "PROBE", "-cp "+w.classes+" Probe")+"\n")
}

func TestJavaLauncherScripts(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	java := w.home + "/bin/java"
	w = w.In(".", "JAVA_HOME="+w.home, "JAVA_CMD="+java, "JAVACMD="+java)
	w.Write("sub/name", "second\n")
	w.prime(w.probe("nothing")...)
	w.launcher("inner", "#!/bin/sh\nexec java PROBE \"$@\"")
	for i, text := range []string{
		"#!/bin/sh\nexec java PROBE \"$@\"",
		"#!/bin/sh\n\"$JAVA_HOME/bin/java\" PROBE \"$@\"",
		"#!/usr/bin/env bash\n\"$JAVA_CMD\" -version 2>/dev/null; \"$JAVACMD\" PROBE \"$@\"; echo \"code $?\"",
		"#!/bin/bash\ncd sub; export WHO=script; umask 027; exec env ADDED=1 " + java + " PROBE \"$@\" 2>&1",
		"#!/bin/sh\nsed s/o/0/ | java PROBE \"$@\" | tr a-z A-Z",
		"#!/bin/sh\necho \"java said $(./inner \"$@\")\"",
	} {
		script := w.launcher("script"+strconv.Itoa(i), text)
		for _, behaviour := range []string{"caller directory", "caller environment", "caller umask", "streams copy", "exit hook-exit"} {
			w.warmAsBare(javaInput, append([]string{script}, strings.Fields(behaviour)...)...)
		}
	}
	ngtest.Equal(t, len(w.Status().Workers), 1)

	w.warmAsBare("", w.launcher("careful", "#!/bin/sh\ncommand -v sudo; exec java PROBE exit system"))
	niced := w.launcher("niced", "#!/bin/sh\nexec nice java PROBE caller run nice")
	w.prime(niced)
	w.warmAsBare("", niced)

	withDescriptor := w.launcher("descriptor", "#!/bin/sh\nexec java PROBE caller read /dev/fd/3 3<name")
	w.prime(withDescriptor)
	ngtest.Equal(t, w.warmAsBare("", withDescriptor).Stdout, "first\n")

	// Like groovyc, this one leaves it to another file to name java.
	w.launcher("library", "run() { exec java PROBE \"$@\"; }")
	w.warmAsBare("", w.launcher("sourcing", "#!/bin/sh\n. ./library\nrun calls"))
}

func TestJavaLauncherScriptsThatRunCold(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	w.prime(w.probe("nothing")...)
	for reason, text := range map[string]string{
		"in the background":   "java PROBE exit system & wait $!",
		"processor time":      "ulimit -t 500; exec java PROBE caller run sh -c 'ulimit -t'",
		"needs a JVM of its ": "exec java --dry-run PROBE exit system",
	} {
		w.coldAsBare(reason, w.launcher("script", "#!/bin/sh\n"+text))
	}
}

// Only programs that start others are followed: any other program is free to be traced, and a set-id one keeps its privileges.
func TestJavaLauncherScriptLeavesOtherProgramsAlone(t *testing.T) {
	ngtest.Slow(t)
	w := withJava(ngtest.NewUserWorld(t), oldestJVM(t))
	w.Serve()
	script := w.launcher("script", "#!/bin/sh\ngrep TracerPid /proc/self/status # java\n(sleep 0; echo late >late) &")
	ngtest.Equal(t, w.Must("ng", script), "TracerPid:\t0\n")
	w.awaitFile("late")
	if w.User == nil {
		return
	}
	// This copy of id belongs to a group that the world's user is not in.
	id := w.Path("id")
	syscall.ForkLock.RLock()
	err := os.WriteFile(id, []byte(w.Read(ngtest.LookPath(ngtest.SystemPath, "id"))), 0o755)
	syscall.ForkLock.RUnlock()
	ngtest.Check(t, err)
	ngtest.Check(t, os.Chown(id, 0, ngtest.Nobody-1))
	ngtest.Check(t, os.Chmod(id, os.ModeSetgid|0o755))
	w.coldAsBare("did not execute", w.launcher("script", "#!/bin/sh\n./id -g; exec ./id -g # java"))
}

func TestJavaLauncherScriptSignals(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	for _, text := range []string{
		"exec java PROBE exit wait",
		"trap : TERM; java PROBE exit wait; exit $?",
	} {
		w.prime(w.probe("nothing")...)
		script := w.launcher("script", "#!/bin/sh\n"+text)
		client, wait := w.startWaiting("ng", script)
		worker := w.busyJavaWorker()
		ngtest.Check(t, client.Signal(syscall.SIGTERM))
		ngtest.Equal(t, wait(), ngtest.Result{Stdout: "hook\n", Stderr: "", Code: 143})
		ngtest.AwaitExit(t, worker)

		w.prime(w.probe("nothing")...)
		client, wait = w.startWaiting("ng", script)
		worker = w.busyJavaWorker()
		ngtest.Check(t, client.Kill())
		wait()
		ngtest.AwaitExit(t, worker)
	}
}

func TestJavaStopsAndResumes(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	for _, words := range [][]string{w.probe("exit wait"), {w.launcher("script", "#!/bin/sh\nexec java PROBE exit wait")}} {
		w.prime(w.probe("nothing")...)
		client, wait := w.startWaiting(append([]string{"ng"}, words...)...)
		worker := w.busyJavaWorker()
		ngtest.Check(t, client.Signal(syscall.SIGTSTP))
		ngtest.Eventually(t, "both have stopped", func() bool { return ngtest.ProcessState(worker)+ngtest.ProcessState(client.Pid) == "TT" })
		ngtest.Check(t, client.Signal(syscall.SIGCONT))
		ngtest.Eventually(t, "the worker goes on", func() bool { return ngtest.ProcessState(worker) != "T" })
		ngtest.Check(t, client.Signal(syscall.SIGINT))
		ngtest.Equal(t, wait(), ngtest.Result{Stdout: "hook\n", Stderr: "", Code: 130})
	}
}
