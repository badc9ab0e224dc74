package hosttest

import (
	"slices"
	"strings"
	"syscall"
	"testing"

	"nailgun/internal/ngtest"
	"nailgun/internal/pathname"
	"nailgun/internal/procfs"
)

// Run holds a runtime to the contract, as an ordinary user whose ng is given no address.
func Run(t *testing.T, subject Subject) {
	w := ngtest.NewUserWorld(t)
	w.ServePerUser("--always-warm")
	p := probe{World: w, subject: subject, dir: w.Mkdir(w.Root + "/probe")}
	p.command = subject.Install(w, p.dir, "first")
	for _, clause := range []struct {
		name string
		test func(p probe)
	}{
		{"streams", testStreams}, {"context", testContext}, {"exit", testExit}, {"descriptors", testDescriptors},
		{"terminal", testTerminal}, {"signals", testSignals}, {"killed worker", testKilledWorker},
		{"stopped worker", testStoppedWorker}, {"OOM score", testOOMScore},
		{"staleness", testStaleness}, {"confinement", testConfinement},
	} {
		t.Run(clause.name, func(t *testing.T) {
			view := p
			view.World = w.In(w.Mkdir(clause.name))
			view.T = t
			clause.test(view)
		})
	}
}

func testStreams(p probe) {
	p.Write("input", ngtest.RandomBytes(1<<20))
	ngtest.Equal(p.T, p.warmAsBare("PROBE copy <input | cmp - input"), ngtest.Result{Stderr: "done\n"})
	ngtest.Equal(p.T, p.warmAsBare("echo in | PROBE copy >both 2>&1; cat both").Stdout, "in\ndone\n")
	// Its input comes only once the end of its output has been seen.
	p.Must("mkfifo", "loop")
	ngtest.Equal(p.T, p.warmAsBare("PROBE close <loop | { exec 3>loop; cat; echo seen >&3; }").Stderr, "seen\n")
	// What the program does not read is left for the next command.
	ngtest.Equal(p.T, p.warmAsBare("echo left | { PROBE exit 0; cat; }").Stdout, "left\n")
}

func testContext(p probe) {
	for _, who := range []string{"one", "two"} {
		p.Mkdir(who)
		got := p.warmAsBare("cd " + who + "; umask 027; WHO=" + who + ` PROBE run sh -c 'pwd -P; umask; echo "$WHO" "$0"' ''`)
		ngtest.Equal(p.T, got.Stdout, p.Path(who)+"\n0027\n"+who+" \n")
	}
}

func testExit(p probe) {
	ngtest.Equal(p.T, p.warmAsBare("PROBE exit 0").Code, 0)
	ngtest.Equal(p.T, p.warmAsBare("PROBE exit 201").Code, 201)
	ngtest.Fails(p.T, p.warmAsBare("PROBE fail"), 1, "on purpose")
}

func testDescriptors(p probe) {
	for _, text := range []string{"one", "two"} {
		ngtest.Equal(p.T, p.warmAsBare("echo "+text+" | PROBE read /dev/fd/7 7<&0 </dev/null").Stdout, text+"\n")
	}
	// A worker that kept the descriptor would keep cat waiting.
	p.warmAsBare("PROBE exit 0 7>&1 >/dev/null | cat")
}

func testTerminal(p probe) {
	console := p.OpenConsole()
	p.untilWarm(func() {
		console.Send(p.line("ng ", `PROBE run sh -c 'stty size; printf "name? " >/dev/tty; read name </dev/tty; echo "hello $name"'`) + "\n")
		console.Expect("33 101", "name? ")
		console.Send("you\n")
		console.Expect("hello you", ngtest.ShellPrompt)
	})
}

func testSignals(p probe) {
	for _, sig := range []syscall.Signal{syscall.SIGTERM, syscall.SIGHUP} {
		interrupted := func(prefix ...string) ngtest.Result {
			process, wait := p.startWaiting(prefix...)
			ngtest.Check(p.T, process.Signal(sig))
			return wait()
		}
		want := interrupted()
		p.warmAsBare("PROBE exit 0")
		p.expectWarm(func() { ngtest.Equal(p.T, interrupted("ng"), want) })
	}
}

