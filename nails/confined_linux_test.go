package nails_test

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"nailgun/internal/ngtest"
)

func TestConfinedNailReachesOnlyItsGrants(t *testing.T) {
	ngtest.NeedSandbox(t)
	w := ngtest.NewUserWorld(t)
	w.Serve()
	secret := w.Write(w.Getenv("HOME")+"/.ssh/key", "secret\n")
	w.Write(w.Getenv("HOME")+"/shared", "shared\n")
	w.Write("a:/b/file", "a\n")
	w.Write("other/file", "other\n")
	w.Must("nailgun", "add", "box", "--no-link", "--rw", ".", "--ro", "file", "--ro", "~/shared", "--", "sh", "-c")
	w.Must("nailgun", "add", "show", "--no-link", "--ro", ".", "--", "ng-cat")

	here := w.In("a:/b")
	ngtest.Equal(t, ngtest.WithoutHint(here.Feed("in\n", "ng", "box", "cat - file ~/shared; echo $0 >made; exit 3")), ngtest.Result{Stdout: "in\na\nshared\n", Code: 3})
	ngtest.Equal(t, here.Read("made"), "sh\n")
	ngtest.Fails(t, here.Run("ng", "box", "echo >file"), 2, "Read-only file system")
	ngtest.Equal(t, w.In("other").Run("ng", "box", "cat file"), ngtest.Result{Stdout: "other\n"})
	ngtest.Equal(t, here.Run("ng", "show", "file"), ngtest.Result{Stdout: "a\n"})
	ngtest.Check(t, os.Symlink(secret, here.Path("link")))
	for _, path := range []string{secret, "../../other/file", "link"} {
		ngtest.Fails(t, here.Run("ng", "box", "cat "+path), 1, "No such file")
		ngtest.Fails(t, here.Run("ng", "show", path), 1, "no such file")
	}
	// Where a grant is missing, nothing runs.
	if got := w.Run("ng", "box", "echo ran"); got.Code == 0 || got.Stdout != "" {
		t.Errorf("got %+v", got)
	}
	// The server is out of reach, or the nail could have it run anything.
	w.Must("nailgun", "add", "escape", "--no-link", "--ro", ngtest.BinDir(), "--", ngtest.BinDir()+"/ng")
	ngtest.Fails(t, w.Run("ng", "escape", "cat", secret), 230, "no such file")
}

func TestWideGrantLeavesTheServersFilesAlone(t *testing.T) {
	ngtest.NeedSandbox(t)
	w := ngtest.NewUserWorld(t)
	w.Serve()
	w.Define("box", "rw = ['.']\nro = ['"+ngtest.BinDir()+"']\ncommand = ['sh', '-c']")
	above := w.In(w.Root)
	above.Must("ng", "box", "echo >made")
	ngtest.Fails(t, above.Run("ng", "box", "ng echo outside"), 230, "read-only")
	for _, change := range []string{"echo >config/nailgun/nails/box.toml", "mkdir -p cache/nailgun/host", "mv cache moved", "rm run/test.sock"} {
		if got := above.Run("ng", "box", change); got.Code == 0 {
			t.Errorf("%s: %+v", change, got)
		}
	}
	ngtest.Fails(t, w.In(w.Root+"/config/nailgun/nails").Run("ng", "box", "true"), 126, "nailgun's own")

	w.Define("maker", "create = ['config']\ncommand = ['sh', '-c']")
	ngtest.Fails(t, above.Run("ng", "maker", "echo >config/nailgun/nails/box.toml"), 1, "cannot grant")
	ngtest.Contains(t, above.Read("config/nailgun/nails/box.toml"), "command =")
}

