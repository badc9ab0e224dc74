package node_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
	"nailgun/nails"
)

func TestMain(m *testing.M) { ngtest.Main(m) }

// testedNodes lists the system's Node, and those in $NAILGUN_TEST_NODES, which colons separate.
func testedNodes(t testing.TB) []string {
	ngtest.Need(t, "node")
	return append([]string{ngtest.LookPath(ngtest.SystemPath, "node")}, filepath.SplitList(os.Getenv("NAILGUN_TEST_NODES"))...)
}

// A world has a server, an ng without an address, and one release of Node first on PATH.
type world struct{ *ngtest.World }

func newWorld(t testing.TB, node string) world {
	w := ngtest.NewWorld(t) // Another user may not be able to reach this Node.
	w.Setenv("PATH", filepath.Dir(node)+":"+w.Getenv("PATH"))
	w.ServePerUser("--always-warm") // The tests keep the machine busy.
	return world{w}
}

// onEachNode runs a test once for each major release among testedNodes.
func onEachNode(t *testing.T, test func(t *testing.T, node string)) {
	seen := map[string]bool{}
	for _, node := range testedNodes(t) {
		output, err := exec.Command(node, "--version").Output()
		ngtest.Check(t, err)
		version := strings.Trim(string(output), "v\n")
		major, _, _ := strings.Cut(version, ".")
		if seen[major] {
			continue
		}
		seen[major] = true
		t.Run(version, func(t *testing.T) {
			t.Parallel()
			t.Attr("runtime", "Node.js "+version)
			test(t, node)
		})
	}
}

func (w world) warmCalls() (sum int) {
	for _, counts := range w.Status().Nails {
		sum += counts.Warm
	}
	return sum
}

// awaitStock waits until there are workers, and none of them is starting or has a call.
func (w world) awaitStock() {
	w.T.Helper()
	ngtest.Eventually(w.T, "a worker is ready", func() bool {
		workers := w.Status().Workers
		return len(workers) > 0 && !slices.ContainsFunc(workers, func(worker nails.WorkerStatus) bool { return worker.Busy })
	})
}

// untilWarm repeats a call until it has been warm.
func (w world) untilWarm(call func()) {
	w.T.Helper()
	before := w.warmCalls()
	ngtest.Eventually(w.T, "a call is warm", func() bool {
		call()
		if w.T.Failed() || w.warmCalls() > before {
			return true
		}
		for _, counts := range w.Status().Nails {
			if strings.Contains(counts.Reason, "lacks") || strings.Contains(counts.Reason, "could start") {
				w.T.Fatal(counts.Reason)
			}
		}
		return false
	})
	w.awaitStock()
}

// warmAsBare expects a shell's command line to show the same whether NG stands for nothing or for ng. It
// compares two warm calls: one that may have to compile its modules, and one that gets what that has learnt.
func (w world) warmAsBare(line string) ngtest.Result {
	w.T.Helper()
	want := w.Run("sh", "-c", strings.ReplaceAll(line, "NG", ""))
	for range 2 {
		w.untilWarm(func() {
			if got := w.Run("sh", "-c", strings.ReplaceAll(line, "NG", "ng")); got != want {
				w.T.Errorf("%s\n got %+v\nwant %+v", line, got, want)
			}
		})
	}
	return want
}
