package main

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
)

// pyWaiting prints its process id, and with an argument then waits to be killed.
const pyWaiting = `import os, sys, time
open("runs", "a").write("x")
print(os.getpid(), flush=True)
if sys.argv[1:]:
    time.sleep(600)
`

func pyStartWaiting(p pyWorld) (child int, client *os.Process, wait func() result) {
	p.t.Helper()
	line, client, wait := pyAwaitLine(p, "ng", "python3", "main.py", "wait")
	child, err := strconv.Atoi(line)
	check(p.t, err)
	return child, client, wait
}

func TestPythonWorkerIsKilled(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.write("main.py", pyWaiting)
	p.must("ng", "python3", "main.py")
	p.must("ng", "python3", "main.py")
	worker := p.pyWorker()
	child, _, wait := pyStartWaiting(p)
	check(t, syscall.Kill(worker, syscall.SIGKILL))
	got := wait()
	contains(t, got.stderr, "the Python worker died")
	if got.code == 0 {
		t.Error("the call claims success")
	}
	awaitExit(t, child)
	equal(t, p.read("runs"), "xxx")

	// Between calls it costs none.
	p.must("ng", "python3", "main.py")
	p.must("ng", "python3", "main.py")
	worker = p.pyWorker()
	check(t, syscall.Kill(worker, syscall.SIGKILL))
	awaitExit(t, worker)
	p.must("ng", "python3", "main.py")
	p.write("main.py", "")
	p.warmUp("python3", "main.py")
}

func TestPythonWorkerIsKilledAsItStarts(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	mark := p.write("mark", "")
	p.write(p.site+"/once.pth", fmt.Sprintf("import os; os.path.exists(%q) and (os.remove(%[1]q), os.kill(os.getpid(), 9))\n", mark))
	p.write("main.py", "print('ran')\n")
	equal(t, p.run("ng", "python3", "main.py"), result{stdout: "ran\n"})
	p.warm("python3", "main.py")
}

func TestPythonCallEndsWithItsCaller(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.write("main.py", pyWaiting)
	p.must("ng", "python3", "main.py")
	child, client, wait := pyStartWaiting(p)
	check(t, client.Kill())
	wait()
	awaitExit(t, child)

	child, client, wait = pyStartWaiting(p)
	check(t, client.Signal(syscall.SIGTSTP))
	eventually(t, "the call has stopped", func() bool { return processState(child) == "T" })
	check(t, syscall.Kill(child, syscall.SIGKILL))
	eventually(t, "the client has ended", func() bool {
		_ = client.Signal(syscall.SIGCONT)
		return processState(client.Pid) == ""
	})
	equal(t, wait().code, -int(syscall.SIGKILL))
	equal(t, p.counts("python3").Warm, 2)
}

func TestPythonCallStopsItself(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.write("main.py", "")
	p.must("ng", "python3", "main.py")
	p.write("main.py", "import os, signal\nprint(flush=True)\nos.kill(os.getpid(), signal.SIGSTOP)\nprint('resumed')\n")
	_, client, wait := pyAwaitLine(p, "ng", "python3", "main.py")
	eventually(t, "the client has stopped too", func() bool { return processState(client.Pid) == "T" })
	check(t, client.Signal(syscall.SIGCONT))
	equal(t, wait(), result{stdout: "resumed\n"})
	equal(t, p.counts("python3").Warm, 1)
}

func TestPythonConcurrentCallsShareNothing(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("state.py", "seen = []")
	script := p.write("main.py", `import os, random, sys, state
state.seen.append(sys.stdin.read())
print(state.seen, os.environ["WHO"], os.path.basename(os.getcwd()), sys.argv[1])
print(random.random(), file=sys.stderr)
`)
	var draws sync.Map
	for range 2 { // The first round has no worker yet.
		var calls sync.WaitGroup
		for i := range 8 {
			who := strconv.Itoa(i)
			view := p.in(who, "WHO="+who)
			calls.Go(func() {
				got := view.feed(who, "ng", "python3", script, who)
				equal(t, got.stdout, fmt.Sprintf("['%s'] %[1]s %[1]s %[1]s\n", who))
				if _, again := draws.LoadOrStore(got.stderr, true); again {
					t.Errorf("two calls drew %q", got.stderr)
				}
			})
		}
		calls.Wait()
	}
	if counts := p.counts("python3"); counts.Warm < 8 {
		t.Errorf("too few calls were warm: %+v", counts)
	}
}

func TestPythonFreshNailUsesEachWorkerOnce(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.write("main.py", "import os\nprint(os.getppid())\n")
	p.define("once", "command = [\"python3\", \"main.py\"]\nfresh = true\n")
	parents := map[string]bool{}
	for range 4 {
		parents[p.must("ng", "once")] = true
	}
	equal(t, len(parents), 4)
	equal(t, p.counts("once").Warm, 3)
}

func TestPythonWorkerOverItsMemory(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells a worker's memory")
	}
	t.Parallel()
	w := newUserWorld(t)
	p := withPython(w, w.serve("--worker-memory=40"), pySystem)
	p.install("large.py", "DATA = b'x' * (50 << 20)")
	p.write("main.py", "import large\nprint(len(large.DATA))\n")
	p.same("python3", "main.py")
	p.cold("more memory than a worker may", "python3", "main.py")
}

func TestPythonCache(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("first.py", "")
	p.install("second.py", "")
	p.write("main.py", "import sys\nlist(map(__import__, sys.argv[1:]))\n"+pyReportHeld)
	p.setenv("SECRET", "not-to-be-stored")
	cache := filepath.Join(p.getenv("XDG_CACHE_HOME"), "nailgun")
	restart := func(meanwhile func()) {
		check(t, syscall.Kill(p.server.pid, syscall.SIGTERM))
		p.server.wait()
		meanwhile()
		p.server = p.serve()
	}
	p.warmUp("python3", "main.py", "first")

	// A new server holds what the last one learned, though none of its own calls has imported it.
	restart(func() {})
	p.same("python3", "main.py")
	equal(t, p.held("python3", "main.py", "first"), "first")

	restart(func() {
		files, _ := filepath.Glob(cache + "/python/*")
		equal(t, len(files), 1) // the imports, and no code
		for _, file := range files {
			content := p.read(file)
			equal(t, strings.Contains(content, "not-to-be-stored"), false)
			p.write(file, content[:len(content)-9]) // as a full disk leaves it
		}
	})
	p.warmUp("python3", "main.py", "second")

	restart(func() {
		check(t, os.RemoveAll(cache))
		p.write(cache, "a file, so nothing can be stored")
	})
	p.warmUp("python3", "main.py", "second")
	equal(t, p.held("python3", "main.py", "second"), "second")
}
