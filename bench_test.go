package main

import (
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"
)

// leastRounds gives slow contenders a median too.
const leastRounds = 5

// A contender is one way of doing a benchmark's work. It returns how long one go took.
type contender struct {
	name string
	run  func() time.Duration
}

// race lets the contenders take turns for as long as the benchmark runs, and reports the
// median time of each and its ratio to the first, which is ours. It returns the medians.
func race(b *testing.B, contenders ...contender) []time.Duration {
	b.Helper()
	if raced {
		b.Skip("times under the race detector mean nothing")
	}
	times := make([][]time.Duration, len(contenders))
	round := func() {
		for i, c := range contenders {
			times[i] = append(times[i], c.run())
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
		b.ReportMetric(medians[i].Seconds()*1000, c.name+"-ms")
		if i > 0 {
			b.ReportMetric(float64(medians[i])/float64(medians[0]), c.name+"/"+contenders[0].name)
		}
	}
	b.ReportMetric(0, "ns/op")
	return medians
}

// timed is a contender that runs a whole process, which must exit with code. Its
// output goes to a file, since some tools do less for /dev/null.
func (w *world) timed(name string, code int, words ...string) contender {
	prepared := w.command(words[0], words[1:]...)
	return contender{name, func() time.Duration {
		output, err := os.Create(w.root + "/timed.out")
		check(w.t, err)
		defer output.Close()
		cmd := &exec.Cmd{
			Path: prepared.Path, Args: prepared.Args, Dir: prepared.Dir, Env: prepared.Env,
			SysProcAttr: prepared.SysProcAttr, Stdout: output, Stderr: output,
		}
		start := time.Now()
		err = cmd.Run()
		took := time.Since(start)
		if cmd.ProcessState.ExitCode() != code {
			w.t.Fatalf("%q: %v\n%.2000s", words, err, w.read(output.Name()))
		}
		return took
	}}
}

// warmed runs a contender a number of times before it is measured.
func warmed(c contender, times int) contender {
	for range times {
		c.run()
	}
	return c
}
