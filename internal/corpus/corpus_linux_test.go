package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"nailgun/internal/ngtest"
)

// TestMain lets a copy of the test binary be the command.
func TestMain(m *testing.M) {
	if name := filepath.Base(os.Args[0]); name == "corpus" || name == isolatedName {
		main()
		return
	}
	ngtest.Main(m)
}

// behind is the header of a made-up case whose calls can tell, by $BEHIND, that they are not bare.
const behind = "# prefix: env BEHIND=yes\n"

// withCases gives a world the command corpus, and cases by their names.
func withCases(w *ngtest.World, cases map[string]string) *ngtest.World {
	w.T.Helper()
	isolated := []string{"--net", "--pid", "--fork", "--mount-proc", "true"}
	if w.User != nil || os.Getuid() != 0 {
		isolated = append([]string{"--map-root-user"}, isolated...)
	}
	ngtest.Need(w.T, "bash", "unshare")
	if got := w.Run("unshare", isolated...); got.Code != 0 {
		ngtest.Missing(w.T, "namespaces: "+got.Stderr)
	}
	self, err := os.Executable()
	ngtest.Check(w.T, err)
	ngtest.Check(w.T, os.Chmod(w.Write("bin/corpus", w.Read(self)), 0o755))
	w.Setenv("PATH", w.Path("bin")+":"+w.Getenv("PATH"))
	for name, script := range cases {
		w.Write("internal/corpus/"+name+".sh", script+"\n")
	}
	return w
}

func corpus(w *ngtest.World, args ...string) ngtest.Result {
	w.T.Helper()
	return w.Run("corpus", append([]string{"-binary", ngtest.BinDir() + "/nailgun"}, args...)...)
}

// verdicts returns the first two columns of a run's output.
func verdicts(got ngtest.Result) string {
	var found []string
	for _, match := range regexp.MustCompile(`(?m)^(\w+) +(\w+/\S+)`).FindAllStringSubmatch(got.Stdout, -1) {
		found = append(found, match[1]+" "+match[2])
	}
	return strings.Join(found, ", ")
}

func TestVerdicts(t *testing.T) {
	ngtest.Slow(t)
	const firstTimeOnly = `t sh -c '[ "$BEHIND" ] && mkdir $XDG_CACHE_HOME/seen 2>/dev/null; echo $?'`
	for name, c := range map[string]struct {
		script, verdict string
		code            int
		shown           string
	}{
		"same":         {`echo in | t sh -c 'cat; echo err >&2; exit 3'`, "same", 0, "1 of 1 same"},
		"stdout":       {`t sh -c 'echo "a$BEHIND"'`, "DIFFERS", 1, "-a\n    +ayes\n"},
		"stderr":       {`t sh -c 'echo "a$BEHIND" >&2'`, "DIFFERS", 1, "+ayes"},
		"stream":       {`t sh -c '[ "$BEHIND" ] && exec >&2; echo a'`, "DIFFERS", 1, "[stderr]"},
		"newline":      {`t sh -c 'printf a; [ -z "$BEHIND" ] || echo'`, "DIFFERS", 1, "+a"},
		"code":         {`t sh -c 'test "$BEHIND"'`, "DIFFERS", 1, "+[exit code 0]"},
		"content":      {`t sh -c 'mkdir d; echo ${BEHIND:-not} >d/f'`, "DIFFERS", 1, `+[file "d/f"]`},
		"mode":         {`t sh -c ': >f; chmod ${BEHIND:+u}+x f'`, "DIFFERS", 1, "-rwxr--r--"},
		"link":         {`t sh -c 'ln -s a$BEHIND l'`, "DIFFERS", 1, "ayes"},
		"directory":    {`t sh -c 'mkdir d$BEHIND'`, "DIFFERS", 1, `+[file "dyes"]`},
		"last-pass":    {`t sh -c '[ -z "$BEHIND" ] || echo >>~/n; grep -c "" ~/n 2>&1 | grep 3'`, "DIFFERS", 1, "+++ pass 3"},
		"ignored":      {"# ignore: *.log\n" + `t sh -c 'mkdir d; echo $BEHIND >d/f.log'`, "same", 0, ""},
		"masked":       {`mask s/yes//; t sh -c 'echo $BEHIND'`, "same", 0, ""},
		"masked-late":  {`t sh -c 'echo $BEHIND'; mask s/yes//`, "DIFFERS", 1, "+yes"},
		"known":        {"# status: differs\n" + `t sh -c 'echo $BEHIND'`, "differs", 0, "0 of 1 same"},
		"now-matches":  {"# status: differs\nt true", "MENDED", 1, "# status: mended"},
		"mended":       {"# status: mended\nt true", "same", 0, ""},
		"broken-again": {"# status: mended\n" + `t sh -c 'echo $BEHIND'`, "DIFFERS", 1, "+yes"},
		"random":       {`t cat /proc/sys/kernel/random/uuid`, "UNSTEADY", 1, "two bare passes differ"},
		"once":         {firstTimeOnly, "UNSTEADY", 1, "first DIFFERS, then same"},
		"no-package":   {"# apt: no-such-deb\n# npm: @no/such@1\nt true", "MISSING", 1, "recommends no-such-deb\nto install: npm install"},
		"no-program":   {"t no-such-program", "MISSING", 1, "(no-such-program)"},
		"no-jdk":       {"# java: 999\nt true", "MISSING", 1, "JDK 999"},
		"no-call":      {"true", "BROKEN", 1, "never calls t"},
		"bad-syntax":   {"t true\nif", "BROKEN", 1, "syntax error"},
		"bad-mask":     {"mask 's/(/'; t true", "BROKEN", 1, "sed: "},
	} {
		t.Run(name, func(t *testing.T) {
			got := corpus(withCases(ngtest.NewWorld(t), map[string]string{"f/c": behind + c.script}))
			ngtest.Equal(t, verdicts(got), c.verdict+" f/c")
			ngtest.Fails(t, got, c.code)
			ngtest.Contains(t, got.Stdout, c.shown)
		})
	}
}

