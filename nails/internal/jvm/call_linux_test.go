package jvm_test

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

	"nailgun/internal/ngtest"
)

const javaInput = "one\ntwo\n"

// A behaviour is one that the probe can show, and the exit code that goes with it.
type behaviour struct {
	name string
	code int
}

// harmless lists the behaviours that cost no worker, whether it keeps state or not.
func harmless() []behaviour {
	return []behaviour{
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
		{"jdk properties", 0}, {"jdk time-out", 0},
	}
}

// harmfulIfKept lists the behaviours that cost a worker which keeps state, each with a part of the reason.
func (w *javaWorld) harmfulIfKept() [][2]string {
	w.jar("data.docx", "", "empty")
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
		{"threads stuck", "would not end"},
		{"threads reading", "a socket or a pipe"},
		{"state log-handler", "logging handler"},
		{"state kept-lock", "file locked"},
		{"state kept-socket", "socket"},
		{"state url-factory", "URLStreamHandlerFactory"},
		{"state zip", "zip file system"},
		{"state own-bean", "MBean"},
		{"jdk signal", "signal handler"},
		{"jdk shared-lock", "file locked"},
	}
	if w.release == 17 { // Later ones fix the directory as they start.
		losses = append(losses, [2]string{"state own-temporary", "java.io.tmpdir"})
	}
	return losses
}

// showTwice has one worker show each behaviour twice, so that it meets what it and all before it have left.
func (w *javaWorld) showTwice(behaviours []behaviour) {
	w.T.Helper()
	w.prime(w.probe("nothing")...)
	worker := w.worker()
	for _, b := range behaviours {
		want := w.warmAsBare(javaInput, w.probe(b.name)...)
		if again := w.warm(javaInput, w.probe(b.name)...); again != want || want.Code != b.code {
			w.T.Errorf("%s: want code %d\nagain %#v\n bare %#v", b.name, b.code, again, want)
		}
		w.untouched(b.name)
	}
	ngtest.Equal(w.T, w.worker(), worker)
	w.untouched("the last")
}

func TestJavaWarmIsAsBare(t *testing.T) {
	ngtest.Slow(t)
	onEveryRelease(t, func(t *testing.T, w *javaWorld) {
		behaviours := append(harmless(), behaviour{"threads timer", 0}, behaviour{"threads stubborn", 0},
			behaviour{"threads taker", 0}, behaviour{"streams kept-drained", 0})
		for _, loss := range w.harmfulIfKept() {
			codes := map[string]int{"exit initialiser": 9, "exit initialiser-fails": 1}
			behaviours = append(behaviours, behaviour{loss[0], codes[loss[0]]})
		}
		if w.release == 21 {
			// Its flight recorder's MBean reads java.io.tmpdir once, which the probe may set. That rightly costs the worker.
			behaviours = slices.DeleteFunc(behaviours, func(b behaviour) bool { return strings.Contains(b.name, "bean") })
		}
		w.showTwice(behaviours)
		ngtest.Equal(t, w.warm("", w.probe("calls")...).Stdout, "1\n")
	})
}

func TestJavaKeptStateIsAsBare(t *testing.T) {
	ngtest.Slow(t)
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		w.keepState()
		w.showTwice(harmless())
		ngtest.Equal(t, w.warm("", w.probe("calls")...).Stdout, strconv.Itoa(2*len(harmless())+3)+"\n")
	})
}

func TestJavaWhatCannotBeResetCostsTheWorker(t *testing.T) {
	ngtest.Slow(t)
	onEveryRelease(t, func(t *testing.T, w *javaWorld) {
		losses := [][2]string{
			{"threads common-pool", "fork-join"},
			{"threads unstoppable", "would not end"},
			{"jdk failed-class", "JceSecurityManager failed to initialise"},
			{"jdk read-once", "sun.net.inetaddr.ttl"},
			{"jdk daemon-group", "thread group"},
		}
		w.prime(w.probe("nothing")...)
		if w.release >= 21 {
			w.warmAsBare("", w.probe("threads virtual-joined")...)
			losses = append(losses, [2]string{"threads virtual", "virtual thread"})
		}
		for _, loss := range losses {
			w.costsTheWorker(loss[1], w.probe(loss[0])...)
			w.untouched(loss[0])
		}
		// Each of them was replaced before the next call came.
		ngtest.Equal(t, ngtest.NotWarm(w.Counts("java")), 1)
		if w.release >= 21 {
			w.options = []string{"-Djdk.trackAllThreads=false"}
			w.prime(w.probe("nothing")...)
			w.costsTheWorker("virtual thread", w.probe("threads virtual")...)
		}
	})
}

func TestJavaHarmfulKeptStateCostsTheWorker(t *testing.T) {
	ngtest.Slow(t)
	onEachJDK(t, func(_ *testing.T, w *javaWorld) {
		w.keepState()
		w.prime(w.probe("nothing")...)
		for _, loss := range w.harmfulIfKept() {
			w.costsTheWorker(loss[1], w.probe(loss[0])...)
			w.untouched(loss[0])
		}
		// A reader is found also if it has seen the end, and its call loaded no class.
		w.warmAsBare(javaInput, w.probe("streams drained")...)
		w.costsTheWorker("reader of standard input", w.probe("streams kept-drained")...)
	})
}

