package hosttest

import (
	"bufio"
	"io"
	"os"
	"slices"
	"strings"
	"syscall"

	"nailgun/internal/ngtest"
	"nailgun/internal/pathname"
	"nailgun/internal/procfs"
	"nailgun/nails"
)

// A probe is a subject's probe, installed in a world that has a server.
type probe struct {
	*ngtest.World
	subject Subject
	dir     string   // where it is installed
	command []string // what runs it
}

// line puts a prefix and the probe's command in the place of PROBE in a shell's command line.
func (p probe) line(prefix, text string) string {
	return strings.ReplaceAll(text, "PROBE", prefix+pathname.QuoteAll(p.command))
}

// sameAsBare expects a command line to show the same with and without ng, and returns that.
func (p probe) sameAsBare(text string) ngtest.Result {
	p.T.Helper()
	want := p.Run("sh", "-c", p.line("", text))
	ngtest.Equal(p.T, p.Run("sh", "-c", p.line("ng ", text)), want)
	return want
}

// warmAsBare repeats sameAsBare until the call is a warm one.
func (p probe) warmAsBare(text string) (want ngtest.Result) {
	p.T.Helper()
	p.untilWarm(func() { want = p.sameAsBare(text) })
	return want
}

// isWarm makes a call, and reports whether it found a worker.
func (p probe) isWarm(call func()) bool {
	warmCalls := func() (sum int) {
		for _, counts := range p.Status().Nails {
			sum += counts.Warm
		}
		return sum
	}
	before := warmCalls()
	call()
	return warmCalls() > before
}

// untilWarm repeats a call until it finds a worker. A runtime may take a few calls to have one.
func (p probe) untilWarm(call func()) {
	p.T.Helper()
	ngtest.Eventually(p.T, "a call is warm", func() bool { return p.isWarm(call) || p.T.Failed() })
	// The call may have used its worker up. The clauses count on one that is ready.
	ngtest.Eventually(p.T, "a worker is idle, and none is starting", func() bool {
		workers := p.Status().Workers
		return p.T.Failed() || len(workers) > 0 && !slices.ContainsFunc(workers, func(w nails.WorkerStatus) bool { return w.Busy })
	})
}

func (p probe) expectWarm(call func()) {
	p.T.Helper()
	if !p.isWarm(call) {
		p.T.Errorf("the call was cold: %+v", p.Status().Nails)
	}
}

// startWaiting starts the probe behind a prefix, and returns once it sleeps.
func (p probe) startWaiting(prefix ...string) (process *os.Process, wait func() ngtest.Result) {
	p.T.Helper()
	ours, theirs, err := os.Pipe()
	ngtest.Check(p.T, err)
	words := slices.Concat(prefix, p.command, []string{"wait"})
	cmd := p.Command(words[0], words[1:]...)
	cmd.Stdout = theirs
	ended := p.Start(cmd)
	ngtest.Check(p.T, theirs.Close())
	output := bufio.NewReader(ours)
	if line, _ := output.ReadString('\n'); line != "waiting\n" {
		p.T.Fatalf("%q printed %q: %+v", words, line, ended())
	}
	return cmd.Process, func() ngtest.Result {
		defer ours.Close()
		got := ended()
		rest, _ := io.ReadAll(output)
		got.Stdout = string(rest)
		return got
	}
}

// expectTerminated expects a call to have ended as a program does that SIGTERM kills, or whose runtime exits on it.
func (p probe) expectTerminated(got ngtest.Result) {
	p.T.Helper()
	if got.Code != -int(syscall.SIGTERM) && got.Code != 128+int(syscall.SIGTERM) {
		p.T.Errorf("after SIGTERM: %+v", got)
	}
}

// workerProcesses lists the workers' hosts, and all living processes below them.
func (p probe) workerProcesses() (pids []int) {
	for _, worker := range p.Status().Workers {
		pids = append(pids, worker.PID)
	}
	for i := 0; i < len(pids); i++ {
		pids = append(pids, procfs.Of(pids[i]).Children()...)
	}
	return slices.DeleteFunc(pids, func(pid int) bool { return ngtest.ProcessState(pid) == "" })
}

func (p probe) signalWorkers(sig syscall.Signal) {
	for _, worker := range p.Status().Workers {
		_ = syscall.Kill(worker.PID, sig) // One that was retired may have gone.
	}
}
