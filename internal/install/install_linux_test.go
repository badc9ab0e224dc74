package install_test

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

const testArchive = "nailgun_1.0_linux_" + runtime.GOARCH + ".tar.gz"

// newInstallWorld is an ordinary user who has install.sh and no nailgun, and wants it in a prefix with a space.
func newInstallWorld(t *testing.T) (w *ngtest.World, prefix string) {
	w = ngtest.NewUserWorld(t)
	script, err := os.ReadFile(ngtest.Source("install.sh"))
	ngtest.Check(t, err)
	w.Write("install.sh", string(script))
	prefix = filepath.Join(w.Getenv("HOME"), "my tools", "local")
	w.Setenv("PATH", prefix+"/bin:"+ngtest.SystemPath)
	return w, prefix
}

// packRelease makes a release of the binary under test, in the directory "release".
func packRelease(w *ngtest.World) {
	w.In(w.Mkdir("release")).Must("sh", "-c", `tar -cf - -C "$0" nailgun | gzip -1 >$1; echo >nailgun_1.0_darwin_arm64.tar.gz; sha256sum *.gz >checksums.txt`, ngtest.BinDir(), testArchive)
}

// listing describes a tree closely enough to show any change.
func listing(w *ngtest.World, dir string) string {
	return w.Must("sh", "-c", `find "$0" -mindepth 1 -printf '%P %i %m %C@ %l\n' | sort`, dir)
}

// expectWorkingInstall runs an installer twice, uses what it installed, and uninstalls that.
func expectWorkingInstall(w *ngtest.World, prefix string, installer func() ngtest.Result) {
	t, home := w.T, w.Getenv("HOME")
	t.Helper()
	ngtest.Need(t, "man")
	ngtest.Equal(t, installer(), ngtest.Result{Stdout: "installed in " + prefix + "\n"})
	before := listing(w, home)
	ngtest.Equal(t, installer(), ngtest.Result{Stdout: "already up to date in " + prefix + "\n"})
	ngtest.Equal(t, listing(w, home), before)

	s := w.Serve()
	ngtest.Equal(t, w.Must("ng", "ng-echo", "hi"), "hi\n")
	w.Must("nailgun", "add", "greet", "--", "echo", "hello")
	w.Must("nailgun", "add", "far", "--bin-dir", "elsewhere")
	ngtest.Equal(t, w.Must("greet", "you"), "hello you\n")
	ngtest.Equal(t, w.Must("fsbroker", "serve", "--ro", w.Write("file", "text")+":/f", "--", "fsbroker", "cat", "/f"), "text")
	ngtest.Contains(t, w.Must("man", "ng"), "run a command in a Nailgun server", "--nailgun-server")
	ngtest.Equal(t, w.Must("readlink", prefix+"/bin/ng", prefix+"/bin/fsbroker"), "nailgun\nnailgun\n")
	w.Must("nailgun", "stop")
	s.Wait()

	w.Must("nailgun", "uninstall")
	for _, dir := range []string{home, w.Path("elsewhere"), w.Getenv("XDG_STATE_HOME")} {
		ngtest.Equal(t, listing(w, dir), "")
	}
	ngtest.Contains(t, listing(w, w.Getenv("XDG_CONFIG_HOME")), "greet.toml")
}

func TestInstallFromARelease(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "dash", "busybox", "curl")
	for name, words := range map[string][]string{
		"archive":   {"dash", "install.sh", "--from", "release/" + testArchive},
		"directory": {"env", "PATH=PREFIX/bin:applets", "sh", "install.sh", "--from=release/"},
		"URL":       {"sh", "-c", `cat install.sh | sh -s -- "$@"`, "sh", "--from", "URL"},
		"wget":      {"env", "PATH=PREFIX/bin:applets", "sh", "install.sh", "--from", "URL/" + testArchive},
	} {
		t.Run(name, func(t *testing.T) {
			w, prefix := newInstallWorld(t)
			packRelease(w)
			w.Must("busybox", "--install", "-s", w.Mkdir("applets"))
			web := httptest.NewServer(http.FileServer(http.Dir(w.Path("release"))))
			defer web.Close()
			var args []string
			for _, word := range append(words[1:], "--prefix", "PREFIX") {
				args = append(args, strings.NewReplacer("URL", web.URL, "PREFIX", prefix).Replace(word))
			}
			expectWorkingInstall(w, prefix, func() ngtest.Result { return w.Run(words[0], args...) })
			ngtest.Equal(t, listing(w, w.Getenv("TMPDIR")), "")
		})
	}
}

func TestBadReleaseInstallsNothing(t *testing.T) {
	w, prefix := newInstallWorld(t)
	packRelease(w)
	for damage, message := range map[string]string{
		"printf x | dd of=$0 bs=1 seek=5 conv=notrunc": "does not match its checksum",
		"truncate -s -1 $0":                            "does not match its checksum",
		"rm checksums.txt":                             "checksums.txt",
		"sed -i /linux/d checksums.txt":                "linux_" + runtime.GOARCH,
	} {
		w.Must("sh", "-c", "rm -rf bad; cp -r release bad; cd bad; "+damage, testArchive)
		for _, source := range []string{"bad", "bad/" + testArchive} {
			ngtest.Fails(t, w.Run("sh", "install.sh", "--prefix", prefix, "--from", source), 1, message)
		}
	}
	ngtest.Fails(t, w.Run("sh", "install.sh"), 1, "does not stand in a checkout")
	ngtest.Fails(t, w.Run("sh", "install.sh", "--from"), 1, "needs a value")
	script := w.Read("install.sh")
	for cut := len(script) - 20; cut < len(script)-1; cut++ {
		w.Feed(script[:cut], "sh", "-s", "--", "--from", "release")
	}
	ngtest.Equal(t, listing(w, w.Getenv("HOME")), "")
}