func TestJavaCallLastsUntilItsLastThreadEnds(t *testing.T) {
	ngtest.Slow(t)
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		w.prime(w.probe("nothing")...)
		for range 3 {
			ngtest.Equal(t, w.warm("", w.probe("threads relay")...), ngtest.Result{Stdout: "last\n"})
		}
	})
}

// Such a thread is frozen in the host's own code, with whatever locks that holds.
func TestJavaCallEndsWhileAThreadSearchesTheClassPath(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	for range 10 {
		w.prime(w.probe("nothing")...)
		ngtest.Equal(t, w.warm("", w.probe("threads searching")...), ngtest.Result{})
	}
}

func TestJavaJarURLsAreNeverStale(t *testing.T) {
	ngtest.Slow(t)
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		w.prime(w.probe("nothing")...)
		for _, c := range [][2]string{{"one", "first"}, {"two", "second"}, {"two", "rebuilt in place"}} {
			w.Write("content/name", c[1])
			w.jar(c[0]+"/data.docx", "", "content")
			ngtest.Check(t, os.Chtimes(w.Path(c[0]+"/data.docx"), time.Unix(1, 0), time.Unix(1, 0)))
			ngtest.Equal(t, w.In(c[0]).warm("", w.probe("state jar-url")...), ngtest.Result{Stdout: c[1]})
			// This call waits until the worker has tidied up.
			w.warm("", w.probe("nothing")...)
		}
	})
}

func TestJavaChildOutlivesItsCall(t *testing.T) {
	w := servedJavaWorld(t)
	w.prime(w.probe("nothing")...)
	worker, _ := strconv.Atoi(strings.TrimSpace(w.warm("", w.probe("pid")...).Stdout))
	child, err := strconv.Atoi(strings.TrimSpace(w.warm("", w.probe("state child")...).Stdout))
	ngtest.Check(t, err)
	defer func() { _ = syscall.Kill(child, syscall.SIGKILL) }()
	ngtest.AwaitExit(t, worker)
	ngtest.Contains(t, w.Read(w.log), "child process")
	if ngtest.ProcessState(child) == "" {
		t.Error("the child ended with the worker")
	}
}

func TestJavaWorkerServesEveryCaller(t *testing.T) {
	ngtest.Slow(t)
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		w.prime(w.probe("nothing")...)
		for _, who := range []string{"one", "sub/tw\u00f6 dir"} {
			w.Write(who+"/name", who)
			w.Write(who+"/bin/tool", "#!/bin/sh\necho tool of "+who)
			caller := w.In(who, "WHO="+who+"\xff", "PWD="+w.Path(who), "OLDPWD=/"+who, "SHLVL="+who, "_="+who,
				"PATH="+w.Path(who+"/bin")+":"+w.Getenv("PATH"))
			ngtest.Contains(t, caller.warmAsBare("", w.probe("caller directory")...).Stdout, who+who)
			ngtest.Contains(t, caller.warmAsBare("", w.probe("caller environment")...).Stdout, "WHO="+who)
			ngtest.Contains(t, caller.warmAsBare("", w.probe("caller run tool")...).Stdout, "tool of "+who)
		}
		if got := w.warmAsBare("", w.probe("caller environment")...); strings.Contains(got.Stdout, "WHO") {
			t.Errorf("an earlier caller's variable stayed: %s", got.Stdout)
		}
		w.warmAsBare("", w.probe("caller args", "", "a b", "\u00e9\xff", "*", "@name", "-cp")...)
		for mask, want := range map[string]string{"077": "[OWNER_READ, OWNER_WRITE]\n", "237": "[OWNER_READ, GROUP_READ]\n"} {
			ngtest.Equal(t, w.Must("sh", slices.Concat([]string{"-c", "umask " + mask + `; ng "$@"`, "sh"}, w.probe("caller umask"))...), want)
		}
		ngtest.Equal(t, ngtest.NotWarm(w.Counts("java")), 1)

		// These the JVM fixes as it starts.
		for _, variable := range []string{"TZ=Asia/Tokyo", "LANG=C"} {
			other := w.In(".", variable)
			other.coldAsBare("no worker", w.probe("caller zone")...)
			other.warmAsBare("", w.probe("caller zone")...)
		}
	})
}

func TestJavaOverChunks(t *testing.T) {
	ngtest.Need(t, ngtest.StockClient)
	w := newJavaWorld(t, oldestJVM(t))
	w.ServeTCP()
	input := strings.Repeat("0123456789abcdef", 1<<16)
	ngtest.Equal(t, w.Feed(input, "ng", w.probe("streams copy")...) == ngtest.Result{Stdout: input}, true)
	ngtest.Equal(t, w.warm(input, w.probe("streams child")...) == ngtest.Result{Stdout: input + "0\n", Stderr: "from a child\n", Code: 0}, true)
	ngtest.Equal(t, w.Feed(javaInput, ngtest.StockClient, w.probe("streams descriptors")...), ngtest.Result{Stdout: javaInput, Stderr: "!", Code: 0})
	ngtest.Equal(t, w.Run(ngtest.StockClient, w.probe("exit hook-exit")...), ngtest.Result{Stdout: "hook\n", Stderr: "", Code: 2})
	ngtest.Equal(t, w.Counts("java").Warm, 3)
}