func testKilledWorker(p probe) {
	p.warmAsBare("PROBE exit 0")
	_, wait := p.startWaiting("ng")
	p.signalWorkers(syscall.SIGKILL)
	if got := wait(); p.subject.IsTheProgram {
		ngtest.Equal(p.T, got, ngtest.Result{Code: -int(syscall.SIGKILL)})
	} else if got.Code == 0 || !strings.Contains(got.Stderr, p.subject.Runtime+" worker") {
		p.T.Errorf("the caller was not told: %+v", got)
	}
	ngtest.Equal(p.T, p.Read("runs"), "x")

	// Between calls it costs none.
	p.warmAsBare("PROBE exit 0")
	p.signalWorkers(syscall.SIGKILL)
	ngtest.Equal(p.T, p.sameAsBare("PROBE exit 3").Code, 3)
}

func testStoppedWorker(p probe) {
	p.warmAsBare("PROBE exit 0")
	p.signalWorkers(syscall.SIGSTOP)
	// cat sees the end only if the stopped worker no longer has the descriptors that it was sent.
	ngtest.Equal(p.T, p.Must("sh", "-c", p.line("ng ", "PROBE run sh -c 'echo x >>runs; echo ran' | cat")), "ran\n")
	p.signalWorkers(syscall.SIGCONT)
	p.warmAsBare("PROBE exit 0")
	ngtest.Equal(p.T, p.Read("runs"), "x\n")

	// A signal ends the call, whether the worker was stopped before its beginning or after.
	p.signalWorkers(syscall.SIGSTOP)
	cmd := p.Command("ng", append(slices.Clone(p.command), "wait")...)
	wait := p.Start(cmd)
	ngtest.Eventually(p.T, "the call has arrived", func() bool { return p.Counts(p.command[0]).Running > 0 || p.Read("runs") != "x\n" })
	ngtest.Check(p.T, cmd.Process.Signal(syscall.SIGTERM))
	p.expectTerminated(wait())
	p.signalWorkers(syscall.SIGCONT)

	p.warmAsBare("PROBE exit 0")
	client, wait := p.startWaiting("ng")
	p.signalWorkers(syscall.SIGSTOP)
	ngtest.Check(p.T, client.Signal(syscall.SIGTERM))
	p.expectTerminated(wait())
	p.signalWorkers(syscall.SIGCONT)
}

func testOOMScore(p probe) {
	for _, score := range []string{"500", "300"} {
		line := "echo " + score + " >/proc/self/oom_score_adj; PROBE run cat /proc/self/oom_score_adj"
		ngtest.Equal(p.T, p.warmAsBare(line).Stdout, score+"\n")
		ngtest.Eventually(p.T, "each idle process is the first to be killed", func() bool {
			return !slices.ContainsFunc(p.workerProcesses(), func(pid int) bool { return procfs.Of(pid).OOMScore() != 1000 })
		})
	}
}

func testStaleness(p probe) {
	ngtest.Equal(p.T, p.warmAsBare("PROBE version").Stdout, "first\n")
	p.subject.Install(p.World, p.dir, "other")
	ngtest.Equal(p.T, p.sameAsBare("PROBE version").Stdout, "other\n")
	ngtest.Equal(p.T, p.warmAsBare("PROBE version").Stdout, "other\n")
}

func testConfinement(p probe) {
	ngtest.NeedSandbox(p.T)
	secret := p.Write("../secret", "hidden")
	p.Write("granted", "shown")
	// The unconfined worker that this leaves must not be given the confined calls.
	ngtest.Equal(p.T, p.warmAsBare("PROBE read "+pathname.Quote(secret)).Stdout, "hidden")
	p.Must("nailgun", slices.Concat([]string{"add", "boxed", "--no-link", "--ro", ".", "--ro", p.dir, "--"}, p.command)...)
	p.untilWarm(func() { ngtest.Equal(p.T, p.Run("ng", "boxed", "read", "granted"), ngtest.Result{Stdout: "shown"}) })
	p.untilWarm(func() {
		if got := p.Run("ng", "boxed", "read", secret); got.Code == 0 || got.Stdout != "" {
			p.T.Errorf("a confined call read beyond its grants: %+v", got)
		}
	})
}