func TestConfinedNailUnderJobControl(t *testing.T) {
	ngtest.NeedSandbox(t)
	w := ngtest.NewWorld(t)
	s := w.Serve()
	w.Define("box", "rw = ['.']\ncommand = ['sh', '-c', './reader; echo over']")
	w.Write("reader", "#!/bin/sh\necho $$ >pid; exec cat")
	c := w.OpenConsole()
	c.Send("ng box\nping\n")
	c.Expect("ping")
	c.Send("\x1a")
	c.Expect("Stopped", ngtest.ShellPrompt)
	// The shell hears only of its own child, and a reader that has yet to stop would take the next line.
	reader := w.AwaitPID("pid")
	ngtest.Eventually(t, "the reader has stopped", func() bool { return ngtest.ProcessState(reader) == "T" })
	c.Send("fg\n")
	c.Expect("ng box")
	c.Send("pong\n")
	c.Expect("pong")
	c.Send("\x03")
	c.Expect(ngtest.ShellPrompt)
	ngtest.Equal(t, c.Run("echo $?"), "130\n")

	_, _, wait := w.Begin("box")
	ngtest.Check(t, syscall.Kill(s.PID, syscall.SIGKILL))
	ngtest.Eventually(t, "the private directory is gone", func() bool {
		left, _ := filepath.Glob(w.Getenv("TMPDIR") + "/fsbroker*")
		return len(left) == 0
	})
	ngtest.Fails(t, wait(), 227)
}

func TestConfinedNailsAreWarmAndKeptApart(t *testing.T) {
	ngtest.Slow(t)
	ngtest.NeedSandbox(t)
	ngtest.Need(t, "black", "javac")
	w := ngtest.NewUserWorld(t)
	w.Serve()
	secret := w.Write(w.Getenv("HOME")+"/.ssh/key.java", "class Secret {}\n")
	for nail, c := range map[string]struct{ file, text, made, refusal string }{
		"black": {"a.py", "x=1\n", "a.py", "does not exist"},
		"javac": {"A.java", "class A {}\n", "A.class", "file not found"},
	} {
		w.Must("nailgun", "add", nail, "--no-link", "--rw", ".")
		for _, dir := range []string{"one", "two"} {
			here, before := w.In(w.Mkdir(dir)), w.Counts(nail).Warm
			ngtest.Eventually(t, nail+" runs warm", func() bool {
				here.Write(c.file, c.text)
				here.Must("ng", nail, c.file)
				return w.Counts(nail).Warm > before
			})
			ngtest.Equal(t, here.Read(c.made) == c.text, false)
			ngtest.Fails(t, here.Run("ng", nail, secret), 2, c.refusal)
		}
		ngtest.Fails(t, w.In("two").Run("ng", nail, "../one/"+c.file), 2, c.refusal)
		ngtest.Fails(t, w.In("one").Run("ng", nail, "../two/"+c.file), 2, c.refusal)
	}
	for _, worker := range w.Status().Workers {
		ngtest.Equal(t, worker.Confined, true)
	}
}

func TestRemoteCallerReadsOnlyGrantedFiles(t *testing.T) {
	w := ngtest.NewUserWorld(t)
	w.ServeTCP("--token-file", w.TokenFile())
	w.Write("public/file", "public\n")
	w.Define("ng-cat", "remote = true\nro = ['work/public']")
	w.Define("ng-hash", "remote = true")
	caller := w.Stranger("NAILGUN_TOKEN=" + ngtest.Token)
	ngtest.Equal(t, caller.Run("ng", "ng-cat", "work/public/file"), ngtest.Result{Stdout: "public\n"})
	for _, path := range []string{"work/token", "work/public/../token", w.Path("token"), "/proc/self/environ"} {
		ngtest.Fails(t, caller.Run("ng", "ng-cat", path), 1, "no such file")
	}
	ngtest.Fails(t, caller.Run("ng", "ng-hash", "md5", w.Path("public/file")), 1, "no such file")
	ngtest.Equal(t, caller.Run("ng", "ng-hash", "md5").Stdout, "d41d8cd98f00b204e9800998ecf8427e  -\n")
}

func TestBundledNailDoesNotSeeTheServersDescriptors(t *testing.T) {
	w := ngtest.NewWorld(t)
	w.Serve()
	ngtest.Fails(t, w.Run("ng", "ng-cat", "/dev/fd/2"), 1, "/dev/fd/2")
}