// A thread that was left reading must not take what the caller's next command is to read.
func TestJavaLetsGoOfStdin(t *testing.T) {
	w := servedJavaWorld(t)
	w.prime(w.probe("nothing")...)
	worker := w.worker()
	theirs, ours, err := os.Pipe()
	ngtest.Check(t, err)
	defer theirs.Close()
	cmd := w.Command("ng", w.probe("streams reader-left")...)
	cmd.Stdin = theirs
	ngtest.Equal(t, w.Start(cmd)(), ngtest.Result{})
	_, err = ours.WriteString("later")
	ngtest.Check(t, err)
	ngtest.Check(t, ours.Close())
	ngtest.Equal(t, w.worker(), worker)
	left, _ := io.ReadAll(theirs)
	ngtest.Equal(t, string(left), "later")
}

// startWaiting starts a command whose first line of output is "waiting", and returns when it has come.
func (w *javaWorld) startWaiting(words ...string) (process *os.Process, wait func() ngtest.Result) {
	w.T.Helper()
	ours, theirs, err := os.Pipe()
	ngtest.Check(w.T, err)
	cmd := w.Command(words[0], words[1:]...)
	// In a group of its own, as a shell's job is, it can be stopped.
	cmd.Stdout, cmd.SysProcAttr.Setpgid = theirs, true
	ended := w.Start(cmd)
	ngtest.Check(w.T, theirs.Close())
	output := bufio.NewReader(ours)
	if line, _ := output.ReadString('\n'); line != "waiting\n" {
		w.T.Fatalf("%q printed %q: %+v", words, line, ended())
	}
	return cmd.Process, func() ngtest.Result {
		defer ours.Close()
		got := ended()
		rest, _ := io.ReadAll(output)
		got.Stdout = string(rest)
		return got
	}
}

// busyJavaWorker returns the process of the one worker that has a call.
func (w *javaWorld) busyJavaWorker() int {
	w.T.Helper()
	for _, worker := range w.Status().Workers {
		if worker.Busy {
			return worker.PID
		}
	}
	w.T.Fatal("no worker is busy")
	return 0
}

func TestJavaSignals(t *testing.T) {
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		for i, sig := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
			w.prime(w.probe("nothing")...)
			client, wait := w.startWaiting(append([]string{"ng"}, w.probe("exit wait")...)...)
			ngtest.Check(t, client.Signal(sig))
			ngtest.Equal(t, wait(), ngtest.Result{Stdout: "hook\n", Stderr: "", Code: 128 + int(sig)})
			ngtest.Equal(t, w.Counts("java").Warm, i+1)
		}
	})
}

// Threads run on for a moment after the JVM has closed its tool interface, which the host uses as it looks a method up.
func TestJavaSignalThrowsNothingIntoTheTool(t *testing.T) {
	ngtest.Slow(t)
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		w.javac("classes", "Main", `static void lookUp() {
				var type = java.lang.invoke.MethodType.methodType(void.class);
				while (true) {
					try { java.lang.invoke.MethodHandles.lookup().findStatic(Main.class, "lookUp", type); }
					catch (Exception e) { System.err.print('!'); }
				}
			}
			public static void main(String[] args) throws Exception {
				if (args.length == 0) return;
				for (int i = 0; i < 4; i++) new Thread(Main::lookUp).start();
				Thread.sleep(200);
				System.out.println("waiting");
			}`)
		for range 5 {
			w.awaitWarm("java", "-cp", "classes", "Main")
			before := w.Counts("java").Warm
			client, wait := w.startWaiting("ng", "java", "-cp", "classes", "Main", "loop")
			ngtest.Check(t, client.Signal(syscall.SIGINT))
			ngtest.Equal(t, wait(), ngtest.Result{Code: 130})
			ngtest.Equal(t, w.Counts("java").Warm, before+1)
		}
	})
}

func TestJavaOnATerminal(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	w.prime(w.probe("nothing")...)
	ngtest.Equal(t, w.warmAsBare("", w.probe("streams console")...).Stdout, "false\n")
	for range 3 {
		terminal, line, err := pty.Open()
		ngtest.Check(t, err)
		cmd := w.Command("ng", w.probe("streams console")...)
		cmd.Stdin, cmd.Stdout = line, line
		wait := w.Start(cmd)
		screen := bufio.NewReader(terminal)
		_, err = screen.ReadString('?')
		ngtest.Check(t, err)
		_, err = terminal.WriteString("me\n")
		ngtest.Check(t, err)
		ngtest.Equal(t, wait(), ngtest.Result{})
		ngtest.Check(t, line.Close())
		rest, _ := io.ReadAll(screen)
		ngtest.Contains(t, string(rest), "true")
		ngtest.Check(t, terminal.Close())
	}
	ngtest.Equal(t, w.Counts("java").Warm, 3)
}