func TestUnsteadyCaseMayBeAllowedButNotADifferentOne(t *testing.T) {
	w := withCases(ngtest.NewWorld(t), map[string]string{
		"f/random": behind + "t cat /proc/sys/kernel/random/uuid",
		"f/wrong":  behind + `t sh -c 'echo $BEHIND'`,
	})
	ngtest.Fails(t, corpus(w, "-allow-unsteady", "-budget", "1h", "random"), 0)
	ngtest.Fails(t, corpus(w, "-allow-unsteady", "-budget", "1h"), 1, "failed: f/wrong\n")
}

func TestHangingPassIsEnded(t *testing.T) {
	got := corpus(withCases(ngtest.NewWorld(t), map[string]string{"f/c": "t sleep 1000"}), "-timeout", "100ms")
	ngtest.Equal(t, verdicts(got), "BROKEN f/c")
	ngtest.Contains(t, got.Stdout, "timed out after 100ms")
}

func TestWarmCallsAreCountedAndTabulated(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "/usr/bin/python3")
	// A pass behind nailgun ends only when there is a worker, so the next has warm calls.
	w := withCases(ngtest.NewWorld(t), map[string]string{"f/c": `echo 'print(1)' >s.py; t python3 s.py; t python3 s.py; t /bin/true
		[ -z "$PREFIX" ] || until nailgun status --json | grep -q '"busy": false'; do sleep 0.1; done`})
	w.Write("page.md", "# Title\n"+pageMark+"an earlier run\n")
	got := corpus(w, "-markdown", "page.md")
	ngtest.Fails(t, got, 0)
	ngtest.Contains(t, got.Stdout, "warm   2/3")
	ngtest.Contains(t, w.Read("page.md"), "# Title\n"+pageMark+"\n## F\n", "| c | same | 2/3 | ", "| **median** | 1 of 1 same | ")
	ngtest.Equal(t, strings.Contains(w.Read("page.md"), "earlier"), false)
}

func TestMediansAreTakenForEachFolder(t *testing.T) {
	timed := func(folder string, v verdict, first, last float64) result {
		return result{toolCase: toolCase{Folder: folder}, outcome: outcome{Verdict: v, First: first, Last: last}}
	}
	ngtest.Equal(t, fmt.Sprint(summarize([]result{
		timed("b", same, 1, 9), timed("a", same, 3, 2), timed("b", differs, 400, 500), timed("b", missing, 0, 0), timed("b", same, 2, 4),
		timed("a", same, 1, 70), timed("a", same, 8, 5),
	})), "[{a 3 3 3 5} {b 2 4 1.5 6.5}]")
}

