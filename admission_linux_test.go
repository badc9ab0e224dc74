package main

import (
	"context"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"

	"nailgun/protocol/ngp"
)

const testToken = "0123456789abcdef-token"

// stranger returns a view of the world in which another user runs the commands.
func (w *world) stranger(env ...string) *world {
	w.t.Helper()
	if os.Getuid() != 0 {
		missing(w.t, "root, to be a second user")
	}
	view := w.in(".", env...)
	view.user = &syscall.Credential{Uid: nobody - 1, Gid: nobody - 1}
	return view
}

func (w *world) tokenFile() string {
	path := w.write("token", testToken+"\r\n")
	check(w.t, os.Chmod(path, 0o600))
	return path
}

func TestAnotherUserIsRefused(t *testing.T) {
	need(t, stockClient)
	for _, tcp := range []bool{false, true} {
		w := newUserWorld(t)
		w.setenv("NAILGUN_SERVER", "local:"+w.root+"/open.sock")
		if tcp {
			w.serveTCP()
		} else {
			w.serve()
			fails(t, w.stranger().run("ng", "true"), 230, "permission denied")
			check(t, os.Chmod(w.root+"/open.sock", 0o666))
		}
		root := w.stranger()
		root.user = nil
		for _, client := range []string{"ng", stockClient} {
			fails(t, w.stranger("NAILGUN_TOKEN=").run(client, "touch", "made"), 126, "refused", "uid 65533")
			fails(t, root.run(client, "touch", "made"), 126, "refused", "uid 0")
			equal(t, w.run(client, "ls"), result{})
		}
	}
}

// A socket that is closed already may be reported as root's, and so may pass for a root server's own.
func TestCallerThatHasGoneIsNotAdmitted(t *testing.T) {
	w := newWorld(t)
	s := w.serveTCP()
	check(t, syscall.Kill(s.pid, syscall.SIGSTOP))
	eventually(t, "the server has stopped", func() bool { return processState(s.pid) == "T" })
	conn, err := net.Dial("tcp", "127.0.0.1:"+s.port())
	check(t, err)
	_, err = io.WriteString(conn, "\x00\x00\x00\x01D/\x00\x00\x00\x07Cng-stop")
	check(t, err)
	check(t, conn.Close())
	check(t, syscall.Kill(s.pid, syscall.SIGCONT))
	eventually(t, "the caller is refused", func() bool { return strings.Contains(w.read(s.log), "no process holds its socket") })
	w.must("ng", "ng-version")
}

func TestTokenAdmitsToRemoteNailsOnly(t *testing.T) {
	need(t, stockClient)
	w := newUserWorld(t)
	s := w.startServer(w.in(".", "WHOSE=server's").command("nailgun", "serve", "--token-file", w.tokenFile(), "0"))
	w.usePort(s.port())
	w.define("show", "remote = true\ncommand = ['sh', '-c', 'echo $WHOSE $(pwd) $NAILGUN_TOKEN $1', 'sh']")
	w.define("private", "command = ['true']")
	w.must("ng", "ng-alias", "other", "show")
	for _, client := range []string{"ng", stockClient} {
		caller := w.stranger("NAILGUN_TOKEN="+testToken, "WHOSE=caller's")
		equal(t, caller.run(client, "show", "arg"), result{stdout: "server's " + w.root + " arg\n"})
		for _, name := range []string{"private", "other", "true", "/bin/true", "ng-env", "ng-stop", "../nails/show"} {
			fails(t, caller.run(client, name), 126, "remote = true")
		}
		fails(t, w.stranger("NAILGUN_TOKEN="+testToken+"x").run(client, "show"), 126, "missing or wrong")
		fails(t, w.stranger().run(client, "show"), 126, "missing or wrong")
	}
	if strings.Contains(w.read(s.log), testToken) {
		t.Error("the token is in the log")
	}
}

func TestBadTokenFiles(t *testing.T) {
	w := newWorld(t)
	fails(t, w.run("nailgun", "serve", "0", "--token-file", "none"), 1, "no such file")
	fails(t, w.run("nailgun", "serve", "0", "--token-file", w.write("open", testToken)), 1, "chmod 600")
	for _, text := range []string{"", "short\n", testToken + "\n" + testToken} {
		check(t, os.Chmod(w.write("bad", text), 0o600))
		fails(t, w.run("nailgun", "serve", "0", "--token-file", "bad"), 1, "one line")
	}
}

func TestSocketActivation(t *testing.T) {
	need(t, "systemd-socket-activate")
	w := newWorld(t)
	socket := strings.TrimPrefix(w.getenv("NAILGUN_SERVER"), "local:")
	cmd := w.command("systemd-socket-activate", "--listen", socket, binDir+"/nailgun", "serve")
	wait := w.start(cmd)
	var conn net.Conn
	eventually(t, "the socket listens", func() bool {
		conn, _ = net.Dial("unix", socket)
		return conn != nil
	})
	var output strings.Builder
	_, err := new(ngp.Client).Run(context.Background(), conn, &ngp.Request{Command: "ls", Args: []string{"/dev/fd/"}, Dir: "/", Stdout: &output})
	check(t, err)
	equal(t, output.String(), "0\n1\n2\n3\n")
	equal(t, w.status().PID, cmd.Process.Pid)
	w.must("nailgun", "stop")
	contains(t, wait().stdout, "started on local socket "+socket+".\n")
	_, err = os.Stat(socket)
	check(t, err)
}

func TestAnotherUsersHomeHoldsNoDefinitions(t *testing.T) {
	w := newUserWorld(t)
	w.serve()
	closed := w.mkdir("closed")
	check(t, os.Chmod(closed, 0))
	equal(t, w.in(".", "XDG_CONFIG_HOME="+closed).must("ng", "echo", "hi"), "hi\n")
	w.define("echo", "rw = ['.']")
	check(t, os.Chmod(w.getenv("XDG_CONFIG_HOME")+"/nailgun/nails", 0))
	fails(t, w.run("ng", "echo"), 126, "permission denied")
}
