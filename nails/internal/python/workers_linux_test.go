package python_test

import (
	"maps"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"nailgun/internal/ngtest"
)

// pyDescendants lists the living processes below one.
func pyDescendants(p pyWorld, pid int) (found []string) {
	for child := range strings.FieldsSeq(p.Run("ps", "-o", "pid=", "--ppid", strconv.Itoa(pid)).Stdout) {
		number, _ := strconv.Atoi(child)
		found = append(append(found, child), pyDescendants(p, number)...)
	}
	return found
}

func TestPythonWorkersDieWithTheServer(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.Write("main.py", pyWaiting)
	p.Must("ng", "python3", "main.py")
	p.Must("ng", "python3", "main.py")
	worker := p.pyWorker()
	_, _, wait := pyStartWaiting(p)
	p.Must("ng", "python3", "main.py")
	var children []string
	ngtest.Eventually(t, "the worker has its first snapshot, the call's child and a spare", func() bool {
		children = pyDescendants(p, worker)
		return len(children) >= 3
	})
	ngtest.Check(t, syscall.Kill(p.server.PID, syscall.SIGKILL))
	if wait().Code == 0 {
		t.Error("the call claims success")
	}
	ngtest.AwaitExit(t, worker)
	for _, child := range children {
		pid, _ := strconv.Atoi(child)
		ngtest.AwaitExit(t, pid)
	}
}

func TestPythonWorkerDoesNotGrow(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	calls := 1000
	if testing.Short() {
		calls = 100
	}
	p := newPyWorld(t)
	p.Write("main.py", "")
	p.warmUp("python3", "main.py")
	worker := p.pyWorker()
	size := func() (counts [3]int) {
		ngtest.Eventually(t, "only the first snapshot and its spare child are left", func() bool { return len(pyDescendants(p, worker)) == 2 })
		for i, dir := range []string{strconv.Itoa(worker) + "/task", strconv.Itoa(worker) + "/fd", strconv.Itoa(p.server.PID) + "/fd"} {
			entries, err := os.ReadDir("/proc/" + dir)
			ngtest.Check(t, err)
			counts[i] = len(entries)
		}
		return counts
	}
	before, memory := size(), dataSizes(p, worker)
	for range calls / 50 { // All in one command could outlast its patience on a busy machine.
		p.Must("sh", "-c", `for _ in $(seq 50); do ng python3 main.py || exit; done`)
	}
	ngtest.Equal(t, p.Counts("python3").Warm, calls+1)
	ngtest.Equal(t, p.pyWorker(), worker)
	ngtest.Eventually(t, "threads and descriptors are as few as before", func() bool {
		// The first count may have fallen between one child's end and the next one's start.
		now := size()
		return now[0] == before[0] && now[1] <= before[1]+2 && now[2] <= before[2]+2
	})
	after := dataSizes(p, worker)
	maps.DeleteFunc(after, func(pid string, _ int) bool { return memory[pid] == 0 })
	ngtest.Equal(t, len(after), 2) // the dispatcher and the first snapshot
	for pid, now := range after {
		// The interpreter takes memory in arenas of 1 MiB, and may have been about to need one.
		if grown := now - memory[pid]; grown > 1280 {
			t.Errorf("process %s grew by %d KiB", pid, grown)
		}
	}
}

// dataSizes returns the KiB of data of a worker and of each process below it. Unlike what is resident, that does not
// change when the kernel fills in a huge page.
func dataSizes(p pyWorld, worker int) map[string]int {
	sizes := map[string]int{}
	for _, pid := range append(pyDescendants(p, worker), strconv.Itoa(worker)) {
		status, _ := os.ReadFile("/proc/" + pid + "/status") // A spare may have been replaced.
		if _, rest, found := strings.Cut(string(status), "\nVmData:"); found {
			sizes[pid], _ = strconv.Atoi(strings.Fields(rest)[0])
		}
	}
	return sizes
}