func TestCasesAreChosenByName(t *testing.T) {
	const script = behind + "t true"
	w := withCases(ngtest.NewWorld(t), map[string]string{"a/x": "# apt: p q\n" + script, "a/y": script, "b/y": script, "b/z": "# apt: q\n# npm: n@1\n" + script})
	ngtest.Equal(t, verdicts(corpus(w, "y", "a/y")), "same a/y, same b/y")
	ngtest.Equal(t, verdicts(corpus(w, w.Write("other/own.sh", script))), "same other/own")
	ngtest.Equal(t, corpus(w, "-packages", "apt").Stdout, "p\nq\n")
	ngtest.Equal(t, corpus(w, "-packages", "apt", "b").Stdout, "q\n")
	ngtest.Equal(t, corpus(w, "-packages", "npm").Stdout, "n@1\n")
	ngtest.Fails(t, corpus(w, "nosuch"), 1, `is named "nosuch"`)
	ngtest.Fails(t, corpus(w, w.Write("typo.sh", "# stats: differs\n")), 1, `unknown key "stats"`)
	ngtest.Fails(t, corpus(w, w.Write("typo.sh", "# status: differ\n")), 1, `the status is "differ"`)
}

func TestBudget(t *testing.T) {
	const script = behind + "t true"
	w := withCases(ngtest.NewWorld(t), map[string]string{
		"a/1": script, "a/2": script, "b/1": script, "b/2": "# status: mended\n" + script, "../slow/f/1": "t sleep 1000", "../slow/f/2": script,
	})
	ngtest.Equal(t, verdicts(corpus(w, "-budget", "1h")), "same b/2, same a/1, same b/1, same a/2")
	got := corpus(w, "-budget", "200ms", "-dir", "internal/slow")
	ngtest.Contains(t, got.Stdout, "left out after 200ms: f/1 f/2\n")
	ngtest.Fails(t, got, 1, "no case fit")
}

// leftovers lists what a run has left: its temporary files, and processes whose arguments name the world.
func leftovers(w *ngtest.World) []string {
	found, _ := filepath.Glob(w.Getenv("TMPDIR") + "/*")
	commands, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, name := range commands {
		if command, _ := os.ReadFile(name); strings.Contains(string(command), w.Root+"-sleeper") {
			found = append(found, name)
		}
	}
	return found
}

func TestCaseIsKeptApartFromTheMachine(t *testing.T) {
	for name, c := range map[string]struct {
		newWorld func(testing.TB) *ngtest.World
		user     string
	}{"own user": {ngtest.NewWorld, ""}, "ordinary user": {ngtest.NewUserWorld, ""}, "root for another": {ngtest.NewWorld, "nobody"}} {
		t.Run(name, func(t *testing.T) {
			w, uid := c.newWorld(t), os.Getuid()
			if c.user != "" && uid != 0 {
				ngtest.Missing(t, "root, to be a second user")
			}
			if c.user != "" || w.User != nil {
				uid = ngtest.Nobody
			}
			network, err := os.Readlink("/proc/self/ns/net")
			ngtest.Check(t, err)
			litter := filepath.Base(w.Root) + "-litter"
			// A line that fails ends the script, and so breaks the case.
			withCases(w, map[string]string{"f/c": fmt.Sprintf(`set -e
				[ $(id -u) = %d ]
				[ $(id -u) = 0 ] || grep -q '^CapEff:.0*$' /proc/self/status
				[ "$(readlink /proc/self/ns/net)" != '%s' ]
				[ $(getent passwd $(id -u) | cut -d: -f6) = $HOME ]
				touch {/tmp,/var/tmp,/dev/shm,~,$XDG_CACHE_HOME}/%s
				mkdir -p locked/in; chmod 500 locked
				(exec -a %s-sleeper sleep 1000) &
				t /bin/echo hi`, uid, network, litter, w.Root)})
			got := corpus(w, "-passes", "1", "-user", c.user)
			if verdicts(got) != "same f/c" || got.Code != 0 {
				t.Errorf("got %+v", got)
			}
			ngtest.Equal(t, fmt.Sprint(leftovers(w)), "[]")
			for _, dir := range privateDirs {
				if os.Remove(filepath.Join(dir, litter)) == nil {
					t.Errorf("the case wrote to the machine's %s", dir)
				}
			}
		})
	}
}

func TestInterruptedRunLeavesNothing(t *testing.T) {
	w := ngtest.NewWorld(t)
	withCases(w, map[string]string{"f/c": `(exec -a ` + w.Root + `-sleeper sleep 1000)`})
	cmd := w.Command("corpus", "-binary", ngtest.BinDir()+"/nailgun")
	wait := w.Start(cmd)
	ngtest.Eventually(t, "the case runs", func() bool { return len(leftovers(w)) > 1 })
	ngtest.Check(t, cmd.Process.Signal(syscall.SIGINT))
	ngtest.Fails(t, wait(), 1, "interrupt")
	ngtest.Equal(t, fmt.Sprint(leftovers(w)), "[]")
}

func TestEveryCaseHasAValidHeader(t *testing.T) {
	_, err := selectCases(".", nil)
	ngtest.Check(t, err)
}
