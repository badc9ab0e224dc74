package main

import (
	"os"
	"testing"
)

func TestConfinedNailReachesOnlyItsGrants(t *testing.T) {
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
