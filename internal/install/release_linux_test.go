package install_test

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

// asDeveloper runs a command with the developer's own tools and caches, which must succeed.
func asDeveloper(t testing.TB, dir, name string, args ...string) string {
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
	ngtest.Need(t, "git")
	asDeveloper(t, ngtest.Source("."), "sh", "-c", `mkdir "$0" && tar -cf - --exclude=./.git --exclude=./dist --exclude=./nailgun . | tar -xf - -C "$0"`, dir)
	asDeveloper(t, dir, "go", "mod", "vendor")
	asDeveloper(t, dir, "sh", "-c", `git init -q && git add -A && git -c maintenance.auto=false -c user.name=test -c user.email=test@example.invalid -c commit.gpgsign=false commit -qm test`)
	return strings.TrimSpace(asDeveloper(t, dir, "git", "rev-parse", "HEAD"))
}

func TestInstallFromSource(t *testing.T) {
	w, prefix := newInstallWorld(t)
	source := w.Path("the source")
	commit := repository(t, source)
	asDeveloper(t, source, "go", "build", "-buildvcs=true", "-trimpath", "-o", w.Path("nailgun-plain"), ".")
	ngtest.Contains(t, w.Must("./nailgun-plain", "version"), "nailgun 0.0.0-", commit)

	w.Own(source)
	goroot := strings.TrimSpace(asDeveloper(t, ".", "go", "env", "GOROOT"))
	w.Setenv("PATH", w.Getenv("PATH")+":"+goroot+"/bin")
	w.Setenv("GOPATH", w.Path("go"))
	w.Setenv("GOPROXY", "off")
	if w.Run("test", "-x", goroot+"/bin/go").Code != 0 {
		ngtest.Missing(t, "a Go that an ordinary user may run")
	}
	w.Patience = 10 * ngtest.Patience
	expectWorkingInstall(w, prefix, func() ngtest.Result { return w.Run("sh", "install.sh", "--prefix", prefix, "--from", "file://"+source) })

	w.Must("sh", source+"/install.sh")
	ngtest.Contains(t, w.Must(w.Getenv("HOME")+"/.local/bin/nailgun", "version"), commit)
}

func TestSnapshotRelease(t *testing.T) {
	if _, err := exec.LookPath("goreleaser"); err != nil {
		ngtest.Missing(t, "goreleaser")
	}
	ngtest.Need(t, "dpkg-deb", "rpm", ngtest.StockClient)
	w, prefix := newInstallWorld(t)
	commit := repository(t, w.Path("first"))
	asDeveloper(t, w.Dir, "git", "clone", "-q", "first", "second")
	asDeveloper(t, w.Path("second"), "git", "remote", "remove", "origin")
	for _, dir := range []string{"first", "second"} {
		asDeveloper(t, w.Path(dir), "goreleaser", "release", "--snapshot", "--clean", "--config", "goreleaser.yaml")
	}
	sums := w.Read("first/dist/checksums.txt")
	ngtest.Equal(t, w.Read("second/dist/checksums.txt"), sums)
	ngtest.Contains(t, sums, "linux_amd64.tar.gz", "linux_arm64.tar.gz", "darwin_amd64.tar.gz", "darwin_arm64.tar.gz", "arm64.deb", "arm64.rpm")
	built := func(suffix string) string {
		found, _ := filepath.Glob(w.Path("first/dist/*_linux_" + runtime.GOARCH + suffix))
		if len(found) != 1 {
			t.Fatalf("%s: found %q", suffix, found)
		}
		return found[0]
	}

	ngtest.Contains(t, w.Must("tar", "-xvf", built(".tar.gz"), "-C", w.Mkdir("unpacked")), "man/ng.1", "completions/nailgun.zsh", "docs/systemd/nailgun.socket")
	ngtest.Contains(t, w.Must("unpacked/nailgun", "version"), "SNAPSHOT", commit)
	binary, err := elf.Open(w.Path("unpacked/nailgun"))
	ngtest.Check(t, err)
	defer binary.Close()
	ngtest.Equal(t, binary.Section(".interp"), nil)
	expectWorkingInstall(w, prefix, func() ngtest.Result {
		return w.Run("sh", "unpacked/install.sh", "--prefix", prefix, "--from", "first/dist")
	})

	ngtest.Contains(t, asDeveloper(t, ".", "rpm", "--dbpath", w.Path("rpmdb"), "-qlp", built(".rpm")), "/usr/bin/ng\n", "/usr/share/man/man1/ng.1")
	ngtest.Equal(t, w.Must("dpkg-deb", "--field", built(".deb"), "Package"), "nailgun-ng\n")
	w.Must("dpkg-deb", "--extract", built(".deb"), "deb")
	ngtest.Contains(t, w.Must("deb/usr/bin/ng", "--nailgun-version"), "SNAPSHOT")
	for stock := range strings.Lines(w.Must("dpkg", "--listfiles", "nailgun")) {
		if info, err := os.Lstat(w.Path("deb" + strings.TrimSpace(stock))); err == nil && !info.IsDir() {
			t.Errorf("both packages have %s", stock)
		}
	}
}
