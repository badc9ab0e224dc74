package ngtest

import (
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"
)

// leastRounds gives slow contenders a median too.
const leastRounds = 5

// A Contender is one way of doing a benchmark's work. It returns how long one go took.
type Contender struct {
	Name string
	Run  func() time.Duration
}

// Race lets the contenders take turns for as long as the benchmark runs, and reports the
// median time of each and its ratio to the first, which is ours. It returns the medians.
func Race(b *testing.B, contenders ...Contender) []time.Duration {
	b.Helper()
	if Raced {
		b.Skip("times under the race detector mean nothing")
	}
	times := make([][]time.Duration, len(contenders))
	round := func() {
		for i, c := range contenders {
			times[i] = append(times[i], c.Run())
		}
	}
	for b.Loop() {
		round()
	}
	for len(times[0]) < leastRounds {
		round()
	}
	medians := make([]time.Duration, len(contenders))
	for i, c := range contenders {
		slices.Sort(times[i])
		medians[i] = times[i][len(times[i])/2]
		b.ReportMetric(medians[i].Seconds()*1000, c.Name+"-ms")
		if i > 0 {
			b.ReportMetric(float64(medians[i])/float64(medians[0]), c.Name+"/"+contenders[0].Name)
		}
	}
	b.ReportMetric(0, "ns/op")
	return medians
}

// Timed is a contender that runs a whole process, which must exit with code. Its
// output goes to a file, since some tools do less for /dev/null.
func (w *World) Timed(name string, code int, words ...string) Contender {
	prepared := w.Command(words[0], words[1:]...)
	return Contender{name, func() time.Duration {
		output, err := os.Create(w.Root + "/timed.out")
		Check(w.T, err)
		defer output.Close()
		cmd := &exec.Cmd{
			Path: prepared.Path, Args: prepared.Args, Dir: prepared.Dir, Env: prepared.Env,
			SysProcAttr: prepared.SysProcAttr, Stdout: output, Stderr: output,
		}
		start := time.Now()
		err = cmd.Run()
		took := time.Since(start)
		if cmd.ProcessState.ExitCode() != code {
			w.T.Fatalf("%q: %v\n%.2000s", words, err, w.Read(output.Name()))
		}
		return took
	}}
}

// Warmed runs a contender a number of times before it is measured.
func Warmed(c Contender, times int) Contender {
	for range times {
		c.Run()
	}
	return c
}