func TestInstallLeavesOthersFilesAlone(t *testing.T) {
	w, prefix := newInstallWorld(t)
	install := []string{"install", "--prefix", prefix, "--nails"}
	angular := w.Write(prefix+"/bin/ng", "#!/bin/sh\n")
	before := listing(w, prefix)
	ngtest.Fails(t, w.Run(ngtest.BinDir()+"/nailgun", install...), 1, angular, "--force")
	ngtest.Equal(t, listing(w, prefix), before)
	ngtest.Fails(t, w.Run(ngtest.BinDir()+"/nailgun", "uninstall", "--prefix", prefix), 1, "nothing of ours")

	w.Must(ngtest.BinDir()+"/nailgun", append(install, "--force")...)
	ngtest.Fails(t, w.In(".", "PATH="+ngtest.SystemPath).Run(ngtest.BinDir()+"/nailgun", install...), 0, "bin is not on PATH")
	w.Write("node/ng", "#!/bin/sh\n")
	ngtest.Fails(t, w.In(".", "PATH="+w.Path("node")+":"+prefix+"/bin").Run("nailgun", install...), 0, "node/ng comes before", "Angular")

	w.Write(prefix+"/share/man/man1/ng.1", "my notes")
	ngtest.Contains(t, w.Must("nailgun", "uninstall"), "kept "+prefix+"/share/man/man1/ng.1")
	ngtest.Equal(t, w.Must("find", prefix, "!", "-type", "d"), prefix+"/share/man/man1/ng.1\n")
}

func TestUpgradeWhileAServerRuns(t *testing.T) {
	w, prefix := newInstallWorld(t)
	w.Must(ngtest.BinDir()+"/nailgun", "install", "--prefix", prefix, "--nails")
	w.Serve()
	w.Must("sh", "-c", `cp "$0" nailgun-2; echo >>nailgun-2`, ngtest.BinDir()+"/nailgun")
	calls := w.Start(w.Command("sh", "-c", "until test -e upgraded; do ng-echo || exit; done >/dev/null"))
	w.Must("./nailgun-2", "install", "--prefix", prefix)
	w.Write("upgraded", "")
	ngtest.Equal(t, calls(), ngtest.Result{})
	w.Must("cmp", "nailgun-2", prefix+"/bin/nailgun")
	w.Must("nailgun", "uninstall")
	ngtest.Equal(t, listing(w, w.Getenv("HOME")), "")
}

func TestShellsComplete(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "zsh", "fish")
	w, prefix := newInstallWorld(t)
	w.Must(ngtest.BinDir()+"/nailgun", "install", "--prefix", prefix)
	w.Define("ng-elegant", "")
	w.Write("some-file", "")
	w.Setenv("SHARE", prefix+"/share")
	w.Write(w.Getenv("HOME")+"/.zshrc", `PS1='`+ngtest.ShellPrompt+`'; fpath=($SHARE/zsh/site-functions $fpath); autoload -U compinit; compinit -u`)
	cases := map[string]string{"ng ng-el": "egant", "nailgun serve --log-format=j": "son", "fsbroker run --no-d": "efaults", "ng cat some": "-file"}
	w.Write("bashrc", `PS1='`+ngtest.ShellPrompt+`'; . "$SHARE/bash-completion/completions/ng"`)

	for _, shell := range []string{"bash --rcfile bashrc", "zsh --no-globalrcs -o emacs"} {
		c := w.OpenConsole()
		c.Send("stty echo; exec " + shell + "\n")
		c.Expect(ngtest.ShellPrompt)
		for typed, rest := range cases {
			// The line is completed, and then turned into one that only shows itself.
			c.Send(typed + "\t\x01printf '[%s]' \n")
			words := strings.Fields(typed + rest)
			c.Expect("["+words[len(words)-1]+"]", ngtest.ShellPrompt)
		}
	}
	for typed, rest := range cases {
		got := w.Must("fish", "--no-config", "-c", `set fish_complete_path $SHARE/fish/vendor_completions.d; complete -C $argv[1]`, typed)
		ngtest.Contains(t, got, strings.Fields(typed)[len(strings.Fields(typed))-1]+rest)
	}
}

func TestManualPagesAndUnitsAreClean(t *testing.T) {
	ngtest.Need(t, "mandoc", "systemd-analyze")
	w := ngtest.NewWorld(t)
	w.Must("nailgun", "install")
	pages, _ := filepath.Glob(w.Getenv("HOME") + "/.local/share/man/*/*")
	ngtest.Equal(t, len(pages), 6)
	ngtest.Equal(t, w.Run("mandoc", append([]string{"-Tlint"}, pages...)...), ngtest.Result{})

	units := ngtest.Source("docs/systemd")
	ngtest.Equal(t, w.In(units).Run("sh", "-c", "systemd-analyze --user verify ./*"), ngtest.Result{})
}
