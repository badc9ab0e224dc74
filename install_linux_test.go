package main

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

const testArchive = "nailgun_1.0_linux_" + runtime.GOARCH + ".tar.gz"

// newInstallWorld is an ordinary user who has install.sh and no nailgun, and wants it in a prefix with a space.
func newInstallWorld(t *testing.T) (w *world, prefix string) {
	w = newUserWorld(t)
	script, err := os.ReadFile("install.sh")
	check(t, err)
	w.write("install.sh", string(script))
	prefix = filepath.Join(w.getenv("HOME"), "my tools", "local")
	w.setenv("PATH", prefix+"/bin:"+systemPath)
	return w, prefix
}

// packRelease makes a release of the binary under test, in the directory "release".
func (w *world) packRelease() {
	w.in(w.mkdir("release")).must("sh", "-c", `tar -cf - -C "$0" nailgun | gzip -1 >$1; echo >nailgun_1.0_darwin_arm64.tar.gz; sha256sum *.gz >checksums.txt`, binDir, testArchive)
}

// listing describes a tree closely enough to show any change.
func (w *world) listing(dir string) string {
	return w.must("sh", "-c", `find "$0" -mindepth 1 -printf '%P %i %m %C@ %l\n' | sort`, dir)
}

// expectWorkingInstall runs an installer twice, uses what it installed, and uninstalls that.
func expectWorkingInstall(w *world, prefix string, installer func() result) {
	t, home := w.t, w.getenv("HOME")
	t.Helper()
	need(t, "man")
	equal(t, installer(), result{stdout: "installed in " + prefix + "\n"})
	before := w.listing(home)
	equal(t, installer(), result{stdout: "already up to date in " + prefix + "\n"})
	equal(t, w.listing(home), before)

	s := w.serve()
	equal(t, w.must("ng", "ng-echo", "hi"), "hi\n")
	w.must("nailgun", "add", "greet", "--", "echo", "hello")
	w.must("nailgun", "add", "far", "--bin-dir", "elsewhere")
	equal(t, w.must("greet", "you"), "hello you\n")
	equal(t, w.must("fsbroker", "serve", "--ro", w.write("file", "text")+":/f", "--", "fsbroker", "cat", "/f"), "text")
	contains(t, w.must("man", "ng"), "run a command in a Nailgun server", "--nailgun-server")
	equal(t, w.must("readlink", prefix+"/bin/ng", prefix+"/bin/fsbroker"), "nailgun\nnailgun\n")
	w.must("nailgun", "stop")
	s.wait()

	w.must("nailgun", "uninstall")
	for _, dir := range []string{home, w.path("elsewhere"), w.getenv("XDG_STATE_HOME")} {
		equal(t, w.listing(dir), "")
	}
	contains(t, w.listing(w.getenv("XDG_CONFIG_HOME")), "greet.toml")
}

func TestInstallFromARelease(t *testing.T) {
	need(t, "dash", "busybox", "curl")
	for name, words := range map[string][]string{
		"archive":   {"dash", "install.sh", "--from", "release/" + testArchive},
		"directory": {"env", "PATH=PREFIX/bin:applets", "sh", "install.sh", "--from=release/"},
		"URL":       {"sh", "-c", `cat install.sh | sh -s -- "$@"`, "sh", "--from", "URL"},
		"wget":      {"env", "PATH=PREFIX/bin:applets", "sh", "install.sh", "--from", "URL/" + testArchive},
	} {
		t.Run(name, func(t *testing.T) {
			w, prefix := newInstallWorld(t)
			w.packRelease()
			w.must("busybox", "--install", "-s", w.mkdir("applets"))
			web := httptest.NewServer(http.FileServer(http.Dir(w.path("release"))))
			defer web.Close()
			var args []string
			for _, word := range append(words[1:], "--prefix", "PREFIX") {
				args = append(args, strings.NewReplacer("URL", web.URL, "PREFIX", prefix).Replace(word))
			}
			expectWorkingInstall(w, prefix, func() result { return w.run(words[0], args...) })
			equal(t, w.listing(w.getenv("TMPDIR")), "")
		})
	}
}

func TestBadReleaseInstallsNothing(t *testing.T) {
	w, prefix := newInstallWorld(t)
	w.packRelease()
	for damage, message := range map[string]string{
		"printf x | dd of=$0 bs=1 seek=5 conv=notrunc": "does not match its checksum",
		"truncate -s -1 $0":                            "does not match its checksum",
		"rm checksums.txt":                             "checksums.txt",
		"sed -i /linux/d checksums.txt":                "linux_" + runtime.GOARCH,
	} {
		w.must("sh", "-c", "rm -rf bad; cp -r release bad; cd bad; "+damage, testArchive)
		for _, source := range []string{"bad", "bad/" + testArchive} {
			fails(t, w.run("sh", "install.sh", "--prefix", prefix, "--from", source), 1, message)
		}
	}
	fails(t, w.run("sh", "install.sh"), 1, "does not stand in a checkout")
	fails(t, w.run("sh", "install.sh", "--from"), 1, "needs a value")
	script := w.read("install.sh")
	for cut := len(script) - 20; cut < len(script)-1; cut++ {
		w.feed(script[:cut], "sh", "-s", "--", "--from", "release")
	}
	equal(t, w.listing(w.getenv("HOME")), "")
}

