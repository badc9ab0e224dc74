package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// inOwnNetwork runs the calling test again in a network namespace of its own, where
// port 2113 is nobody else's. It returns true there, and false once that run is over.
func inOwnNetwork(t *testing.T) bool {
	t.Helper()
	if os.Getenv(ownNetworkVariable) != "" {
		check(t, exec.Command(lookPath(systemPath, "ip"), "link", "set", "lo", "up").Run())
		return true
	}
	need(t, "ip")
	cmd := exec.Command("/proc/self/exe", "-test.run=^"+t.Name()+"$", "-test.v")
	cmd.Env = append(os.Environ(), ownNetworkVariable+"="+binDir)
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	if os.Getuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}}
	}
	output, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		missing(t, "a network namespace: "+err.Error())
	}
	if err != nil || !strings.Contains(string(output), "--- PASS: "+t.Name()) {
		t.Errorf("%v\n%s", err, output)
	}
	return false
}

// newBareWorld is a world whose ng is given no address. Servers that it starts end with the test.
func newBareWorld(t *testing.T) *world {
	w := newWorld(t)
	w.unsetenv("NAILGUN_SERVER")
	t.Cleanup(func() {
		for _, pid := range w.startedServers() {
			if command, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid)); strings.Contains(string(command), w.root) {
				_ = syscall.Kill(pid, syscall.SIGTERM)
				awaitExit(t, pid)
			}
		}
	})
	return w
}

// startedServers returns the ids that the log of on-demand servers names.
func (w *world) startedServers() (pids []int) {
	log, _ := os.ReadFile(w.getenv("XDG_STATE_HOME") + "/nailgun/server.log")
	for _, rest := range strings.Split(string(log), `msg="server started" pid=`)[1:] {
		pid, _ := strconv.Atoi(strings.Fields(rest)[0])
		pids = append(pids, pid)
	}
	return pids
}

func TestFirstCallsStartOneServer(t *testing.T) {
	if !inOwnNetwork(t) {
		return
	}
	w := newBareWorld(t)
	for _, name := range []string{"ng-stop", "ng-version", "ng-stats", "com.example.Main"} {
		fails(t, w.run("ng", name), 230, "no server of yours")
	}
	fails(t, w.run("nailgun", "status"), 230, "no server of yours")
	fails(t, w.in(".", "NAILGUN_PORT=2113").run("ng", "ng-echo"), 230, "NAILGUN_PORT names")
	equal(t, len(w.startedServers()), 0)

	var waits []func() result
	for i := range 50 {
		waits = append(waits, w.start(w.command("sh", "-c", "trap '' INT HUP TSTP; ng ng-echo "+strconv.Itoa(i)+" 7>held")))
	}
	for i, wait := range waits {
		equal(t, wait(), result{stdout: strconv.Itoa(i) + "\n"})
	}
	pid := w.status().PID
	equal(t, fmt.Sprint(w.startedServers()), fmt.Sprint([]int{pid}))
	held, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	for _, link := range append(held, fmt.Sprintf("/proc/%d/cwd", pid)) {
		if target, _ := os.Readlink(link); strings.HasPrefix(target, w.dir) || strings.HasSuffix(target, ".lock") {
			t.Errorf("the server holds %s", target)
		}
	}
	contains(t, w.must("ng", "grep", "SigIgn", "/proc/self/status"), "0000000000000000")
	equal(t, w.must("stat", "-c", "%a", w.getenv("XDG_RUNTIME_DIR")+"/nailgun"), "700\n")
	w.must("nailgun", "stop")
	fails(t, w.run("ng", "ng-version"), 230)

	w.write("tool.sh", "#!/bin/sh\necho dotted\n")
	equal(t, w.in(".", "PATH="+w.dir+":"+w.getenv("PATH")).must("ng", "tool.sh"), "dotted\n")
}

