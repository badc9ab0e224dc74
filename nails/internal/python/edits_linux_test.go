package python_test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

func TestPythonHoldsPastRedirectedStreams(t *testing.T) {
	ngtest.Slow(t)
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.install("noisy.py", "print('captured', flush=True)")
		p.Write("main.py", `import os, sys, tempfile
saved = [os.dup(fd) for fd in range(3)]
errors = os.fdopen(os.dup(2), "w")
print("early", file=errors, flush=True)
capture = tempfile.TemporaryFile(buffering=0)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(capture.fileno(), 1)
import noisy
capture.write(b"shared offset ")
os.system("cat; echo child")
for fd in range(3): os.dup2(saved[fd], fd)
capture.seek(0)
print(capture.read(), input(), saved, [os.get_inheritable(fd) for fd in range(9)], os.fstat(capture.fileno()).st_mode)
print("late", file=errors)
`+pyReportHeld)
		p.Setenv("HELD", p.Root+"/held")
		for round, held := range []string{"", "noisy", "noisy"} {
			feed := func(name string, args ...string) ngtest.Result {
				return p.Feed(fmt.Sprintln("input", round), name, args...)
			}
			got, _ := p.compare(feed, "python3", "main.py")
			ngtest.Contains(t, got.Stdout, `captured\nshared offset child`, fmt.Sprint("input ", round))
			ngtest.Equal(t, p.Read(p.Root+"/held"), held)
		}
	})
}

// afterEdit runs a command through ng and bare, each time on the same files, which include the cache files of modules.
// It expects the same result and the same cache files, and returns the result through ng.
func (p pyWorld) afterEdit(words ...string) ngtest.Result {
	p.T.Helper()
	run := func(words ...string) ngtest.Result {
		got := p.Run(words[0], words[1:]...)
		got.Stdout = regexp.MustCompile(` in [0-9.]+s.*`).ReplaceAllString(got.Stdout, "")
		got.Stderr += p.Must("sh", "-c", `find . -name '*.pyc' -printf '%p %m' -exec od -An -N16 {} ';' | sort; cat .pytest_cache/v/cache/* 2>&1; :`)
		return got
	}
	p.Must("sh", "-c", `mkdir -p ../before && cp -a . ../before`)
	want := run(words...)
	p.Must("sh", "-c", `rm -rf .pytest_cache __pycache__ */__pycache__; cp -an ../before/. .; rm -rf ../before`)
	got := run(append([]string{"ng"}, words...)...)
	if got != want {
		p.T.Errorf("%q differs from the bare command:\n got %+v\nwant %+v", words, got, want)
	}
	return got
}

// withCacheFiles returns a world in a project's directory, where imports write cache files.
func (p pyWorld) withCacheFiles(modules string) pyWorld {
	p.Unsetenv("PYTHONDONTWRITEBYTECODE")
	p.Must("python3", "-c", "import "+modules)
	return p.In("project", "HELD="+p.Root+"/held")
}

func (p pyWorld) holds(module string) bool {
	return slices.Contains(strings.Fields(p.Read(p.Root+"/held")), module)
}

func TestPythonSkipsTheImportsOfAnEditedModule(t *testing.T) {
	ngtest.Slow(t)
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.install("library/__init__.py", "print('library')")
		p = p.withCacheFiles("library")
		hasHeads := !strings.Contains(p.Must("python3", "-V"), " 3.9.")
		outer := "'Doc.'\nimport sys\nif not sys: import absent\nprint('once')\nfrom inner import *\n"
		p.Write("outer.py", outer+pyReportHeld)
		p.Write("inner.py", "import library\n")
		p.afterEdit("python3", "-m", "outer")
		for _, c := range []struct {
			file, text string
			held       bool
		}{
			{"inner.py", "import library\nclass Added:\n    def method(self): pass\n", true},
			{"outer.py", outer + "print(Added, __doc__, [*globals()])\n" + pyReportHeld, true},
			{"inner.py", "import library\nimport json\nclass Added: pass\n", true},
			{"outer.py", outer + pyReportHeld + "raise StopIteration(Added)\n", true},
			{"inner.py", "import library\nAdded = 1 is 1\n", false},
			{"inner.py", "print('above')\nimport library\nAdded = 1\n", false},
		} {
			p.Write(c.file, c.text)
			p.afterEdit("python3", "-m", "outer")
			ngtest.Equal(t, p.holds("library"), c.held && hasHeads)
		}
		p.Write("inner.py", "print('above')\nimport library\n(")
		ngtest.Equal(t, p.afterEdit("python3", "-m", "outer").Stdout, "once\n")
	})
}

func onEachPytest(t *testing.T, test func(t *testing.T, p pyWorld)) {
	for source, newWorld := range map[string]func(*testing.T, ...string) pyWorld{"debian": newSystemWorld, "conda": newCondaWorld} {
		t.Run(source, func(t *testing.T) {
			t.Parallel()
			p := newWorld(t, "pytest")
			p.Setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
			p.install("library/__init__.py", "print('library')")
			test(t, p.withCacheFiles("library, pytest, pdb, readline"))
		})
	}
}

func TestPythonSkipsTheImportsOfAnEditedTest(t *testing.T) {
	ngtest.Slow(t)
	onEachPytest(t, func(t *testing.T, p pyWorld) {
		p.Write("conftest.py", "")
		tests := "import library, own\ndef test_value(): assert own.VALUE == 1\n" + pyReportHeld
		p.Write("test_own.py", tests)
		p.Write("own.py", "VALUE = 1\n")
		pytest := []string{"python3", "-m", "pytest", "-q"}
		for range 2 { // The first run adds to the listing of the directory.
			p.Must("ng", pytest...)
		}
		for _, c := range []struct{ file, text, shows string }{
			{"own.py", "VALUE = 22\n", "assert 22 == 1"},
			{"test_own.py", tests + "def test_added(): assert [1] == [2]\n", "2 failed"},
			{"own.py", "VALUE = 1\n", "1 failed, 1 passed"},
			{"test_own.py", tests + "1 / 0\n", "Captured stdout"},
		} {
			p.Write(c.file, c.text)
			ngtest.Contains(t, p.afterEdit(pytest...).Stdout, c.shows)
			if !p.holds("library") {
				t.Errorf("after an edit of %s, the library is not held: %s", c.file, p.notHeld("-m pytest", "library"))
			}
		}
	})
}

