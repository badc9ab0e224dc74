package main

import (
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

func pyChildren(p pyWorld, pid int) []string {
	return strings.Fields(p.run("ps", "-o", "pid=", "--ppid", strconv.Itoa(pid)).stdout)
}

func TestPythonWorkersDieWithTheServer(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.write("main.py", pyWaiting)
	p.must("ng", "python3", "main.py")
	p.must("ng", "python3", "main.py")
	worker := p.pyWorker()
	_, _, wait := pyStartWaiting(p)
	p.must("ng", "python3", "main.py")
	var children []string
	eventually(t, "the worker has the call's child and a spare", func() bool {
		children = pyChildren(p, worker)
		return len(children) == 2
	})
	check(t, syscall.Kill(p.server.pid, syscall.SIGKILL))
	if wait().code == 0 {
		t.Error("the call claims success")
	}
	awaitExit(t, worker)
	for _, child := range children {
		pid, _ := strconv.Atoi(child)
		awaitExit(t, pid)
	}
}

func TestPythonWorkerDoesNotGrow(t *testing.T) {
	t.Parallel()
	calls := 2000
	if testing.Short() {
		calls = 100
	}
	p := newPyWorld(t)
	p.write("main.py", "")
	p.warmUp("python3", "main.py")
	worker := p.pyWorker()
	size := func() (counts [3]int) {
		eventually(t, "only the spare child is left", func() bool { return len(pyChildren(p, worker)) == 1 })
		for i, dir := range []string{strconv.Itoa(worker) + "/task", strconv.Itoa(worker) + "/fd", strconv.Itoa(p.server.pid) + "/fd"} {
			entries, err := os.ReadDir("/proc/" + dir)
			check(t, err)
			counts[i] = len(entries)
		}
		return counts
	}
	before, memory := size(), p.status().Workers[0].MemoryBytes
	for range calls / 50 { // All in one command could outlast its patience on a busy machine.
		p.must("sh", "-c", `for _ in $(seq 50); do ng python3 main.py || exit; done`)
	}
	equal(t, p.counts("python3").Warm, calls+1)
	equal(t, p.pyWorker(), worker)
	eventually(t, "threads and descriptors are as few as before", func() bool {
		// The first count may have fallen between one child's end and the next one's start.
		now := size()
		return now[0] == before[0] && now[1] <= before[1]+2 && now[2] <= before[2]+2
	})
	// The kernel may fill in a huge page or two at any time.
	if grown := p.status().Workers[0].MemoryBytes - memory; grown > 5<<20 {
		t.Errorf("the worker grew by %d bytes", grown)
	}
}

func TestPythonConfinedWorker(t *testing.T) {
	t.Parallel()
	needSandbox(t)
	need(t, "yamllint")
	w := newUserWorld(t)
	p := pyWorld{world: w, server: w.serve()}
	secret := p.write(p.root+"/secret", "text")
	p.write("main.py", `import json, os, sys, tempfile
with tempfile.TemporaryFile():
    print(os.path.exists(sys.argv[1]), sorted(os.listdir()))
`)
	p.define("inside", "command = ['"+pySystem+"', 'main.py']\nro = ['.']\n")
	p.define("yamllint", "ro = ['.']\n")
	p.write("a.yaml", "a:   1\n")
	for range 3 {
		equal(t, p.run("ng", "inside", secret), result{stdout: "False ['a.yaml', 'main.py']\n"})
		equal(t, p.run("ng", "yamllint", "a.yaml"), p.run("yamllint", "a.yaml"))
	}
	equal(t, p.counts("inside").Warm, 2)
	equal(t, p.counts("yamllint").Warm, 2)
	contains(t, p.warmUp(pySystem, "main.py", secret).stdout, "True")

	p.write("main.py", strings.Replace(pyWaiting, `open("runs", "a").write("x")`, "", 1))
	_, client, wait := pyAwaitLine(p, "ng", "inside", "wait")
	check(t, client.Signal(syscall.SIGTERM))
	equal(t, wait().code, -int(syscall.SIGTERM))
	equal(t, p.counts("inside").Warm, 3)
}

func TestPythonConfinedWorkerFollowsItsGrants(t *testing.T) {
	t.Parallel()
	needSandbox(t)
	w := newUserWorld(t)
	p := pyWorld{world: w, server: w.serve()}
	script := p.write("main.py", "print(open('own').read(), open('../link/file').read())\nopen('../made', 'x').close()\n")
	p.define("inside", "command = ['"+pySystem+"', '"+script+"']\nro = ['"+script+"', '.', '../link']\ncreate = ['../made']\n")
	point := func(target string) {
		p.write(target+"/file", target)
		_ = os.Remove(p.path("link"))
		check(t, os.Symlink(target, p.path("link")))
	}
	expect := func(output string) {
		t.Helper()
		before := p.counts("inside").Warm
		for range 2 {
			equal(t, p.in("project").run("ng", "inside"), result{stdout: output})
			check(t, os.Rename(p.path("made"), p.path("kept")))
		}
		equal(t, p.counts("inside").Warm, before+1)
	}
	p.write("project/own", "old")
	point("a")
	expect("old a\n")
	point("b")
	expect("old b\n")
	check(t, os.RemoveAll(p.path("project")))
	p.write("project/own", "new")
	expect("new b\n")
	p.write("made", "")
	fails(t, p.in("project").run("ng", "inside"), 1, "FileExistsError")
	equal(t, p.counts("inside").Warm, 4)
}
