package python_test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"nailgun/internal/ngtest"
)

// pyWaiting prints its process id, and with an argument then waits to be killed.
const pyWaiting = `import os, sys, time
open("runs", "a").write("x")
print(os.getpid(), flush=True)
if sys.argv[1:]:
    time.sleep(600)
`

func pyStartWaiting(p pyWorld) (child int, client *os.Process, wait func() ngtest.Result) {
	p.T.Helper()
	line, client, wait := pyAwaitLine(p, "ng", "python3", "main.py", "wait")
	child, err := strconv.Atoi(line)
	ngtest.Check(p.T, err)
	return child, client, wait
}

func TestPythonWorkerIsKilled(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.Write("main.py", pyWaiting)
	p.Must("ng", "python3", "main.py")
	p.Must("ng", "python3", "main.py")
	worker := p.pyWorker()
	child, _, wait := pyStartWaiting(p)
	ngtest.Check(t, syscall.Kill(worker, syscall.SIGKILL))
	got := wait()
	ngtest.Contains(t, got.Stderr, "the Python worker died")
	if got.Code == 0 {
		t.Error("the call claims success")
	}
	ngtest.AwaitExit(t, child)
	ngtest.Equal(t, p.Read("runs"), "xxx")

	// Between calls it costs none.
	p.Must("ng", "python3", "main.py")
	p.Must("ng", "python3", "main.py")
	worker = p.pyWorker()
	ngtest.Check(t, syscall.Kill(worker, syscall.SIGKILL))
	ngtest.AwaitExit(t, worker)
	p.Must("ng", "python3", "main.py")
	p.Write("main.py", "")
	p.warmUp("python3", "main.py")
}

func TestPythonWorkerIsKilledAsItStarts(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	mark := p.Write("mark", "")
	p.Write(p.site+"/once.pth", fmt.Sprintf("import os; os.path.exists(%q) and %s.run(lambda: (os.remove(%[1]q), os.kill(os.getpid(), 9)))\n", mark, pyStartHooks))
	p.Write("main.py", "print('ran')\n")
	ngtest.Equal(t, p.Run("ng", "python3", "main.py"), ngtest.Result{Stdout: "ran\n"})
	p.awaitWorker("main.py")
	p.warm("python3", "main.py")
}

func TestPythonCallEndsWithItsCaller(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.Write("main.py", pyWaiting)
	p.Must("ng", "python3", "main.py")
	child, client, wait := pyStartWaiting(p)
	ngtest.Check(t, client.Kill())
	wait()
	ngtest.AwaitExit(t, child)

	child, client, wait = pyStartWaiting(p)
	ngtest.Check(t, client.Signal(syscall.SIGTSTP))
	ngtest.Eventually(t, "the call has stopped", func() bool { return ngtest.ProcessState(child) == "T" })
	ngtest.Check(t, syscall.Kill(child, syscall.SIGKILL))
	ngtest.Eventually(t, "the client has ended", func() bool {
		_ = client.Signal(syscall.SIGCONT)
		return ngtest.ProcessState(client.Pid) == ""
	})
	ngtest.Equal(t, wait().Code, -int(syscall.SIGKILL))
	ngtest.Equal(t, p.Counts("python3").Warm, 2)
}

func TestPythonCallStopsItself(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.Write("main.py", "")
	p.Must("ng", "python3", "main.py")
	p.Write("main.py", "import os, signal\nprint(flush=True)\nos.kill(os.getpid(), signal.SIGSTOP)\nprint('resumed')\n")
	_, client, wait := pyAwaitLine(p, "ng", "python3", "main.py")
	ngtest.Eventually(t, "the client has stopped too", func() bool { return ngtest.ProcessState(client.Pid) == "T" })
	ngtest.Check(t, client.Signal(syscall.SIGCONT))
	ngtest.Equal(t, wait(), ngtest.Result{Stdout: "resumed\n"})
	ngtest.Equal(t, p.Counts("python3").Warm, 1)
}

