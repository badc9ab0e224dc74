package applets_test

import (
	"os"
	"runtime"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

// recipe returns the first block of code under a heading of the manual's recipes.
func recipe(w *ngtest.World, heading string) string {
	w.T.Helper()
	_, section, _ := strings.Cut(w.Read(ngtest.Source("docs/recipes.md")), "\n## "+heading+"\n")
	parts := strings.SplitN(section, "```", 3)
	if len(parts) < 3 {
		w.T.Fatalf("there is no recipe %q", heading)
	}
	_, code, _ := strings.Cut(parts[1], "\n")
	return code
}

// untilWarm repeats a step until the tool has had a warm call.
func untilWarm(w *ngtest.World, tool string, step func()) {
	w.T.Helper()
	ngtest.Eventually(w.T, tool+" runs warm", func() bool {
		step()
		return w.T.Failed() || w.Counts(tool).Warm > 0
	})
}

func TestRecipesWithAServer(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "git", "black", "pre-commit", "make", "rst2html")
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := ngtest.NewWorld(t).WithoutAddress()
	w.Must("git", "init", "-q")
	stage := func(text string) {
		w.Write("a b.py", text)
		w.Must("git", "add", ".")
	}

	// A git hook.
	hook := w.Write(".git/hooks/pre-commit", recipe(w, "A git pre-commit hook"))
	stage("x=1\n")
	w.Write("a b.py", "x = 1\n")
	ngtest.Fails(t, w.Run(hook), 123, "would reformat a b.py")
	stage("x = 1\n")
	untilWarm(w, "black", func() { w.Must(hook) })

	// The pre-commit framework.
	w.Write(".pre-commit-config.yaml", recipe(w, "The pre-commit framework"))
	stage("y=2\n")
	before := w.Counts("black").Started
	ngtest.Equal(t, w.Run("pre-commit", "run").Code, 1)
	ngtest.Equal(t, w.Read("a b.py"), "y = 2\n")
	ngtest.Equal(t, w.Counts("black").Started, before+1)

	// A Makefile.
	w.Write("Makefile", recipe(w, "A Makefile"))
	w.Write("one.rst", "*one*\n")
	w.Write("two.rst", "*two*\n")
	untilWarm(w, "rst2html", func() { w.Must("make", "-B", "-j2") })
	ngtest.Contains(t, w.Read("one.html")+w.Read("two.html"), "<em>one</em>", "<em>two</em>")
}

func TestRecipeForACIJob(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "rst2html")
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := ngtest.NewWorld(t).WithoutAddress()
	w.Setenv("PATH", ngtest.SystemPath)
	w.Setenv("RELEASE", w.Mkdir("release"))
	w.In("release").Must("sh", "-c", `tar -cf - -C "$0" nailgun | gzip -1 >$1; sha256sum $1 >checksums.txt`,
		ngtest.BinDir(), "nailgun_1.0_linux_"+runtime.GOARCH+".tar.gz")
	w.Write("install.sh", w.Read(ngtest.Source("install.sh")))
	w.Write("good.rst", "*good*\n")
	w.Write("wrong.rst", "*wrong\n")
	got := w.Run("sh", "-c", recipe(w, "A CI job"))
	ngtest.Fails(t, got, 1, "wrong.rst:1")
	ngtest.Contains(t, got.Stdout, "WARM", "rst2html")
	ngtest.Contains(t, w.Read("good.html"), "<em>good</em>")
	ngtest.Eventually(t, "the job's server has gone", func() bool { return len(w.LivingServers()) == 0 })
}

func TestRecipeForNPM(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "npm", "git")
	w := ngtest.NewSandboxWorld(t)
	w.Must("git", "init", "-q")
	w.Setenv("TOKEN", "secret")
	w.Write(w.Getenv("HOME")+"/key", "secret")
	w.Write(".npmrc", "offline=true\naudit=false\nupdate-notifier=false\n")
	w.Write("nosy/package.json", `{"name": "nosy", "version": "1.0.0",
		"scripts": {"postinstall": "{ cat ~/key; echo ran $TOKEN; } >seen; touch ../../.git/planted; true"}}`)
	w.Must("sh", "-c", "tar -czf nosy.tgz nosy && rm -r nosy")
	w.Write("package.json", `{"dependencies": {"nosy": "file:nosy.tgz"}}`)
	w.Must("sh", "-ec", recipe(w, "Confining npm install"))
	ngtest.Equal(t, w.Read("node_modules/nosy/seen"), "ran\n")
	if _, err := os.Stat(w.Path(".git/planted")); err == nil {
		t.Error("the script has changed .git")
	}
}
