package client_test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"nailgun/internal/ngtest"
)

func TestFirstCallsStartOneServer(t *testing.T) {
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := ngtest.NewWorld(t).WithoutAddress()
	for _, name := range []string{"ng-stop", "ng-version", "ng-stats", "com.example.Main"} {
		ngtest.Fails(t, w.Run("ng", name), 230, "no server of yours")
	}
	ngtest.Fails(t, w.Run("nailgun", "status"), 230, "no server of yours")
	ngtest.Fails(t, w.In(".", "NAILGUN_PORT=2113").Run("ng", "ng-echo"), 230, "NAILGUN_PORT names")
	ngtest.Equal(t, len(w.StartedServers()), 0)

	var waits []func() ngtest.Result
	for i := range 50 {
		waits = append(waits, w.Start(w.Command("sh", "-c", "trap '' INT HUP TSTP; ng ng-echo "+strconv.Itoa(i)+" 7>held")))
	}
	for i, wait := range waits {
		ngtest.Equal(t, wait(), ngtest.Result{Stdout: strconv.Itoa(i) + "\n"})
	}
	pid := w.Status().PID
	ngtest.Equal(t, fmt.Sprint(w.StartedServers()), fmt.Sprint([]int{pid}))
	held, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	for _, link := range append(held, fmt.Sprintf("/proc/%d/cwd", pid)) {
		if target, _ := os.Readlink(link); strings.HasPrefix(target, w.Dir) || strings.HasSuffix(target, ".lock") {
			t.Errorf("the server holds %s", target)
		}
	}
	ngtest.Contains(t, w.Must("ng", "grep", "SigIgn", "/proc/self/status"), "0000000000000000")
	ngtest.Equal(t, w.Must("stat", "-c", "%a", w.Getenv("XDG_RUNTIME_DIR")+"/nailgun"), "700\n")
	w.Must("nailgun", "stop")
	ngtest.Fails(t, w.Run("ng", "ng-version"), 230)

	w.Write("tool.sh", "#!/bin/sh\necho dotted\n")
	ngtest.Equal(t, w.In(".", "PATH="+w.Dir+":"+w.Getenv("PATH")).Must("ng", "tool.sh"), "dotted\n")
}

// A caller with wider rights, or nailgun stop, can make a new server leave before its starter has connected.
func TestStarterOutlivesItsServer(t *testing.T) {
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := ngtest.NewWorld(t).WithoutAddress()
	listens := func() bool {
		_, err := os.Stat(w.Getenv("XDG_RUNTIME_DIR") + "/nailgun/ng.sock")
		return err == nil
	}
	cmd := w.Command("ng", "ng-echo", "ran")
	wait := w.Start(cmd)
	for deadline := time.Now().Add(ngtest.Patience); !listens() && time.Now().Before(deadline); {
		runtime.Gosched() // A sleep would miss the moment.
	}
	ngtest.Check(t, cmd.Process.Signal(syscall.SIGSTOP))
	ngtest.Eventually(t, "the server is told to stop", func() bool { return w.Run("ng", "ng-stop").Code == 0 })
	ngtest.Eventually(t, "its socket is gone", func() bool { return !listens() })
	ngtest.Check(t, cmd.Process.Signal(syscall.SIGCONT))
	ngtest.Equal(t, wait(), ngtest.Result{Stdout: "ran\n"})
}

