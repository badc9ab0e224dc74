package main

import (
	"bufio"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"
)

const javaInput = "one\ntwo\n"

// Each behaviour is shown twice in one worker, so that it meets what it and all before it have left.
func TestJavaWarmIsAsBare(t *testing.T) {
	behaviours := []struct {
		name string
		code int
	}{
		// First, so that code after the exit is the first to use some of the JDK's classes.
		{"exit caught", 6},
		{"caller directory", 0}, {"caller environment", 0}, {"caller properties", 0}, {"caller internals", 0}, {"caller loader", 0},
		{"streams copy", 0}, {"streams line", 0}, {"streams descriptors", 0}, {"streams thread", 0}, {"streams child", 0},
		{"streams piped-child", 0}, {"streams close", 0}, {"streams kept-out", 0}, {"streams replace", 0},
		{"streams unflushed", 0}, {"streams kept-out", 0},
		{"exit system", 3}, {"exit negative", 254}, {"exit reflective", 44}, {"exit halt", 4}, {"exit thread", 5},
		{"exit then-sleep", 6}, {"exit locked", 8}, {"exit handler", 1}, {"exit throw", 1}, {"exit trace", 0},
		{"exit throw-in-thread", 0}, {"exit hook", 0}, {"exit hook-exit", 2}, {"exit hook-halts", 11}, {"exit hook-late", 0},
		{"exit delete", 0},
		{"threads outlives-main", 0}, {"threads daemon", 0}, {"threads sleeper", 3}, {"threads spinner", 3}, {"threads pool", 3},
		{"threads static-pool-exits", 4}, {"threads static-pool", 0}, {"threads names", 0}, {"threads static-service", 0},
		{"state settings", 0}, {"state early-property", 0}, {"state log", 0}, {"state unclosed", 0}, {"state lock", 0},
		{"state temporary", 0}, {"state beans", 0},
	}
	onEachJVM(t, func(t *testing.T, w *javaWorld) {
		w.prime(w.probe("nothing")...)
		for _, b := range behaviours {
			want := w.warmAsBare(javaInput, w.probe(b.name)...)
			if again := w.warm(javaInput, w.probe(b.name)...); again != want || want.code != b.code {
				t.Errorf("%s: want code %d\nagain %#v\n bare %#v", b.name, b.code, again, want)
			}
			w.untouched(b.name)
		}
		// Static fields live on, which also proves that it was one worker throughout.
		equal(t, w.warm("", w.probe("calls")...).stdout, strconv.Itoa(2*len(behaviours)+1)+"\n")
		w.untouched("the last")
	})
}

func TestJavaWhatCannotBeResetCostsTheWorker(t *testing.T) {
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		losses := [][2]string{
			{"exit initialiser", "exited in a static initialiser"},
			{"exit initialiser-fails", "ExceptionInInitializerError"},
			{"exit initialiser-fails-quietly", "Exits$FailsEarly failed to initialise"},
			{"exit initialiser-hook", "shutdown hook"},
			{"streams kept-in", "reader of standard input"},
			{"streams kept-descriptor", "reader of FileDescriptor.in"},
			{"streams kept-closed", "that it has closed"},
			{"streams kept-closed-descriptor", "that it has closed"},
			{"threads static-pool-queued", "tasks in a thread pool"},
			{"threads static-pool-shut", "thread pool in a static field of Threads$Pool"},
			{"threads kept", "keeps a thread"},
			{"threads common-pool", "fork-join"},
			{"threads stuck", "would not end"},
			{"threads reading", "a socket or a pipe"},
			{"state log-handler", "logging handler"},
			{"state kept-lock", "writable file open"},
			{"state kept-socket", "socket"},
			{"state url-factory", "URLStreamHandlerFactory"},
			{"state zip", "zip file system"},
			{"state own-bean", "MBean"},
		}
		w.jar("data.docx", "", "empty")
		if w.release == 17 { // Later ones fix the directory as they start.
			losses = append(losses, [2]string{"state own-temporary", "java.io.tmpdir"})
		}
		w.prime(w.probe("nothing")...)
		if w.release >= 21 {
			w.warmAsBare("", w.probe("threads virtual-joined")...)
			losses = append(losses, [2]string{"threads virtual", "virtual thread"})
		}
		for _, loss := range losses {
			w.warmAsBare(javaInput, w.probe(loss[0])...)
			equal(t, w.coldAsBare(loss[1], w.probe("state lock")...).stdout, "true\n")
			w.untouched(loss[0])
		}
		// A reader is found also if it has seen the end, and its call loaded no class.
		w.warmAsBare(javaInput, w.probe("streams drained")...)
		w.warmAsBare(javaInput, w.probe("streams kept-drained")...)
		w.coldAsBare("reader of standard input", w.probe("nothing")...)
	})
}

