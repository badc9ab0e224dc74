package main

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// host runs a command with the developer's own tools and caches, which must succeed.
func host(t testing.TB, dir, name string, args ...string) string {
	t.Helper()
	cmd := exec.Command(name, args...)
	cmd.Dir = dir
	var stderr strings.Builder
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s%s", name, args, err, output, &stderr)
	}
	return string(output)
}

// repository commits this checkout, as it is now, to a new repository, and returns the commit.
// Its dependencies go with it, so that any user can build it with no network.
func repository(t *testing.T, dir string) (commit string) {
	t.Helper()
	if testing.Short() {
		t.Skip("this builds from nothing, which takes long")
	}
	need(t, "git")
	host(t, ".", "sh", "-c", `mkdir "$0" && tar -cf - --exclude=./.git --exclude=./dist --exclude=./nailgun . | tar -xf - -C "$0"`, dir)
	host(t, dir, "go", "mod", "vendor")
	host(t, dir, "sh", "-c", `git init -q && git add -A && git -c maintenance.auto=false -c user.name=test -c user.email=test@example.invalid -c commit.gpgsign=false commit -qm test`)
	return strings.TrimSpace(host(t, dir, "git", "rev-parse", "HEAD"))
}

func TestInstallFromSource(t *testing.T) {
	w, prefix := newInstallWorld(t)
	source := w.path("the source")
	commit := repository(t, source)
	host(t, source, "go", "build", "-buildvcs=true", "-trimpath", "-o", w.path("nailgun-plain"), ".")
	contains(t, w.must("./nailgun-plain", "version"), "nailgun 0.0.0-", commit)

	w.own(source)
	goroot := strings.TrimSpace(host(t, ".", "go", "env", "GOROOT"))
	w.setenv("PATH", w.getenv("PATH")+":"+goroot+"/bin")
	w.setenv("GOPATH", w.path("go"))
	w.setenv("GOPROXY", "off")
	if w.run("test", "-x", goroot+"/bin/go").code != 0 {
		missing(t, "a Go that an ordinary user may run")
	}
	w.patience = 10 * patience
	expectWorkingInstall(w, prefix, func() result { return w.run("sh", "install.sh", "--prefix", prefix, "--from", "file://"+source) })

	w.must("sh", source+"/install.sh")
	contains(t, w.must(w.getenv("HOME")+"/.local/bin/nailgun", "version"), commit)
}

func TestSnapshotRelease(t *testing.T) {
	if _, err := exec.LookPath("goreleaser"); err != nil {
		missing(t, "goreleaser")
	}
	need(t, "dpkg-deb", "rpm", stockClient)
	w, prefix := newInstallWorld(t)
	commit := repository(t, w.path("first"))
	host(t, w.dir, "git", "clone", "-q", "first", "second")
	host(t, w.path("second"), "git", "remote", "remove", "origin")
	for _, dir := range []string{"first", "second"} {
		host(t, w.path(dir), "goreleaser", "release", "--snapshot", "--clean", "--config", "goreleaser.yaml")
	}
	sums := w.read("first/dist/checksums.txt")
	equal(t, w.read("second/dist/checksums.txt"), sums)
	contains(t, sums, "linux_amd64.tar.gz", "linux_arm64.tar.gz", "darwin_amd64.tar.gz", "darwin_arm64.tar.gz", "arm64.deb", "arm64.rpm")
	built := func(suffix string) string {
		found, _ := filepath.Glob(w.path("first/dist/*_linux_" + runtime.GOARCH + suffix))
		if len(found) != 1 {
			t.Fatalf("%s: found %q", suffix, found)
		}
		return found[0]
	}

	contains(t, w.must("tar", "-xvf", built(".tar.gz"), "-C", w.mkdir("unpacked")), "man/ng.1", "completions/nailgun.zsh", "docs/systemd/nailgun.socket")
	contains(t, w.must("unpacked/nailgun", "version"), "SNAPSHOT", commit)
	binary, err := elf.Open(w.path("unpacked/nailgun"))
	check(t, err)
	defer binary.Close()
	equal(t, binary.Section(".interp"), nil)
	expectWorkingInstall(w, prefix, func() result { return w.run("sh", "unpacked/install.sh", "--prefix", prefix, "--from", "first/dist") })

	contains(t, host(t, ".", "rpm", "--dbpath", w.path("rpmdb"), "-qlp", built(".rpm")), "/usr/bin/ng\n", "/usr/share/man/man1/ng.1")
	equal(t, w.must("dpkg-deb", "--field", built(".deb"), "Package"), "nailgun-ng\n")
	w.must("dpkg-deb", "--extract", built(".deb"), "deb")
	contains(t, w.must("deb/usr/bin/ng", "--nailgun-version"), "SNAPSHOT")
	for stock := range strings.Lines(w.must("dpkg", "--listfiles", "nailgun")) {
		if info, err := os.Lstat(w.path("deb" + strings.TrimSpace(stock))); err == nil && !info.IsDir() {
			t.Errorf("both packages have %s", stock)
		}
	}
}
