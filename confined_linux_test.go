package main

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestConfinedNailReachesOnlyItsGrants(t *testing.T) {
	needSandbox(t)
	w := newUserWorld(t)
	w.serve()
	secret := w.write(w.getenv("HOME")+"/.ssh/key", "secret\n")
	w.write(w.getenv("HOME")+"/shared", "shared\n")
	w.write("a:/b/file", "a\n")
	w.write("other/file", "other\n")
	w.must("nailgun", "add", "box", "--no-link", "--rw", ".", "--ro", "file", "--ro", "~/shared", "--", "sh", "-c")
	w.must("nailgun", "add", "show", "--no-link", "--ro", ".", "--", "ng-cat")

	here := w.in("a:/b")
	equal(t, here.feed("in\n", "ng", "box", "cat - file ~/shared; echo $0 >made; exit 3"), result{stdout: "in\na\nshared\n", code: 3})
	equal(t, here.read("made"), "sh\n")
	fails(t, here.run("ng", "box", "echo >file"), 2, "Read-only file system")
	equal(t, w.in("other").run("ng", "box", "cat file"), result{stdout: "other\n"})
	equal(t, here.run("ng", "show", "file"), result{stdout: "a\n"})
	check(t, os.Symlink(secret, here.path("link")))
	for _, path := range []string{secret, "../../other/file", "link"} {
		fails(t, here.run("ng", "box", "cat "+path), 1, "No such file")
		fails(t, here.run("ng", "show", path), 1, "no such file")
	}
	// Where a grant is missing, nothing runs.
	if got := w.run("ng", "box", "echo ran"); got.code == 0 || got.stdout != "" {
		t.Errorf("got %+v", got)
	}
	// The server is out of reach, or the nail could have it run anything.
	w.must("nailgun", "add", "escape", "--no-link", "--ro", binDir, "--", binDir+"/ng")
	fails(t, w.run("ng", "escape", "cat", secret), 230, "no such file")
}

func TestWideGrantLeavesTheServersFilesAlone(t *testing.T) {
	needSandbox(t)
	w := newUserWorld(t)
	w.serve()
	w.define("box", "rw = ['.']\nro = ['"+binDir+"']\ncommand = ['sh', '-c']")
	above := w.in(w.root)
	above.must("ng", "box", "echo >made")
	fails(t, above.run("ng", "box", "ng echo outside"), 230, "read-only")
	for _, change := range []string{"echo >config/nailgun/nails/box.toml", "mkdir -p cache/nailgun/host", "mv cache moved", "rm run/test.sock"} {
		if got := above.run("ng", "box", change); got.code == 0 {
			t.Errorf("%s: %+v", change, got)
		}
	}
	fails(t, w.in(w.root+"/config/nailgun/nails").run("ng", "box", "true"), 126, "nailgun's own")

	w.define("maker", "create = ['config']\ncommand = ['sh', '-c']")
	fails(t, above.run("ng", "maker", "echo >config/nailgun/nails/box.toml"), 1, "cannot grant")
	contains(t, above.read("config/nailgun/nails/box.toml"), "command =")
}

func TestConfinedNailUnderJobControl(t *testing.T) {
	needSandbox(t)
	w := newWorld(t)
	s := w.serve()
	w.define("box", "rw = ['.']\ncommand = ['sh', '-c', './reader; echo over']")
	w.write("reader", "#!/bin/sh\necho $$ >pid; exec cat")
	c := w.openConsole()
	c.send("ng box\nping\n")
	c.expect("ping")
	c.send("\x1a")
	c.expect("Stopped", shellPrompt)
	// The shell hears only of its own child, and a reader that has yet to stop would take the next line.
	reader := w.awaitPID("pid")
	eventually(t, "the reader has stopped", func() bool { return processState(reader) == "T" })
	c.send("fg\n")
	c.expect("ng box")
	c.send("pong\n")
	c.expect("pong")
	c.send("\x03")
	c.expect(shellPrompt)
	equal(t, c.run("echo $?"), "130\n")

	_, _, wait := w.begin("box")
	check(t, syscall.Kill(s.pid, syscall.SIGKILL))
	eventually(t, "the private directory is gone", func() bool {
		left, _ := filepath.Glob(w.getenv("TMPDIR") + "/fsbroker*")
		return len(left) == 0
	})
	fails(t, wait(), 227)
}

func TestConfinedNailsAreWarmAndKeptApart(t *testing.T) {
	needSandbox(t)
	need(t, "black", "javac")
	w := newUserWorld(t)
	w.serve()
	secret := w.write(w.getenv("HOME")+"/.ssh/key.java", "class Secret {}\n")
	for nail, c := range map[string]struct{ file, text, made, refusal string }{
		"black": {"a.py", "x=1\n", "a.py", "does not exist"},
		"javac": {"A.java", "class A {}\n", "A.class", "file not found"},
	} {
		w.must("nailgun", "add", nail, "--no-link", "--rw", ".")
		for _, dir := range []string{"one", "two"} {
			here, before := w.in(w.mkdir(dir)), w.counts(nail).Warm
			eventually(t, nail+" runs warm", func() bool {
				here.write(c.file, c.text)
				here.must("ng", nail, c.file)
				return w.counts(nail).Warm > before
			})
			equal(t, here.read(c.made) == c.text, false)
			fails(t, here.run("ng", nail, secret), 2, c.refusal)
		}
		fails(t, w.in("two").run("ng", nail, "../one/"+c.file), 2, c.refusal)
		fails(t, w.in("one").run("ng", nail, "../two/"+c.file), 2, c.refusal)
	}
	for _, worker := range w.status().Workers {
		equal(t, worker.Confined, true)
	}
}

func TestRemoteCallerReadsOnlyGrantedFiles(t *testing.T) {
	w := newUserWorld(t)
	w.serveTCP("--token-file", w.tokenFile())
	w.write("public/file", "public\n")
	w.define("ng-cat", "remote = true\nro = ['work/public']")
	w.define("ng-hash", "remote = true")
	caller := w.stranger("NAILGUN_TOKEN=" + testToken)
	equal(t, caller.run("ng", "ng-cat", "work/public/file"), result{stdout: "public\n"})
	for _, path := range []string{"work/token", "work/public/../token", w.path("token"), "/proc/self/environ"} {
		fails(t, caller.run("ng", "ng-cat", path), 1, "no such file")
	}
	fails(t, caller.run("ng", "ng-hash", "md5", w.path("public/file")), 1, "no such file")
	equal(t, caller.run("ng", "ng-hash", "md5").stdout, "d41d8cd98f00b204e9800998ecf8427e  -\n")
}

func TestBundledNailDoesNotSeeTheServersDescriptors(t *testing.T) {
	w := newWorld(t)
	w.serve()
	fails(t, w.run("ng", "ng-cat", "/dev/fd/2"), 1, "/dev/fd/2")
}