func TestJavaCallLastsUntilItsLastThreadEnds(t *testing.T) {
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		w.prime(w.probe("nothing")...)
		for range 3 {
			equal(t, w.warm("", w.probe("threads relay")...), result{stdout: "last\n"})
		}
	})
}

// Such a thread is frozen in the host's own code, with whatever locks that holds.
func TestJavaCallEndsWhileAThreadSearchesTheClassPath(t *testing.T) {
	w := servedJavaWorld(t)
	for range 10 {
		w.prime(w.probe("nothing")...)
		equal(t, w.warm("", w.probe("threads searching")...), result{})
	}
}

func TestJavaJarURLsAreNeverStale(t *testing.T) {
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		w.prime(w.probe("nothing")...)
		for _, c := range [][2]string{{"one", "first"}, {"two", "second"}, {"two", "rebuilt in place"}} {
			w.write("content/name", c[1])
			w.jar(c[0]+"/data.docx", "", "content")
			check(t, os.Chtimes(w.path(c[0]+"/data.docx"), time.Unix(1, 0), time.Unix(1, 0)))
			equal(t, w.in(c[0]).warm("", w.probe("state jar-url")...), result{stdout: c[1]})
			// This call waits until the worker has tidied up.
			w.warm("", w.probe("nothing")...)
		}
	})
}

func TestJavaChildOutlivesItsCall(t *testing.T) {
	w := servedJavaWorld(t)
	w.prime(w.probe("nothing")...)
	worker, _ := strconv.Atoi(strings.TrimSpace(w.warm("", w.probe("pid")...).stdout))
	child, err := strconv.Atoi(strings.TrimSpace(w.warm("", w.probe("state child")...).stdout))
	check(t, err)
	defer func() { _ = syscall.Kill(child, syscall.SIGKILL) }()
	awaitExit(t, worker)
	w.coldAsBare("child process", w.probe("nothing")...)
	if processState(child) == "" {
		t.Error("the child ended with the worker")
	}
}

func TestJavaWorkerServesEveryCaller(t *testing.T) {
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		w.prime(w.probe("nothing")...)
		for _, who := range []string{"one", "sub/tw\u00f6 dir"} {
			w.write(who+"/name", who)
			w.write(who+"/bin/tool", "#!/bin/sh\necho tool of "+who)
			caller := w.in(who, "WHO="+who+"\xff", "PWD="+w.path(who), "OLDPWD=/"+who, "SHLVL="+who, "_="+who,
				"PATH="+w.path(who+"/bin")+":"+w.getenv("PATH"))
			contains(t, caller.warmAsBare("", w.probe("caller directory")...).stdout, who+who)
			contains(t, caller.warmAsBare("", w.probe("caller environment")...).stdout, "WHO="+who)
			contains(t, caller.warmAsBare("", w.probe("caller run tool")...).stdout, "tool of "+who)
		}
		if got := w.warmAsBare("", w.probe("caller environment")...); strings.Contains(got.stdout, "WHO") {
			t.Errorf("an earlier caller's variable stayed: %s", got.stdout)
		}
		w.warmAsBare("", w.probe("caller args", "", "a b", "\u00e9\xff", "*", "@name", "-cp")...)
		for mask, want := range map[string]string{"077": "[OWNER_READ, OWNER_WRITE]\n", "237": "[OWNER_READ, GROUP_READ]\n"} {
			equal(t, w.must("sh", slices.Concat([]string{"-c", "umask " + mask + `; ng "$@"`, "sh"}, w.probe("caller umask"))...), want)
		}
		equal(t, w.counts("java").Cold, 1)

		// These the JVM fixes as it starts.
		for _, variable := range []string{"TZ=Asia/Tokyo", "LANG=C"} {
			other := w.in(".", variable)
			other.coldAsBare("no worker", w.probe("caller zone")...)
			other.warmAsBare("", w.probe("caller zone")...)
		}
	})
}