func TestPythonConfinedWorker(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	ngtest.NeedSandbox(t)
	ngtest.Need(t, "yamllint")
	w := ngtest.NewUserWorld(t)
	p := pyWorld{World: w, server: w.Serve()}
	secret := p.Write(p.Root+"/secret", "text")
	p.Write("main.py", `import json, os, sys, tempfile
with tempfile.TemporaryFile():
    print(os.path.exists(sys.argv[1]), sorted(os.listdir()))
`)
	p.Define("inside", "command = ['"+pySystem+"', 'main.py']\nro = ['.']\n")
	p.Define("yamllint", "ro = ['.']\n")
	p.Write("a.yaml", "a:   1\n")
	for range 3 {
		ngtest.Equal(t, p.Run("ng", "inside", secret), ngtest.Result{Stdout: "False ['a.yaml', 'main.py']\n"})
		ngtest.Equal(t, ngtest.WithoutHint(p.Run("ng", "yamllint", "a.yaml")), p.Run("yamllint", "a.yaml"))
		p.awaitWorker("main.py")
		p.awaitWorker("yamllint")
	}
	ngtest.Equal(t, p.Counts("inside").Warm, 2)
	ngtest.Equal(t, p.Counts("yamllint").Warm, 2)
	p.holdsMost("yamllint", 0.9)
	ngtest.Equal(t, p.Run("find", p.Getenv("XDG_CACHE_HOME"), "-name", "python-*").Stdout, "") // Unconfined workers run what is there.
	p.Must("ng", pySystem, "-c", "")
	p.awaitWorker("-c")
	ngtest.Contains(t, p.warmUp(pySystem, "main.py", secret).Stdout, "True")

	p.Write("main.py", strings.Replace(pyWaiting, `open("runs", "a").write("x")`, "", 1))
	_, client, wait := pyAwaitLine(p, "ng", "inside", "wait")
	ngtest.Check(t, client.Signal(syscall.SIGTERM))
	ngtest.Equal(t, wait().Code, -int(syscall.SIGTERM))
	ngtest.Equal(t, p.Counts("inside").Warm, 3)
}

func TestPythonConfinedWorkerFollowsItsGrants(t *testing.T) {
	t.Parallel()
	ngtest.NeedSandbox(t)
	w := ngtest.NewUserWorld(t)
	p := pyWorld{World: w, server: w.Serve()}
	script := p.Write("main.py", "print(open('own').read(), open('../link/file').read())\nopen('../made', 'x').close()\n")
	p.Define("inside", "command = ['"+pySystem+"', '"+script+"']\nro = ['"+script+"', '.', '../link']\ncreate = ['../made']\n")
	point := func(target string) {
		p.Write(target+"/file", target)
		_ = os.Remove(p.Path("link"))
		ngtest.Check(t, os.Symlink(target, p.Path("link")))
	}
	expect := func(output string) {
		t.Helper()
		before := p.Counts("inside").Warm
		for range 2 {
			ngtest.Equal(t, p.In("project").Run("ng", "inside"), ngtest.Result{Stdout: output})
			ngtest.Check(t, os.Rename(p.Path("made"), p.Path("kept")))
			p.awaitWorker("main.py")
		}
		ngtest.Equal(t, p.Counts("inside").Warm, before+1)
	}
	p.Write("project/own", "old")
	point("a")
	expect("old a\n")
	point("b")
	expect("old b\n")
	ngtest.Check(t, os.RemoveAll(p.Path("project")))
	p.Write("project/own", "new")
	expect("new b\n")
	p.Write("made", "")
	ngtest.Fails(t, p.In("project").Run("ng", "inside"), 1, "FileExistsError")
	ngtest.Equal(t, p.Counts("inside").Warm, 4)
}

// The right to a directory does not show that a file in it may be created.
func TestPythonConfinedImportCreatesItsFile(t *testing.T) {
	t.Parallel()
	ngtest.NeedSandbox(t)
	w := ngtest.NewUserWorld(t)
	p := pyWorld{World: w, server: w.Serve()}
	p.Write("app/main.py", "open('made', 'x').close()\nimport argparse\n")
	p.Define("inside", "command = ['"+pySystem+"', '-B', 'app/main.py']\nro = ['app']\ncreate = ['made']\n")
	for range 4 {
		p.Must("ng", "inside")
		p.awaitWorker("main.py")
		ngtest.Check(t, os.Remove(p.Path("made")))
	}
}
