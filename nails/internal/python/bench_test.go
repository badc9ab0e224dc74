package python_test

import (
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"nailgun/internal/ngtest"
)

// pyTools are the benchmarked command lines.
func pyTools(w *ngtest.World) [][]string {
	w.Write("a.py", "\"\"\"A small module.\"\"\"\n\n\ndef add(left, right):\n    \"\"\"Adds.\"\"\"\n    return left + right\n")
	w.Write("a.yaml", "---\nname: small\nitems:\n  - 1\n  - 2\n")
	// With --diff, black does not skip a file that it has seen before.
	return [][]string{{"black", "--diff", "a.py"}, {"yamllint", "a.yaml"}, {"pylint", "a.py"}}
}

// pySettled waits until the server has no worker in the making, which would slow the next contender.
func pySettled(w *ngtest.World) {
	ngtest.Eventually(w.T, "the workers are idle", func() bool {
		workers := w.Status().Workers
		for _, worker := range workers {
			if worker.Busy {
				return false
			}
		}
		return len(workers) > 0
	})
}

func BenchmarkPythonWarm(b *testing.B) {
	w := ngtest.NewWorld(b)
	w.Serve()
	for _, words := range pyTools(w) {
		b.Run(words[0], func(b *testing.B) {
			ngtest.Need(b, words[0])
			ours := ngtest.Warmed(w.Timed("ng", 0, append([]string{"ng"}, words...)...), 1)
			pySettled(w)
			ngtest.Warmed(ours, 4)
			ngtest.Race(b, ours, w.Timed("bare", 0, words...))
		})
	}
}

// BenchmarkPythonFirstCall times calls that the server has never seen the like of, once the host is cached.
func BenchmarkPythonFirstCall(b *testing.B) {
	w := ngtest.NewWorld(b)
	w.Serve()
	calls := 0
	for _, words := range pyTools(w) {
		b.Run(words[0], func(b *testing.B) {
			ngtest.Need(b, words[0])
			first := ngtest.Contender{Name: "first", Run: func() time.Duration {
				calls++ // A variable that Python might read makes it another tool to the server.
				call := w.In(".", "PYTHON_CALL="+strconv.Itoa(calls)).Timed("", 0, append([]string{"ng"}, words...)...)
				took := call.Run()
				pySettled(w)
				return took
			}}
			times := ngtest.Race(b, ngtest.Warmed(first, 2), w.Timed("bare", 0, words...))
			b.ReportMetric(float64(times[0])/float64(times[1]), "first/bare")
		})
	}
}

func BenchmarkPythonMercurial(b *testing.B) {
	ngtest.Need(b, "hg", "chg")
	w := ngtest.NewWorld(b)
	w.Serve()
	w.Must("hg", "init")
	w.Write("a", "text\n")
	w.Must("hg", "commit", "--addremove", "--user", "me", "--message", "first")
	w.Write("a", "changed\n")

	// The server that chg starts runs this, and so tells its id.
	w.Setenv("CHGHG", w.Write(w.Root+"/hg", "#!/bin/sh\nexec hg \"$@\" --pid-file "+w.Root+"/chg.pid\n"))
	w.Setenv("CHGSOCKNAME", w.Root+"/run/chg")
	b.Cleanup(func() {
		text, _ := os.ReadFile(w.Root + "/chg.pid")
		for _, field := range strings.Fields(string(text)) {
			if pid, err := strconv.Atoi(field); err == nil && syscall.Kill(pid, syscall.SIGTERM) == nil {
				ngtest.AwaitExit(b, pid)
			}
		}
	})
	ours, theirs := ngtest.Warmed(w.Timed("ng", 0, "ng", "hg", "status"), 5), ngtest.Warmed(w.Timed("chg", 0, "chg", "status"), 5)
	w.AwaitPID(w.Root + "/chg.pid")
	pySettled(w)
	ngtest.Race(b, ours, theirs, w.Timed("bare", 0, "hg", "status"))
}