// pytest's stopwatch starts before the snapshot, and must not count the time since that was taken.
func TestPythonRestartsTheStopwatchOfPytest(t *testing.T) {
	ngtest.Slow(t)
	onEachPytest(t, func(t *testing.T, p pyWorld) {
		p.Write("test_own.py", `import library, os
def test_start(pytestconfig):
    reporter = vars(pytestconfig.pluginmanager.get_plugin("terminalreporter"))
    began = reporter.get("_sessionstarttime") or reporter["_session_start"].time
    assert began >= os.stat(os.environ["HELD"] + ".began").st_mtime
`+pyReportHeld)
		for range 3 {
			p.Write(p.Root+"/held.began", "now")
			p.Must("ng", "python3", "-m", "pytest", "-q")
		}
		ngtest.Equal(t, p.holds("library"), true)
	})
}

// pyStatements are what random edits put into a module. NEXT stands for a module that it may import, and N for a number.
var pyStatements = []string{
	"import NEXT", "from NEXT import *", "import NEXT as other", "import library", "import library", "from library import IMPORTER as _",
	"import os", "import json, sys", "print('line N')", "VALUE = N", "'text N'", "", "# N", "x: int = N",
	"class C:\n    def methodN(self): return N", "def f(): return N", "if N % 2: import NEXT", "for _ in 1, 2:\n    print('loop')\n    import library",
	"try: import absent\nexcept ImportError: print('absent N')", "def test_N(): assert N % 3", "assert N % 7", "SAME = N is N",
}

// Random edits, switches to earlier versions and checkouts, each followed by a warm and a cold run.
func TestPythonIsExactAfterRandomEdits(t *testing.T) {
	ngtest.Slow(t)
	edit := func(t *testing.T, p pyWorld, seed uint64, rounds int, command ...string) {
		random := rand.New(rand.NewPCG(seed, 0))
		names := []string{"conftest", "test_one", "two", "three", "string"}
		files, history := [4][]string{{"import two"}, {"import library", "import two"}, {"import three"}, {"import library"}}, [][4][]string{}
		written := map[string]string{}
		for round := 0; round < rounds && !t.Failed(); round++ {
			history = append(history, files)
			index := random.IntN(len(files))
			lines := slices.Clone(files[index])
			// Most edits are near the end, as they are in practice.
			at := max(random.IntN(len(lines)+1), random.IntN(len(lines)+1))
			fill := strings.NewReplacer("NEXT", names[max(index, 1)+1], "N", fmt.Sprint(1+random.IntN(9)))
			switch choice := random.IntN(10); {
			case choice < 5:
				files[index] = slices.Insert(lines, at, fill.Replace(pyStatements[random.IntN(len(pyStatements))]))
			case choice < 7 && at < len(lines):
				files[index] = slices.Delete(lines, at, at+1)
			case choice == 7:
				files = history[random.IntN(len(history))]
			case choice == 8:
				p.Must("rm", "-rf", "__pycache__")
			}
			for i, lines := range files {
				if text := strings.Join(lines, "\n") + "\nprint([*globals()])\n"; written[names[i]] != text {
					written[names[i]] = text
					p.Write(names[i]+".py", text)
				}
			}
			p.afterEdit(command...)
		}
		if t.Failed() {
			t.Logf("seed %d, with these modules: %q", seed, written)
		}
		ngtest.Equal(t, p.Counts("python3").Warm >= rounds-1, true)
	}
	t.Run("imports", func(t *testing.T) {
		onEachPython(t, func(t *testing.T, p pyWorld) {
			p.install("library/__init__.py", "print('library')")
			edit(t, p.withCacheFiles("library"), uint64(len(t.Name())), 30, "python3", "-m", "test_one")
		})
	})
	t.Run("pytest", func(t *testing.T) {
		onEachPytest(t, func(t *testing.T, p pyWorld) {
			edit(t, p, uint64(len(t.Name())), 15, "python3", "-m", "pytest", "-q", "--tb=short")
		})
	})
}

func TestPythonPreloads(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newPyWorld(t)
	p.install("library/__init__.py", "for _ in range(3): _spin()")
	p.install("timed.py", "time.time()")
	p.Write("main.py", "import sys, time\ntime.time() # This ends recording.\nimport library, timed\n"+pyReportHeld)
	ngtest.Equal(t, p.held("python3", "main.py"), "")
	ngtest.Contains(t, p.Must("nailgun", "status", "--imports"), `main.py: `, `preload = ["library"`)

	p.Must("nailgun", "add", "tool", "--no-link", "--preload", "timed", "--preload", "absent", "--preload", "library", "--", "python3", "main.py")
	p.held("tool", "one")
	ngtest.Equal(t, p.held("tool", "two"), "library timed")
	ngtest.Contains(t, p.Must("nailgun", "status", "--imports"), "preload failed with ModuleNotFoundError")
	ngtest.Equal(t, p.held("python3", "main.py"), "")
	ngtest.Contains(t, p.Run("nailgun", "add", "bad", "--no-link", "--preload", "a-b", "--", "python3").Stderr, `"a-b" is not the name of a Python module`)
}