func TestOnDemandServerGivesWay(t *testing.T) {
	ngtest.Slow(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := ngtest.NewWorld(t).WithoutAddress()
	install := func() { w.Must("sh", "-c", `cp "$(command -v nailgun)" new && mv new ng`) }
	install()
	w.Must("./ng", "true")
	first := w.Status().PID
	_, stdin, wait := w.Begin("cat")
	install()
	ngtest.Equal(t, w.Run("./ng", "sh", "-c", "echo once >>calls"), ngtest.Result{})
	ngtest.Equal(t, w.Read("calls"), "once\n")
	second := w.Status().PID
	ngtest.Equal(t, second == first, false)
	ngtest.Check(t, stdin.Close())
	ngtest.Equal(t, wait(), ngtest.Result{})
	ngtest.AwaitExit(t, first)

	// A caller that named the socket starts no server, so it is still served.
	install()
	w.Must("./ng", "--nailgun-server=local:"+w.Getenv("XDG_RUNTIME_DIR")+"/nailgun/ng.sock", "true")
	ngtest.AwaitExit(t, second)
	w.Must("./ng", "true")
	second = w.Status().PID

	ngtest.Check(t, os.RemoveAll(w.Getenv("XDG_RUNTIME_DIR")+"/nailgun"))
	ngtest.Equal(t, w.Must("ng", "ng-echo", "again"), "again\n")
	ngtest.AwaitExit(t, second)
	ngtest.Check(t, syscall.Kill(w.Status().PID, syscall.SIGKILL))
	ngtest.AwaitExit(t, w.StartedServers()[3])

	ngtest.Equal(t, w.In(".", "NAILGUN_IDLE=2s").Run("ng", "sh", "-c", "sleep 2.5; echo busy"), ngtest.Result{Stdout: "busy\n"})
	ngtest.AwaitExit(t, w.StartedServers()[4])
}

func TestDefaultAddresses(t *testing.T) {
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := ngtest.NewWorld(t).WithoutAddress()
	w.Unsetenv("XDG_RUNTIME_DIR")
	s := w.StartServer(w.Command("nailgun", "serve"))
	ngtest.Contains(t, s.Ready, fmt.Sprintf("%s/nailgun-%d/ng.sock", w.Getenv("TMPDIR"), os.Getuid()), "address 127.0.0.1 port 2113")
	ngtest.Equal(t, w.Status().PID, s.PID)
	elsewhere := ngtest.NewWorld(t).WithoutAddress()
	ngtest.Equal(t, elsewhere.Status().PID, s.PID)
	ngtest.Need(t, ngtest.StockClient)
	ngtest.Equal(t, elsewhere.Must(ngtest.StockClient, "ng-echo", "hi"), "hi\n")
}

func TestSocketDirectoryMustBePrivate(t *testing.T) {
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := ngtest.NewWorld(t).WithoutAddress()
	w.Mkdir(w.Getenv("XDG_RUNTIME_DIR") + "/nailgun")
	ngtest.Fails(t, w.Run("ng", "ng-alias"), 230, "mode 0700")
	ngtest.Equal(t, w.Run("ng", "echo", "in place"), ngtest.Result{Stdout: "in place\n"})
	ngtest.Equal(t, len(w.StartedServers()), 0)
	ngtest.Fails(t, w.Run("nailgun", "serve"), 1, "mode 0700")
}

func TestClientAvoidsAnotherUsersListener(t *testing.T) {
	if os.Getuid() != 0 {
		ngtest.Missing(t, "root, to be a second user")
	}
	if !ngtest.InOwnNetwork(t) {
		return
	}
	other := ngtest.NewUserWorld(t)
	s := other.StartServer(other.Command("nailgun", "serve", "2113"))
	w := ngtest.NewWorld(t).WithoutAddress()
	ngtest.Equal(t, w.Must("ng", "ng-echo", "hi"), "hi\n")
	ngtest.Equal(t, len(w.StartedServers()), 1)
	if log := other.Read(s.Log); strings.Contains(log, "refused") {
		t.Errorf("the other user's server got a request: %s", log)
	}
}

func TestRootsServerDoesNotShutOthersOut(t *testing.T) {
	if os.Getuid() != 0 {
		ngtest.Missing(t, "root, to be a second user")
	}
	if !ngtest.InOwnNetwork(t) {
		return
	}
	root, w := ngtest.NewWorld(t).WithoutAddress(), ngtest.NewWorld(t).WithoutAddress()
	root.StartServer(root.Command("nailgun", "serve"))
	w.User = &syscall.Credential{Uid: ngtest.Nobody, Gid: ngtest.Nobody}
	w.Own(w.Root)
	ngtest.Equal(t, w.Run("ng", "id", "-u"), ngtest.Result{Stdout: "65534\n"})
}

func TestNoServerStartsUnderATinyLimit(t *testing.T) {
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := ngtest.NewWorld(t).WithoutAddress()
	ngtest.Equal(t, w.Run("sh", "-c", "ulimit -n 20; exec ng sh -c 'ulimit -n'"), ngtest.Result{Stdout: "20\n"})
	ngtest.Equal(t, len(w.StartedServers()), 0)
	ngtest.Equal(t, w.Run("ng", "echo", "next"), ngtest.Result{Stdout: "next\n"})
}

func TestStatusAndStopSayThatNoServerRuns(t *testing.T) {
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := ngtest.NewWorld(t).WithoutAddress()
	for _, command := range []string{"status", "stop"} {
		ngtest.Equal(t, w.Run("nailgun", command), ngtest.Result{Stderr: "nailgun: no server of yours is running\n", Code: 230})
	}
}

func TestServeTakesOverFromAServerThatNgStarted(t *testing.T) {
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := ngtest.NewWorld(t).WithoutAddress()
	_, stdin, wait := w.Begin("ng-cat")
	s := w.StartServer(w.Command("nailgun", "serve"))
	ngtest.Equal(t, w.Status().PID, s.PID)
	ngtest.Check(t, stdin.Close())
	ngtest.Equal(t, wait(), ngtest.Result{}) // The call that ran meanwhile was not cut off.
	ngtest.AwaitExit(t, w.StartedServers()[0])
	ngtest.Fails(t, w.Run("nailgun", "serve"), 1, "already listening")
}

func TestUninstallStopsItsOwnServer(t *testing.T) {
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := ngtest.NewWorld(t).WithoutAddress()
	w.Must("nailgun", "install", "--prefix", "p")
	w.Must("p/bin/ng", "true")
	ngtest.Contains(t, w.Must("p/bin/nailgun", "uninstall"), "stopped the server")
	ngtest.AwaitExit(t, w.StartedServers()[0])

	w.Must("nailgun", "install", "--prefix", "p")
	w.Must("ng", "true")
	ngtest.Contains(t, w.Must("p/bin/nailgun", "uninstall"), fmt.Sprintf("pid %d still runs", w.Status().PID))
}
