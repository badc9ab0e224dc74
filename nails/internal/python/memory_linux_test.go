package python_test

import (
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"nailgun/internal/ngtest"
)

// A snapshot waits on its sockets for ever, although the program has given new sockets a time limit.
func TestPythonHoldsALargeHeapDespiteADefaultTimeout(t *testing.T) {
	ngtest.Slow(t)
	p := newPyWorld(t)
	p.install("large.py", "import socket\nsocket.setdefaulttimeout(1)\nTABLE = [bytes(400) for _ in range(150000)]")
	p.Write("main.py", "import large\n"+pyReportHeld)
	p.Must("ng", "python3", "main.py")
	ngtest.Equal(t, p.held("python3", "main.py"), "large")
}

func TestPythonLeavesTheMemoryThatAProgramLimitsItselfTo(t *testing.T) {
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.install("held.py", "import mmap, resource")
		p.Write("main.py", `import held, mmap, resource
resource.setrlimit(resource.RLIMIT_DATA, (100 << 20,) * 2)
print(len(mmap.mmap(-1, 60 << 20, mmap.MAP_PRIVATE)), len([bytes(100) for _ in range(50000)]))
`)
		ngtest.Equal(t, p.warmUp("python3", "main.py").Stdout, "62914560 50000\n")
	})
}

// pyIdle lists the processes below a worker that bear the name of idle ones.
func pyIdle(p pyWorld, worker int) (idle []int) {
	for _, child := range pyDescendants(p, worker) {
		if name, _ := os.ReadFile("/proc/" + child + "/comm"); string(name) == "nailgun-idle\n" {
			pid, _ := strconv.Atoi(child)
			idle = append(idle, pid)
		}
	}
	return idle
}

// pyPausing waits, if it has an argument, until the file go exists. Its open file makes the
// interpreter finalize, so that only the parent of its process can tell its status.
const pyPausing = `import library, os, sys, time
print(open("/proc/self/comm").read().strip(), flush=True)
while sys.argv[1:] and not os.path.exists("go"):
    time.sleep(0.005)
log = open("runs", "a")
log.write("x")
sys.exit(7)
`

func TestPythonCallsSurviveWhatHappensToIdleProcesses(t *testing.T) {
	for name, sig := range map[string]syscall.Signal{"killed": syscall.SIGKILL, "stopped": syscall.SIGSTOP} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPyWorld(t)
			p.install("library.py", "")
			p.Write("main.py", pyPausing)
			want := ngtest.Result{Stdout: "python3\n", Code: 7}
			strike := func(worker, count int) {
				var idle []int
				ngtest.Eventually(t, "the idle processes are there", func() bool {
					idle = pyIdle(p, worker)
					return len(idle) >= count
				})
				for _, pid := range idle {
					_ = syscall.Kill(pid, sig) // A spare may have been replaced.
				}
			}
			ngtest.Equal(t, p.Run("ng", "python3", "main.py"), want)
			strike(p.pyWorker(), 3) // the root, a snapshot and its spare
			for range 2 {
				ngtest.Equal(t, p.Run("ng", "python3", "main.py"), want)
			}

			worker := p.pyWorker()
			_, _, wait := pyAwaitLine(p, "ng", "python3", "main.py", "wait")
			strike(worker, 2)
			ngtest.Equal(t, p.Run("ng", "python3", "main.py"), want)
			p.Write("go", "")
			ngtest.Equal(t, wait(), ngtest.Result{Code: 7})
			ngtest.Equal(t, p.Read("runs"), "xxxxx")
		})
	}
}

func TestPythonKeepsNoPileOfSnapshotsThatReadTheirArguments(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newPyWorld(t)
	p.install("large.py", "DATA = b'x' * (40 << 20)")
	p.Write("main.py", "import sys\nname = sys.argv[1]\nimport large\n"+pyReportHeld)
	var held int
	for range 3 {
		held = 0
		for n := range 12 {
			held += strings.Count(p.held("python3", "main.py", strconv.Itoa(n)), "large")
		}
	}
	ngtest.Equal(t, p.Counts("python3").Warm, 35)
	if held < 4 {
		t.Errorf("only %d calls of the last round found a snapshot", held)
	}
	worker := p.pyWorker()
	ngtest.Eventually(t, "no more is left than fits in 256 MiB, and the root", func() bool { return len(pyIdle(p, worker)) <= 8 })
}

func TestPythonKeepsItsSnapshotsWhenALibraryGetsALink(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("library.py", "")
	p.Write("main.py", "import library\n"+pyReportHeld)
	p.warmUp("python3", "main.py")
	worker := p.pyWorker()
	// The dispatcher hashes the library between calls. It then has no timer left, and waits without a limit.
	ngtest.Eventually(t, "the dispatcher has nothing to do", func() bool {
		call, _ := os.ReadFile("/proc/" + strconv.Itoa(worker) + "/syscall")
		fields := strings.Fields(string(call))
		return len(fields) > 3 && (fields[0] == "7" && strings.HasSuffix(fields[3], "ffffffff") || fields[0] == "73" && fields[3] == "0x0")
	})
	ngtest.Check(t, os.Link(p.site+"/library.py", p.Root+"/link"))
	ngtest.Equal(t, p.held("python3", "main.py"), "library")
}