func TestInstallLeavesOthersFilesAlone(t *testing.T) {
	w, prefix := newInstallWorld(t)
	install := []string{"install", "--prefix", prefix, "--nails"}
	angular := w.write(prefix+"/bin/ng", "#!/bin/sh\n")
	before := w.listing(prefix)
	fails(t, w.run(binDir+"/nailgun", install...), 1, angular, "--force")
	equal(t, w.listing(prefix), before)
	fails(t, w.run(binDir+"/nailgun", "uninstall", "--prefix", prefix), 1, "nothing of ours")

	w.must(binDir+"/nailgun", append(install, "--force")...)
	fails(t, w.in(".", "PATH="+systemPath).run(binDir+"/nailgun", install...), 0, "bin is not on PATH")
	w.write("node/ng", "#!/bin/sh\n")
	fails(t, w.in(".", "PATH="+w.path("node")+":"+prefix+"/bin").run("nailgun", install...), 0, "node/ng comes before", "Angular")

	w.write(prefix+"/share/man/man1/ng.1", "my notes")
	contains(t, w.must("nailgun", "uninstall"), "kept "+prefix+"/share/man/man1/ng.1")
	equal(t, w.must("find", prefix, "!", "-type", "d"), prefix+"/share/man/man1/ng.1\n")
}

func TestUpgradeWhileAServerRuns(t *testing.T) {
	w, prefix := newInstallWorld(t)
	w.must(binDir+"/nailgun", "install", "--prefix", prefix, "--nails")
	w.serve()
	w.must("sh", "-c", `cp "$0" nailgun-2; echo >>nailgun-2`, binDir+"/nailgun")
	calls := w.start(w.command("sh", "-c", "until test -e upgraded; do ng-echo || exit; done >/dev/null"))
	w.must("./nailgun-2", "install", "--prefix", prefix)
	w.write("upgraded", "")
	equal(t, calls(), result{})
	w.must("cmp", "nailgun-2", prefix+"/bin/nailgun")
	w.must("nailgun", "uninstall")
	equal(t, w.listing(w.getenv("HOME")), "")
}

func TestShellsComplete(t *testing.T) {
	need(t, "zsh", "fish")
	w, prefix := newInstallWorld(t)
	w.must(binDir+"/nailgun", "install", "--prefix", prefix)
	w.define("ng-elegant", "")
	w.write("some-file", "")
	w.setenv("SHARE", prefix+"/share")
	w.write(w.getenv("HOME")+"/.zshrc", `PS1='`+shellPrompt+`'; fpath=($SHARE/zsh/site-functions $fpath); autoload -U compinit; compinit -u`)
	cases := map[string]string{"ng ng-el": "egant", "nailgun serve --log-format=j": "son", "fsbroker run --no-d": "efaults", "ng cat some": "-file"}
	w.write("bashrc", `PS1='`+shellPrompt+`'; . "$SHARE/bash-completion/completions/ng"`)

	for _, shell := range []string{"bash --rcfile bashrc", "zsh --no-globalrcs -o emacs"} {
		c := w.openConsole()
		c.send("stty echo; exec " + shell + "\n")
		c.expect(shellPrompt)
		for typed, rest := range cases {
			// The line is completed, and then turned into one that only shows itself.
			c.send(typed + "\t\x01printf '[%s]' \n")
			words := strings.Fields(typed + rest)
			c.expect("["+words[len(words)-1]+"]", shellPrompt)
		}
	}
	for typed, rest := range cases {
		got := w.must("fish", "--no-config", "-c", `set fish_complete_path $SHARE/fish/vendor_completions.d; complete -C $argv[1]`, typed)
		contains(t, got, strings.Fields(typed)[len(strings.Fields(typed))-1]+rest)
	}
}

func TestManualPagesAndUnitsAreClean(t *testing.T) {
	need(t, "mandoc", "systemd-analyze")
	w := newWorld(t)
	w.must("nailgun", "install")
	pages, _ := filepath.Glob(w.getenv("HOME") + "/.local/share/man/*/*")
	equal(t, len(pages), 6)
	equal(t, w.run("mandoc", append([]string{"-Tlint"}, pages...)...), result{})

	units, _ := filepath.Abs("docs/systemd")
	equal(t, w.in(units).run("sh", "-c", "systemd-analyze --user verify ./*"), result{})
}
