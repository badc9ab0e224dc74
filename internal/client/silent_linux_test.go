package client_test

import (
	"net"
	"os"
	"strings"
	"syscall"
	"testing"

	"nailgun/internal/ngtest"
)

func stop(w *ngtest.World, pid int) {
	w.T.Helper()
	ngtest.Check(w.T, syscall.Kill(pid, syscall.SIGSTOP))
	w.T.Cleanup(func() { _ = syscall.Kill(pid, syscall.SIGCONT) })
	ngtest.Eventually(w.T, "it has stopped", func() bool { return ngtest.ProcessState(pid) == "T" })
}

// throughAPipe runs a command whose output is read to its end, which does not come while a server has the descriptor.
const throughAPipe = "ng sh -c 'echo x >>runs; echo ran' | cat"

func TestStoppedServerHangsNothing(t *testing.T) {
	ngtest.Slow(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := ngtest.NewUserWorld(t).WithoutAddress()
	w.Must("ng", "ng-alias")
	server := w.Status().PID
	stop(w, server)
	ngtest.Equal(t, w.Run("sh", "-c", throughAPipe), ngtest.Result{Stdout: "ran\n"})
	ngtest.Contains(t, w.OpenConsole().Run("ng echo ran"), "ng: running echo without a server: the server (pid", "is stopped", "\nran\n")
	ngtest.Fails(t, w.Run("ng", "ng-alias", "a", "b"), 230, "is stopped")
	ngtest.Fails(t, w.Run("nailgun", "status"), 230, "is stopped", "nailgun stop")

	ngtest.Check(t, syscall.Kill(server, syscall.SIGCONT))
	ngtest.Equal(t, w.Counts("sh").Started, 0)
	ngtest.Equal(t, w.Read("runs"), "x\n")

	stop(w, server)
	ngtest.Equal(t, w.Run("nailgun", "stop"), ngtest.Result{})
	ngtest.AwaitExit(t, server)
}

func TestServerThatIsStoppedDuringACall(t *testing.T) {
	ngtest.Slow(t)
	w := ngtest.NewUserWorld(t)
	server := w.ServePerUser()
	client, _, wait := w.Begin("ng-cat")
	stop(w, server.PID)
	ngtest.Check(t, client.Signal(syscall.SIGTERM))
	ngtest.Equal(t, wait().Code, -int(syscall.SIGTERM))
}

func TestListenerThatNeverAnswers(t *testing.T) {
	ngtest.Slow(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	for network, place := range map[string]string{"unix": "/nailgun/ng.sock", "tcp": "127.0.0.1:2113"} {
		w := ngtest.NewWorld(t).WithoutAddress()
		if network == "unix" {
			ngtest.Check(t, os.Mkdir(w.Getenv("XDG_RUNTIME_DIR")+"/nailgun", 0o700))
			place = w.Getenv("XDG_RUNTIME_DIR") + place
		}
		listener, err := net.Listen(network, place)
		ngtest.Check(t, err)
		ngtest.Equal(t, w.Run("sh", "-c", throughAPipe), ngtest.Result{Stdout: "ran\n"})
		ngtest.Equal(t, w.Read("runs"), "x\n")
		ngtest.Check(t, listener.Close())
	}
}

func TestCommandRunsWhereNoServerCanStart(t *testing.T) {
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := ngtest.NewWorld(t).WithoutAddress()
	w.Write("broken/nailgun/settings.toml", "\nmemroy = '1G'\n")
	for setting, reason := range map[string]string{
		"NAILGUN_MEMORY=plenty":                                  "no amount of memory",
		"XDG_CONFIG_HOME=" + w.Path("broken"):                    `settings.toml:2: unknown key "memroy"`,
		"XDG_RUNTIME_DIR=" + w.Mkdir(strings.Repeat("long", 30)): "shorter path",
		"XDG_RUNTIME_DIR=" + w.Write("file", ""):                 "not a directory",
	} {
		view := w.In(".", setting)
		ngtest.Equal(t, view.Run("ng", "sh", "-c", "echo ran; exit 3"), ngtest.Result{Stdout: "ran\n", Code: 3})
		ngtest.Contains(t, view.OpenConsole().Run("ng echo ran"), "without a server", reason, "\nran\n")
	}
	ngtest.Fails(t, w.In(".", "XDG_CONFIG_HOME="+w.Path("broken")).Run("nailgun", "status"), 230, "none can start", "memroy")
	ngtest.Equal(t, len(w.StartedServers()), 0)
}

// Without a server, a confined nail must still be confined.
func TestConfinedNailWithoutAServer(t *testing.T) {
	ngtest.NeedSandbox(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := ngtest.NewUserWorld(t).WithoutAddress().In(".", "NAILGUN_MEMORY=plenty")
	w.Define("show", "command = ['cat']\nro = ['granted']\n")
	ngtest.Equal(t, w.Must("ng", "show", w.Write("granted", "shown")), "shown")
	ngtest.Fails(t, w.Run("ng", "show", w.Write("secret", "hidden")), 1, "No such file")
}
