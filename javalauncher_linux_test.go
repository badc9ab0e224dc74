package main

import (
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// launcher writes a script in which PROBE stands for the arguments that make java run the probe.
func (w *javaWorld) launcher(name, text string) string {
	return w.write(name, strings.ReplaceAll(text, "PROBE", "-cp "+w.classes+" Probe")+"\n")
}

func TestJavaLauncherScripts(t *testing.T) {
	w := servedJavaWorld(t)
	java := w.home + "/bin/java"
	w = w.in(".", "JAVA_HOME="+w.home, "JAVA_CMD="+java, "JAVACMD="+java)
	w.write("sub/name", "second\n")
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
	equal(t, len(w.status().Workers), 1)
}

func TestJavaLauncherScriptsThatRunCold(t *testing.T) {
	w := servedJavaWorld(t)
	w.prime(w.probe("nothing")...)
	for reason, text := range map[string]string{
		"in the background":   "java PROBE exit system & wait $!",
		"other descriptors":   "exec java PROBE caller read /dev/fd/3 3<name",
		"resource limits":     "ulimit -t 500; exec java PROBE caller run sh -c 'ulimit -t'",
		"did not execute":     "exec nice java PROBE caller run nice",
		"as another user":     "command -v sudo; exec java PROBE exit system",
		"needs a JVM of its ": "exec java --dry-run PROBE exit system",
	} {
		w.coldAsBare(reason, w.launcher("script", "#!/bin/sh\n"+text))
	}
}

// Only shells are followed: any other program is free to be traced, and a set-id one keeps its privileges.
func TestJavaLauncherScriptLeavesOtherProgramsAlone(t *testing.T) {
	w := newUserWorld(t).withJava(oldestJVM(t))
	w.serve()
	script := w.launcher("script", "#!/bin/sh\ngrep TracerPid /proc/self/status # java\n(sleep 0; echo late >late) &")
	equal(t, w.must("ng", script), "TracerPid:\t0\n")
	w.awaitFile("late")
	if w.user == nil {
		return
	}
	// This copy of id belongs to a group that the world's user is not in.
	id := w.path("id")
	syscall.ForkLock.RLock()
	err := os.WriteFile(id, []byte(w.read(lookPath(systemPath, "id"))), 0o755)
	syscall.ForkLock.RUnlock()
	check(t, err)
	check(t, os.Chown(id, 0, nobody-1))
	check(t, os.Chmod(id, os.ModeSetgid|0o755))
	w.coldAsBare("did not execute", w.launcher("script", "#!/bin/sh\n./id -g; exec ./id -g # java"))
}

func TestJavaLauncherScriptSignals(t *testing.T) {
	w := servedJavaWorld(t)
	for _, text := range []string{
		"exec java PROBE exit wait",
		"trap : TERM; java PROBE exit wait; exit $?",
	} {
		w.prime(w.probe("nothing")...)
		script := w.launcher("script", "#!/bin/sh\n"+text)
		client, wait := w.startWaiting("ng", script)
		worker := w.busyJavaWorker()
		check(t, client.Signal(syscall.SIGTERM))
		equal(t, wait(), result{"hook\n", "", 143})
		awaitExit(t, worker)

		w.prime(w.probe("nothing")...)
		client, wait = w.startWaiting("ng", script)
		worker = w.busyJavaWorker()
		check(t, client.Kill())
		wait()
		awaitExit(t, worker)
	}
}

func TestJavaStopsAndResumes(t *testing.T) {
	w := servedJavaWorld(t)
	for _, words := range [][]string{w.probe("exit wait"), {w.launcher("script", "#!/bin/sh\nexec java PROBE exit wait")}} {
		w.prime(w.probe("nothing")...)
		client, wait := w.startWaiting(append([]string{"ng"}, words...)...)
		worker := w.busyJavaWorker()
		check(t, client.Signal(syscall.SIGTSTP))
		eventually(t, "both have stopped", func() bool { return processState(worker)+processState(client.Pid) == "TT" })
		check(t, client.Signal(syscall.SIGCONT))
		eventually(t, "the worker goes on", func() bool { return processState(worker) != "T" })
		check(t, client.Signal(syscall.SIGINT))
		equal(t, wait(), result{"hook\n", "", 130})
	}
}