func TestJavaOverChunks(t *testing.T) {
	need(t, stockClient)
	w := newJavaWorld(t, oldestJVM(t))
	w.serveTCP()
	input := strings.Repeat("0123456789abcdef", 1<<16)
	equal(t, w.feed(input, "ng", w.probe("streams copy")...) == result{stdout: input}, true)
	equal(t, w.warm(input, w.probe("streams child")...) == result{input + "0\n", "from a child\n", 0}, true)
	equal(t, w.feed(javaInput, stockClient, w.probe("streams descriptors")...), result{javaInput, "!", 0})
	equal(t, w.run(stockClient, w.probe("exit hook-exit")...), result{"hook\n", "", 2})
	equal(t, w.counts("java").Warm, 3)
}

// A thread that was left reading must not take what the caller's next command is to read.
func TestJavaLetsGoOfStdin(t *testing.T) {
	w := servedJavaWorld(t)
	w.prime(w.probe("nothing")...)
	theirs, ours, err := os.Pipe()
	check(t, err)
	defer theirs.Close()
	cmd := w.command("ng", w.probe("streams reader-left")...)
	cmd.Stdin = theirs
	equal(t, w.start(cmd)(), result{})
	_, err = ours.WriteString("later")
	check(t, err)
	check(t, ours.Close())
	equal(t, w.warm("", w.probe("calls")...).stdout, "2\n")
	left, _ := io.ReadAll(theirs)
	equal(t, string(left), "later")
}

// startWaiting starts a command whose first line of output is "waiting", and returns when it has come.
func (w *javaWorld) startWaiting(words ...string) (process *os.Process, wait func() result) {
	w.t.Helper()
	ours, theirs, err := os.Pipe()
	check(w.t, err)
	cmd := w.command(words[0], words[1:]...)
	// In a group of its own, as a shell's job is, it can be stopped.
	cmd.Stdout, cmd.SysProcAttr.Setpgid = theirs, true
	ended := w.start(cmd)
	check(w.t, theirs.Close())
	output := bufio.NewReader(ours)
	if line, _ := output.ReadString('\n'); line != "waiting\n" {
		w.t.Fatalf("%q printed %q: %+v", words, line, ended())
	}
	return cmd.Process, func() result {
		defer ours.Close()
		got := ended()
		rest, _ := io.ReadAll(output)
		got.stdout = string(rest)
		return got
	}
}

// busyJavaWorker returns the process of the one worker that has a call.
func (w *javaWorld) busyJavaWorker() int {
	w.t.Helper()
	for _, worker := range w.status().Workers {
		if worker.Busy {
			return worker.PID
		}
	}
	w.t.Fatal("no worker is busy")
	return 0
}

func TestJavaSignals(t *testing.T) {
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		for i, sig := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
			w.prime(w.probe("nothing")...)
			client, wait := w.startWaiting(append([]string{"ng"}, w.probe("exit wait")...)...)
			check(t, client.Signal(sig))
			equal(t, wait(), result{"hook\n", "", 128 + int(sig)})
			equal(t, w.counts("java").Warm, i+1)
		}
	})
}

func TestJavaOnATerminal(t *testing.T) {
	w := servedJavaWorld(t)
	w.prime(w.probe("nothing")...)
	equal(t, w.warmAsBare("", w.probe("streams console")...).stdout, "false\n")
	for range 3 {
		terminal, line, err := pty.Open()
		check(t, err)
		cmd := w.command("ng", w.probe("streams console")...)
		cmd.Stdin, cmd.Stdout = line, line
		wait := w.start(cmd)
		screen := bufio.NewReader(terminal)
		_, err = screen.ReadString('?')
		check(t, err)
		_, err = terminal.WriteString("me\n")
		check(t, err)
		equal(t, wait(), result{})
		check(t, line.Close())
		rest, _ := io.ReadAll(screen)
		contains(t, string(rest), "true")
		check(t, terminal.Close())
	}
	equal(t, w.counts("java").Warm, 3)
}