func TestOnDemandServerGivesWay(t *testing.T) {
	if !inOwnNetwork(t) {
		return
	}
	w := newBareWorld(t)
	install := func() { w.must("sh", "-c", `cp "$(command -v nailgun)" new && mv new ng`) }
	install()
	w.must("./ng", "true")
	first := w.status().PID
	_, stdin, wait := w.begin("cat")
	install()
	equal(t, w.run("./ng", "sh", "-c", "echo once >>calls"), result{})
	equal(t, w.read("calls"), "once\n")
	second := w.status().PID
	equal(t, second == first, false)
	check(t, stdin.Close())
	equal(t, wait(), result{})
	awaitExit(t, first)

	// A caller that named the socket starts no server, so it is still served.
	install()
	w.must("./ng", "--nailgun-server=local:"+w.getenv("XDG_RUNTIME_DIR")+"/nailgun/ng.sock", "true")
	awaitExit(t, second)
	w.must("./ng", "true")
	second = w.status().PID

	check(t, os.RemoveAll(w.getenv("XDG_RUNTIME_DIR")+"/nailgun"))
	equal(t, w.must("ng", "ng-echo", "again"), "again\n")
	awaitExit(t, second)
	check(t, syscall.Kill(w.status().PID, syscall.SIGKILL))
	awaitExit(t, w.startedServers()[3])

	equal(t, w.in(".", "NAILGUN_IDLE=2s").run("ng", "sh", "-c", "sleep 2.5; echo busy"), result{stdout: "busy\n"})
	awaitExit(t, w.startedServers()[4])
}

func TestDefaultAddresses(t *testing.T) {
	if !inOwnNetwork(t) {
		return
	}
	w := newBareWorld(t)
	w.unsetenv("XDG_RUNTIME_DIR")
	s := w.startServer(w.command("nailgun", "serve"))
	contains(t, s.ready, fmt.Sprintf("%s/nailgun-%d/ng.sock", w.getenv("TMPDIR"), os.Getuid()), "address 127.0.0.1 port 2113")
	equal(t, w.status().PID, s.pid)
	elsewhere := newBareWorld(t)
	equal(t, elsewhere.status().PID, s.pid)
	need(t, stockClient)
	equal(t, elsewhere.must(stockClient, "ng-echo", "hi"), "hi\n")
}

func TestSocketDirectoryMustBePrivate(t *testing.T) {
	if !inOwnNetwork(t) {
		return
	}
	w := newBareWorld(t)
	w.mkdir(w.getenv("XDG_RUNTIME_DIR") + "/nailgun")
	fails(t, w.run("ng", "true"), 230, "mode 0700")
	fails(t, w.run("nailgun", "serve"), 1, "mode 0700")
}

func TestClientAvoidsAnotherUsersListener(t *testing.T) {
	if os.Getuid() != 0 {
		missing(t, "root, to be a second user")
	}
	if !inOwnNetwork(t) {
		return
	}
	other := newUserWorld(t)
	s := other.startServer(other.command("nailgun", "serve", "2113"))
	w := newBareWorld(t)
	equal(t, w.must("ng", "ng-echo", "hi"), "hi\n")
	equal(t, len(w.startedServers()), 1)
	if log := other.read(s.log); strings.Contains(log, "refused") {
		t.Errorf("the other user's server got a request: %s", log)
	}
}

func TestRootsServerDoesNotShutOthersOut(t *testing.T) {
	if os.Getuid() != 0 {
		missing(t, "root, to be a second user")
	}
	if !inOwnNetwork(t) {
		return
	}
	root, w := newBareWorld(t), newBareWorld(t)
	root.startServer(root.command("nailgun", "serve"))
	w.user = &syscall.Credential{Uid: nobody, Gid: nobody}
	w.own(w.root)
	equal(t, w.run("ng", "id", "-u"), result{stdout: "65534\n"})
}

func TestNoServerStartsUnderATinyLimit(t *testing.T) {
	if !inOwnNetwork(t) {
		return
	}
	w := newBareWorld(t)
	fails(t, w.run("sh", "-c", "ulimit -n 20; exec ng echo first"), 230, "limit of 20 open files")
	equal(t, w.run("ng", "echo", "next"), result{stdout: "next\n"})
}
