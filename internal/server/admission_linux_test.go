package server_test

import (
	"context"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"

	"nailgun/internal/ngtest"
	"nailgun/protocol/ngp"
)

func TestAnotherUserIsRefused(t *testing.T) {
	ngtest.Need(t, ngtest.StockClient)
	for _, tcp := range []bool{false, true} {
		w := ngtest.NewUserWorld(t)
		w.Setenv("NAILGUN_SERVER", "local:"+w.Root+"/open.sock")
		if tcp {
			w.ServeTCP()
		} else {
			w.Serve()
			ngtest.Fails(t, w.Stranger().Run("ng", "true"), 230, "permission denied")
			ngtest.Check(t, os.Chmod(w.Root+"/open.sock", 0o666))
		}
		root := w.Stranger()
		root.User = nil
		for _, client := range []string{"ng", ngtest.StockClient} {
			ngtest.Fails(t, w.Stranger("NAILGUN_TOKEN=").Run(client, "touch", "made"), 126, "refused", "uid 65533")
			ngtest.Fails(t, root.Run(client, "touch", "made"), 126, "refused", "uid 0")
			ngtest.Equal(t, w.Run(client, "ls"), ngtest.Result{})
		}
	}
}

// A socket that is closed already may be reported as root's, and so may pass for a root server's own.
func TestCallerThatHasGoneIsNotAdmitted(t *testing.T) {
	w := ngtest.NewWorld(t)
	s := w.ServeTCP()
	ngtest.Check(t, syscall.Kill(s.PID, syscall.SIGSTOP))
	ngtest.Eventually(t, "the server has stopped", func() bool { return ngtest.ProcessState(s.PID) == "T" })
	conn, err := net.Dial("tcp", "127.0.0.1:"+s.Port())
	ngtest.Check(t, err)
	_, err = io.WriteString(conn, "\x00\x00\x00\x01D/\x00\x00\x00\x07Cng-stop")
	ngtest.Check(t, err)
	ngtest.Check(t, conn.Close())
	ngtest.Check(t, syscall.Kill(s.PID, syscall.SIGCONT))
	ngtest.Eventually(t, "the caller is refused", func() bool { return strings.Contains(w.Read(s.Log), "no process holds its socket") })
	w.Must("ng", "ng-version")
}

func TestTokenAdmitsToRemoteNailsOnly(t *testing.T) {
	ngtest.Need(t, ngtest.StockClient)
	w := ngtest.NewUserWorld(t)
	s := w.StartServer(w.In(".", "WHOSE=server's").Command("nailgun", "serve", "--token-file", w.TokenFile(), "0"))
	w.UsePort(s.Port())
	w.Define("show", "remote = true\ncommand = ['sh', '-c', 'echo $WHOSE $(pwd) $NAILGUN_TOKEN $1', 'sh']")
	w.Define("private", "command = ['true']")
	w.Must("ng", "ng-alias", "other", "show")
	for _, client := range []string{"ng", ngtest.StockClient} {
		caller := w.Stranger("NAILGUN_TOKEN="+ngtest.Token, "WHOSE=caller's")
		ngtest.Equal(t, caller.Run(client, "show", "arg"), ngtest.Result{Stdout: "server's " + w.Root + " arg\n"})
		for _, name := range []string{"private", "other", "true", "/bin/true", "ng-env", "ng-stop", "../nails/show"} {
			ngtest.Fails(t, caller.Run(client, name), 126, "remote = true")
		}
		ngtest.Fails(t, w.Stranger("NAILGUN_TOKEN="+ngtest.Token+"x").Run(client, "show"), 126, "missing or wrong")
		ngtest.Fails(t, w.Stranger().Run(client, "show"), 126, "missing or wrong")
	}
	if strings.Contains(w.Read(s.Log), ngtest.Token) {
		t.Error("the token is in the log")
	}
}

func TestBadTokenFiles(t *testing.T) {
	w := ngtest.NewWorld(t)
	ngtest.Fails(t, w.Run("nailgun", "serve", "0", "--token-file", "none"), 1, "no such file")
	ngtest.Fails(t, w.Run("nailgun", "serve", "0", "--token-file", w.Write("open", ngtest.Token)), 1, "chmod 600")
	for _, text := range []string{"", "short\n", ngtest.Token + "\n" + ngtest.Token} {
		ngtest.Check(t, os.Chmod(w.Write("bad", text), 0o600))
		ngtest.Fails(t, w.Run("nailgun", "serve", "0", "--token-file", "bad"), 1, "one line")
	}
}

func TestSocketActivation(t *testing.T) {
	ngtest.Need(t, "systemd-socket-activate")
	w := ngtest.NewWorld(t)
	socket := strings.TrimPrefix(w.Getenv("NAILGUN_SERVER"), "local:")
	cmd := w.Command("systemd-socket-activate", "--listen", socket, ngtest.BinDir()+"/nailgun", "serve")
	wait := w.Start(cmd)
	var conn net.Conn
	ngtest.Eventually(t, "the socket listens", func() bool {
		conn, _ = net.Dial("unix", socket)
		return conn != nil
	})
	var output strings.Builder
	_, err := new(ngp.Client).Run(context.Background(), conn, &ngp.Request{Command: "ls", Args: []string{"/dev/fd/"}, Dir: "/", Stdout: &output})
	ngtest.Check(t, err)
	ngtest.Equal(t, output.String(), "0\n1\n2\n3\n")
	ngtest.Equal(t, w.Status().PID, cmd.Process.Pid)
	w.Must("nailgun", "stop")
	ngtest.Contains(t, wait().Stdout, "started on local socket "+socket+".\n")
	_, err = os.Stat(socket)
	ngtest.Check(t, err)
}

func TestAnotherUsersHomeHoldsNoDefinitions(t *testing.T) {
	w := ngtest.NewUserWorld(t)
	w.Serve()
	closed := w.Mkdir("closed")
	ngtest.Check(t, os.Chmod(closed, 0))
	ngtest.Equal(t, w.In(".", "XDG_CONFIG_HOME="+closed).Must("ng", "echo", "hi"), "hi\n")
	w.Define("echo", "rw = ['.']")
	ngtest.Check(t, os.Chmod(w.Getenv("XDG_CONFIG_HOME")+"/nailgun/nails", 0))
	ngtest.Fails(t, w.Run("ng", "echo"), 126, "permission denied")
}
