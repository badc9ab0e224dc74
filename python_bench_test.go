package main

import (
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// pyTools are the benchmarked command lines.
func pyTools(w *world) [][]string {
	w.write("a.py", "\"\"\"A small module.\"\"\"\n\n\ndef add(left, right):\n    \"\"\"Adds.\"\"\"\n    return left + right\n")
	w.write("a.yaml", "---\nname: small\nitems:\n  - 1\n  - 2\n")
	// With --diff, black does not skip a file that it has seen before.
	return [][]string{{"black", "--diff", "a.py"}, {"yamllint", "a.yaml"}, {"pylint", "a.py"}}
}

// pySettled waits until the server has no worker in the making, which would slow the next contender.
func pySettled(w *world) {
	eventually(w.t, "the workers are idle", func() bool {
		workers := w.status().Workers
		for _, worker := range workers {
			if worker.Busy {
				return false
			}
		}
		return len(workers) > 0
	})
}

func BenchmarkPythonWarm(b *testing.B) {
	w := newWorld(b)
	w.serve()
	for _, words := range pyTools(w) {
		b.Run(words[0], func(b *testing.B) {
			need(b, words[0])
			ours := warmed(w.timed("ng", 0, append([]string{"ng"}, words...)...), 5)
			pySettled(w)
			race(b, ours, w.timed("bare", 0, words...))
		})
	}
}

// BenchmarkPythonFirstCall times calls that the server has never seen the like of, once the host is cached.
func BenchmarkPythonFirstCall(b *testing.B) {
	w := newWorld(b)
	w.serve()
	calls := 0
	for _, words := range pyTools(w) {
		b.Run(words[0], func(b *testing.B) {
			need(b, words[0])
			first := contender{"first", func() time.Duration {
				calls++ // A variable that Python might read makes it another tool to the server.
				call := w.in(".", "PYTHON_CALL="+strconv.Itoa(calls)).timed("", 0, append([]string{"ng"}, words...)...)
				took := call.run()
				call.run() // This waits for the worker, whose making must not slow the next contender.
				pySettled(w)
				return took
			}}
			times := race(b, warmed(first, 1), w.timed("bare", 0, words...))
			b.ReportMetric(float64(times[0])/float64(times[1]), "first/bare")
		})
	}
}

func BenchmarkPythonMercurial(b *testing.B) {
	need(b, "hg", "chg")
	w := newWorld(b)
	w.serve()
	w.must("hg", "init")
	w.write("a", "text\n")
	w.must("hg", "commit", "--addremove", "--user", "me", "--message", "first")
	w.write("a", "changed\n")

	// The server that chg starts runs this, and so tells its id.
	w.setenv("CHGHG", w.write(w.root+"/hg", "#!/bin/sh\nexec hg \"$@\" --pid-file "+w.root+"/chg.pid\n"))
	w.setenv("CHGSOCKNAME", w.root+"/run/chg")
	b.Cleanup(func() {
		text, _ := os.ReadFile(w.root + "/chg.pid")
		for _, field := range strings.Fields(string(text)) {
			if pid, err := strconv.Atoi(field); err == nil && syscall.Kill(pid, syscall.SIGTERM) == nil {
				awaitExit(b, pid)
			}
		}
	})
	ours, theirs := warmed(w.timed("ng", 0, "ng", "hg", "status"), 5), warmed(w.timed("chg", 0, "chg", "status"), 5)
	w.awaitPID(w.root + "/chg.pid")
	pySettled(w)
	race(b, ours, theirs, w.timed("bare", 0, "hg", "status"))
}
