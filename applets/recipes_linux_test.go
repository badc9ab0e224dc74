package applets_test

import (
	"fmt"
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
	w.Must("git", "config", "user.name", "A")
	w.Must("git", "config", "user.email", "a@example.org")
	w.Write(".pre-commit-config.yaml", "repos: [{repo: local, hooks: [{id: black, name: black, entry: black, language: system, types: [python]}]}]\n")
	w.Write("Makefile", "all: one.html two.html\n%.html: %.rst\n\trst2html --strict $< $@\n")
	w.Must("pre-commit", "install")
	stage := func(code string) {
		w.Write("a b.py", code)
		w.Write("one.rst", "*one*\n")
		w.Write("two.rst", "*two*\n")
		w.Must("git", "add", ".")
	}
	commands, commits := recipe(w, "Git hooks, pre-commit and make"), 0
	for _, tool := range []string{"black", "rst2html"} {
		untilWarm(w, tool, func() {
			commits++
			stage(fmt.Sprintf("x = %d\n", commits))
			w.Must("sh", "-ec", commands)
		})
	}
	stage("y=2\n")
	ngtest.Fails(t, w.Run("sh", "-ec", commands), 1, "reformatted a b.py")
	ngtest.Equal(t, w.Read("a b.py"), "y = 2\n")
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

func TestRecipeForAnAgentsShell(t *testing.T) {
	ngtest.Need(t, "bash", "git")
	w := ngtest.NewSandboxWorld(t)
	w.Must("git", "init", "-q")
	w.Setenv("TOKEN", "secret")
	w.Setenv("AGENT_API_KEY", "key")
	w.Write(".env", "secret")
	got := w.Feed("echo $TOKEN $AGENT_API_KEY; cat .env; touch new; git add new; git ls-files", "sh", "-c", recipe(w, "A coding agent's shell"))
	ngtest.Equal(t, got.Stdout, "key\nnew\n")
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
		"scripts": {"postinstall": "{ cat ~/key; echo ran $TOKEN; } >seen; touch ../../.git/hooks/planted; true"}}`)
	w.Must("sh", "-c", "tar -czf nosy.tgz nosy && rm -r nosy")
	w.Write("package.json", `{"dependencies": {"nosy": "file:nosy.tgz"}}`)
	w.Must("sh", "-ec", recipe(w, "Confining npm install"))
	ngtest.Equal(t, w.Read("node_modules/nosy/seen"), "ran\n")
	if _, err := os.Stat(w.Path(".git/hooks/planted")); err == nil {
		t.Error("the script has planted a hook")
	}
}
