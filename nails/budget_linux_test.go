package nails_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
	"nailgun/internal/procfs"
)

const mebibyte = 1 << 20

// writeTools writes Python tools that each import a library which takes some MiB, and returns their paths.
func writeTools(w *ngtest.World, count, mebibytes int) (tools []string) {
	ngtest.Need(w.T, "/usr/bin/python3")
	w.Setenv("PYTHONDONTWRITEBYTECODE", "1")
	// With the imports first, a worker could keep a snapshot that lacks the data, and so always fit.
	w.Write("large.py", fmt.Sprintf("DATA = b'x' * (%d << 20)\nimport argparse, decimal, json\n", mebibytes))
	for i := range count {
		tools = append(tools, w.Write(fmt.Sprint("tool", i), "#!/usr/bin/python3\nimport large\nprint(len(large.DATA) >> 20)\n"))
	}
	return tools
}

func skipIfRaced(t *testing.T) {
	if ngtest.Raced {
		t.Skip("under the race detector, the server alone takes most of a small budget")
	}
}

// keptBytes measures servers and all below them, without asking them.
func keptBytes(servers ...int) (bytes int64) {
	for _, pid := range servers {
		bytes += procfs.Fields(procfs.Of(pid).Read("smaps_rollup")).Bytes("Pss") + keptBytes(procfs.Of(pid).Children()...)
	}
	return bytes
}

func awaitWithin(w *ngtest.World, mebibytes int64, servers ...int) {
	w.T.Helper()
	ngtest.Eventually(w.T, fmt.Sprint("at most ", mebibytes, " MiB are kept"), func() bool { return keptBytes(servers...) <= mebibytes*mebibyte })
}

// round calls each tool once, and returns how many of the calls were warm.
func round(w *ngtest.World, tools []string, afterEach func()) (warm int) {
	w.T.Helper()
	warmCalls := func() (sum int) {
		for _, counts := range w.Status().Nails {
			sum += counts.Warm
		}
		return sum
	}
	before := warmCalls()
	for _, tool := range tools {
		w.Must("ng", tool)
		afterEach()
	}
	return warmCalls() - before
}

func TestManySmallToolsAllStayWarm(t *testing.T) {
	ngtest.Slow(t)
	w := ngtest.NewUserWorld(t)
	w.ServePerUser()
	tools := writeTools(w, 20, 0)
	round(w, tools, func() {})
	ngtest.Eventually(t, "each has a worker", func() bool { return len(w.Status().Workers) == len(tools) })
	if warm := round(w, tools, func() {}); warm < 18 {
		t.Errorf("%d calls were warm: %+v", warm, w.Status().Nails)
	}
}

func TestARotationBeyondTheBudgetStaysPartlyWarm(t *testing.T) {
	ngtest.Slow(t)
	skipIfRaced(t)
	w := ngtest.NewUserWorld(t)
	w.Setenv("NAILGUN_MEMORY", "250M")
	server := w.ServePerUser()
	tools, warm := writeTools(w, 6, 50), 0
	for range 4 {
		warm = round(w, tools, func() { awaitWithin(w, 250, server.PID) })
	}
	status := w.Status()
	if warm < 2 || warm == len(tools) || status.BudgetBytes != 250*mebibyte {
		t.Errorf("%d calls of the last round were warm: %+v", warm, status)
	}
	ngtest.Eventually(t, "the status tells the true use", func() bool {
		said, measured := w.Status().MemoryBytes, keptBytes(server.PID)
		return max(said-measured, measured-said) < measured/10
	})
	text := w.In(".", "NAILGUN_MEMORY=1G").Must("nailgun", "status")
	ngtest.Contains(t, text, "of a budget of 250 MiB", "memory budget", "the server's memory is 250M, but yours is 1G")
	ngtest.Equal(t, strings.Contains(w.Must("nailgun", "status"), "but yours"), false)
}

func TestServersShareOneBudget(t *testing.T) {
	ngtest.Slow(t)
	skipIfRaced(t)
	w := ngtest.NewUserWorld(t)
	w.Write(w.Getenv("XDG_CONFIG_HOME")+"/nailgun/settings.toml", "memory = '200M'\n")
	tools := writeTools(w, 2, 50)
	var servers []int
	for i := range 3 {
		view := w.In(".", fmt.Sprint("NAILGUN_SERVER=local:", w.Root, "/socket", i))
		servers = append(servers, view.Serve().PID)
		ngtest.Eventually(t, "the server has kept a worker, or has had no room for one", func() bool {
			round(view, tools, func() {})
			status := view.Status()
			return status.MemoryBytes > 100*mebibyte || strings.Contains(fmt.Sprint(status.Nails), "memory budget")
		})
	}
	awaitWithin(w, 200, servers...)
	if kept := keptBytes(servers...); kept < 50*mebibyte {
		t.Errorf("only %d bytes are kept", kept)
	}
}

// limitedCgroup makes a cgroup below the test's own, and returns a shell command that enters it.
func limitedCgroup(t *testing.T, mebibytes int) (enter string) {
	for line := range strings.Lines(procfs.Self.Read("cgroup")) {
		parts := strings.SplitN(strings.TrimSpace(line), ":", 3)
		limit, known := map[string]string{"memory": "memory.limit_in_bytes", "": "memory.max"}[parts[1]]
		if !known {
			continue
		}
		dir := filepath.Join("/sys/fs/cgroup", parts[1], parts[2], fmt.Sprint("nailgun-test-", os.Getpid()))
		if _, err := os.Stat(filepath.Dir(dir) + "/cgroup.procs"); err != nil || os.Mkdir(dir, 0o755) != nil {
			continue
		}
		t.Cleanup(func() { ngtest.Eventually(t, "the cgroup is empty", func() bool { return os.Remove(dir) == nil }) })
		if os.WriteFile(dir+"/"+limit, []byte(strconv.Itoa(mebibytes*mebibyte)), 0) == nil {
			return "echo $$ >" + dir + "/cgroup.procs; "
		}
	}
	ngtest.Missing(t, "the right to make a cgroup with a memory limit")
	return ""
}

func TestWorkersGiveWayInACgroup(t *testing.T) {
	ngtest.Slow(t)
	skipIfRaced(t)
	enter := limitedCgroup(t, 600)
	w := ngtest.NewWorld(t)
	server := w.StartServer(w.Command("sh", "-c", enter+`exec nailgun serve "$NAILGUN_SERVER"`))
	ngtest.Equal(t, w.Status().BudgetBytes, 150*mebibyte)
	tools := writeTools(w, 1, 90)
	fill := func() {
		ngtest.Eventually(t, "a large worker is kept", func() bool {
			round(w, tools, func() {})
			return w.Status().MemoryBytes > 90*mebibyte
		})
	}

	// A job that leaves too little spare makes the worker go, although all would fit.
	fill()
	job := w.Command("sh", "-c", enter+`exec /usr/bin/python3 -c "data = b'x' * (440 << 20); input()"`)
	stdin, err := job.StdinPipe()
	ngtest.Check(t, err)
	wait := w.Start(job)
	awaitWithin(w, 60, server.PID)
	_, _ = stdin.Write([]byte("\n"))
	ngtest.Equal(t, wait(), ngtest.Result{})

	// One that needs the worker's memory at once survives.
	fill()
	w.Must("sh", "-c", enter+`exec /usr/bin/python3 -c "data = b'x' * (530 << 20)"`)
}
