package python_test

import (
	"os"
	"runtime"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

func TestPythonHeapIsInHugePages(t *testing.T) {
	setting, _ := os.ReadFile("/sys/kernel/mm/transparent_hugepage/enabled")
	if runtime.GOARCH != "amd64" || len(setting) == 0 || strings.Contains(string(setting), "[never]") {
		t.Skip("this system has no huge pages that a worker uses")
	}
	onEachPython(t, func(t *testing.T, p pyWorld) {
		// It prints the flags of the mapping that holds its last object. Whether the kernel has a page to spare is chance.
		p.Write("main.py", `kept = [bytes(100) for _ in range(50000)]
for line in open("/proc/self/smaps"):
    first = line.split()[0]
    if "-" in first:
        start, end = (int(each, 16) for each in first.split("-"))
    elif first == "VmFlags:" and start <= id(kept[-1]) < end:
        print(line)
`)
		for range 2 {
			ngtest.Contains(t, p.Must("ng", "python3", "main.py"), " hg")
		}
	})
}

func TestPythonHeapGrowsAndShrinks(t *testing.T) {
	ngtest.Slow(t)
	p := newPyWorld(t)
	p.install("held.py", "TABLE = {n: str(n) for n in range(50000)}")
	// It takes more than was set aside for small objects, gives that back, and takes some again.
	p.Write("main.py", `import held
for count in 400000, 30000, 30000:
    kept = [n.to_bytes(400, "little") for n in range(count)]
    print(sum(int.from_bytes(each, "little") for each in kept))
    del kept
print(sum(map(int, held.TABLE.values())))
`)
	ngtest.Contains(t, p.warmUp("python3", "main.py").Stdout, "79999800000\n449985000\n449985000\n1249975000\n")
}

// The snapshot has to wait while the call copies its heap, although the program has made new sockets impatient.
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