func TestPythonConcurrentCallsShareNothing(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("state.py", "seen = []")
	script := p.Write("main.py", `import os, random, sys, state
state.seen.append(sys.stdin.read())
print(state.seen, os.environ["WHO"], os.path.basename(os.getcwd()), sys.argv[1])
print(random.random(), file=sys.stderr)
`)
	var draws sync.Map
	for range 2 { // The first round has no worker yet.
		var calls sync.WaitGroup
		for i := range 8 {
			who := strconv.Itoa(i)
			view := p.In(who, "WHO="+who)
			calls.Go(func() {
				got := view.Feed(who, "ng", "python3", script, who)
				ngtest.Equal(t, got.Stdout, fmt.Sprintf("['%s'] %[1]s %[1]s %[1]s\n", who))
				if _, again := draws.LoadOrStore(got.Stderr, true); again {
					t.Errorf("two calls drew %q", got.Stderr)
				}
			})
		}
		calls.Wait()
		p.awaitWorker("main.py")
	}
	if counts := p.Counts("python3"); counts.Warm < 8 {
		t.Errorf("too few calls were warm: %+v", counts)
	}
}

func TestPythonFreshNailUsesEachWorkerOnce(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.Write("main.py", "import os\nprint(os.getppid())\n")
	p.Define("once", "command = [\"python3\", \"main.py\"]\nfresh = true\n")
	parents := map[string]bool{}
	for range 4 {
		parents[p.Must("ng", "once")] = true
		p.awaitWorker("main.py")
	}
	ngtest.Equal(t, len(parents), 4)
	ngtest.Equal(t, p.Counts("once").Warm, 3)
}

func TestPythonSnapshotsStayWithinTheMemoryLimit(t *testing.T) {
	ngtest.Slow(t)
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has snapshots")
	}
	t.Parallel()
	w := ngtest.NewUserWorld(t)
	p := withPython(w, w.Serve("--worker-memory=60"), pySystem)
	p.install("large.py", "import os\nDATA = b'x' * (int(os.environ['SIZE']) << 20)")
	p.install("later.py", "")
	p.Write("main.py", "import large, later\nprint(len(large.DATA))\n"+pyReportHeld)
	for size, held := range map[string]bool{"80": false, "20": true, "21": true, "22": true} {
		view := p.In(".", "SIZE="+size)
		view.warmUp("python3", "main.py")
		ngtest.Equal(t, strings.Contains(view.held("python3", "main.py"), "later"), held)
		if memory := p.awaitWorker("main.py").MemoryBytes; memory > 60<<20 || held && memory < 20<<20 {
			t.Errorf("the worker is said to take %d bytes", memory)
		}
	}
}

func TestPythonFirstCallDoesNotWait(t *testing.T) {
	t.Parallel()
	w := ngtest.NewUserWorld(t)
	p := pyWorld{World: w, server: w.Serve()}
	// Only a worker's interpreter waits, for a directory that is not there yet.
	p.Setenv("PYTHONPATH", p.Mkdir("hooks"))
	p.Write("hooks/sitecustomize.py", fmt.Sprintf(`import os, sys
frame = sys._getframe()
while frame.f_back:
    frame = frame.f_back
while frame.f_code.co_filename == "<string>" and not os.path.isdir(%q):
    pass
`, p.Path("go")))
	p.Write("main.py", "print('ran')\n")
	for range 2 {
		p.cold("worker", pySystem, "-B", "main.py")
	}
	p.Mkdir("go")
	p.awaitWorker("main.py")
	p.warm(pySystem, "-B", "main.py")
}

func TestPythonHostOutlivesItsServer(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("library.py", "")
	p.Write("main.py", "import library\n"+pyReportHeld)
	restart := func() {
		ngtest.Check(t, syscall.Kill(p.server.PID, syscall.SIGTERM))
		p.server.Wait()
		p.server = p.Serve()
	}
	restart()
	p.same("python3", "main.py")
	ngtest.Equal(t, p.held("python3", "main.py"), "library")

	kept, _ := filepath.Glob(p.Getenv("XDG_CACHE_HOME") + "/nailgun/python-*/host")
	ngtest.Equal(t, len(kept), 1)
	ngtest.Check(t, os.Truncate(kept[0], 1000))
	restart()
	p.cold("no worker", "python3", "main.py")
	p.awaitWorker("main.py")
	p.warm("python3", "main.py")
}
