package python_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"nailgun/internal/ngtest"
)

func TestPythonResumesAfterItsImports(t *testing.T) {
	ngtest.Slow(t)
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.install("library/__init__.py", "from . import part\ncalls = []")
		p.install("library/part.py", "")
		p.install("later.py", "")
		p.Write("own.py", pyPrelude)
		head := "'Doc.'\nfrom __future__ import annotations\nimport sys, library\nimport own\n"
		rest := `'No doc.'
def typed(x: Unknown): pass
if sys.argv[1:] == ["more"]:
    import later
library.calls.append(1)
print(library.calls, __doc__, __file__, sys.argv)
open("runs", "a").write("x")
` + pyReportHeld
		p.Write("main.py", head+rest)
		p.Must("ng", "python3", "main.py")
		ngtest.Equal(t, p.held("python3", "main.py"), "library library.part own")
		ngtest.Equal(t, p.Read("runs"), "xx")
		ngtest.Contains(t, p.warm("python3", "main.py", "more").Stdout, "[1] Doc.")
		ngtest.Equal(t, p.held("python3", "main.py", "more"), "later library library.part own")
		ngtest.Equal(t, p.In("elsewhere").held("python3", "../main.py", "new"), "library library.part own")
		p.In("elsewhere").warm("python3", "../main.py")

		p.Write("main.py", head+"print('edited')\n"+rest)
		ngtest.Equal(t, p.held("python3", "main.py"), "library library.part own")
		ngtest.Contains(t, p.warm("python3", "main.py").Stdout, "edited")
		p.Write("own.py", pyPrelude+"print('own')\n")
		ngtest.Equal(t, p.held("python3", "main.py"), "library library.part")
		ngtest.Contains(t, p.warm("python3", "main.py").Stdout, "own\n")
	})
}

// A recording that happened to be slow must not make its snapshot seem to hold more than a further one.
func TestPythonResumesFromTheFurthestSnapshot(t *testing.T) {
	ngtest.Slow(t)
	p := newPyWorld(t)
	p.install("first.py", "if _unseen(posix.access, '"+p.Path("slow")+"', 0):\n    for _ in range(20): _spin()")
	p.install("second.py", "import os\nos.environ['WHO']\nimport third")
	p.install("third.py", "")
	p.Write("main.py", "import first, second\n"+pyReportHeld)
	p.In(".", "WHO=a").held("python3", "main.py")
	p.Write("slow", "")
	p.In(".", "WHO=b").held("python3", "main.py")
	ngtest.Equal(t, p.In(".", "WHO=a").held("python3", "main.py"), "first second third")
}

// What an import does within its process is part of the snapshot, and reaches no call that would not do it.
func TestPythonHoldsWhatImportsDo(t *testing.T) {
	ngtest.Slow(t)
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.install("effects.py", `import atexit, gc, logging, os, random, signal, socket, sys, warnings, weakref
class Finder:
    find_spec = staticmethod(lambda *_: None)
class Shouting:
    def __init__(self, real): self.real, self.flush = real, real.flush
    def write(self, text): return self.real.write(text.upper())
class Bye:
    def __del__(self, write=os.write): write(1, b"bye")
BYE, KEPT, NULL = Bye(), open(__file__, "rb", buffering=0), open(os.devnull, "w")
KEPT.read(7)
cycle = Shouting(sys.stdout); cycle.real = cycle; GARBAGE = weakref.ref(cycle); del cycle
atexit.register(print, "module at exit")
os.register_at_fork(after_in_child=lambda: os.write(1, b"forked"), before=lambda: os.write(1, b"forking"))
print("buffered"); print("at once", file=sys.stderr); os.write(1, b"direct")
warnings.warn("old", FutureWarning)
warnings.filterwarnings("ignore", "hush")
os.environ["SET"] = "yes"; os.environ.pop("REMOVED", None); os.putenv("HIDDEN", "too")
os.umask(0o27)
logging.addLevelName(15, "VERBOSE"); logging.basicConfig(level=5)
random.seed(1); random.random()
signal.signal(signal.SIGUSR1, signal.SIG_IGN); signal.signal(signal.SIGCHLD, print)
socket.setdefaulttimeout(0.001); sys.setrecursionlimit(2000)
sys.meta_path.append(Finder)
sys.stdout = Shouting(sys.stdout)`)
		p.Write("main.py", `import atexit, gc, logging, os, random, signal, socket, sys, warnings
atexit.register(print, "script at exit")
if sys.argv[1:]:
    import effects
    print(any(each is effects.BYE for each in gc.get_objects()), gc.collect() >= 0)
    print(effects.KEPT.read(5), effects.NULL.write("x"), effects.GARBAGE(), random.random())
warnings.warn("hush")
print(sys.meta_path[-1], logging.getLevelName(15), logging.root.level, list(os.environ.items()), os.umask(0))
print(signal.getsignal(signal.SIGUSR1), signal.signal(signal.SIGCHLD, signal.SIG_DFL), socket.getdefaulttimeout(), flush=True)
os.system("env")
`+pyReportHeld)
		p.Setenv("REMOVED", "x")
		ngtest.Contains(t, p.warmUp("python3", "main.py", "all").Stdout, "MODULE AT EXIT\nSCRIPT AT EXIT", "HIDDEN=too")
		ngtest.Equal(t, p.held("python3", "main.py", "all"), "effects")
		p.In(".", "OTHER=1").warm("python3", "main.py", "all")
		ngtest.Contains(t, p.warm("python3", "main.py").Stderr, "hush")
	})
}

// What a program does before an import must count as it would cold.
func TestPythonImportsSeeWhatTheProgramChanged(t *testing.T) {
	ngtest.Slow(t)
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.install("helper.py", "")
		p.install("old.py", "import warnings\nwarnings.warn('old', DeprecationWarning)")
		p.Write("vendor/helper.py", "")
		p.Write("extras/optional.py", "")
		p.install("library.py", `import os, sys, helper, old
from os import getlogin
try:
    import optional
except ImportError:
    optional = None
def show(seen=(os.getenv("WHO"), os.getcwd()), to=sys.stderr):
    print(seen, helper, optional, getlogin.__name__, file=to)`)
		p.Write("main.py", "import os, sys, warnings\nexec(sys.argv[1])\ndef main():\n    import library\n    library.show()\nmain()\n")
		plain := p.warmUp("python3", "main.py", "")
		for _, change := range []string{
			"os.environ['WHO'] = 'changed'",
			"os.chdir('/')",
			"sys.stderr = sys.stdout",
			"sys.path.insert(0, 'vendor')",
			"sys.path.append('extras')",
			"sys.modules['helper'] = type(sys)('stub')",
			"os.getlogin = len",
			"warnings.simplefilter('always')",
			"sys.settrace(lambda frame, *_: frame.f_globals['__name__'] == 'helper' and print('traced') or None)",
			`if hasattr(sys, 'monitoring'):
    m = sys.monitoring; m.use_tool_id(1, 'x')
    m.register_callback(1, m.events.PY_START, lambda code, _: code.co_name == '<module>' and print(code.co_filename))
    m.set_events(1, m.events.PY_START)
else: print('no monitoring')`,
		} {
			for range 2 {
				if p.warm("python3", "main.py", change) == plain {
					t.Errorf("%s makes no difference", change)
				}
			}
		}
		ngtest.Equal(t, p.warm("python3", "main.py", ""), plain)
	})
}

// A module that is compiled warns; one whose cache file has been written since does not.
func TestPythonWarnsOnlyWhenItCompiles(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.Unsetenv("PYTHONDONTWRITEBYTECODE")
	p.install("sloppy/__init__.py", "import re\nSAME = 1 is 1\nre.compile('[[a]')")
	p.Write("main.py", "import os, time\ntime.sleep(0) # This ends recording.\nimport sloppy\n")
	ngtest.Contains(t, p.Run("ng", "python3", "main.py").Stderr, "SyntaxWarning")
	for range 4 {
		got := p.warm("python3", "main.py").Stderr
		ngtest.Equal(t, strings.Contains(got, "SyntaxWarning"), false)
		ngtest.Contains(t, got, "FutureWarning")
	}
}

// As after a new checkout, each round has the same text in a new file, and no cache file.
func TestPythonHoldsAModuleThatItCompiled(t *testing.T) {
	ngtest.Slow(t)
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.Unsetenv("PYTHONDONTWRITEBYTECODE")
		p.install("later/__init__.py", "")
		p.Write("main.py", "import own.part, later\nprint(own.part.VALUE)\n"+pyReportHeld)
		checkOut := func(value string, year int) {
			ngtest.Check(t, os.RemoveAll(p.Path("own")))
			p.Write("own/__init__.py", "")
			when := time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC)
			ngtest.Check(t, os.Chtimes(p.Write("own/part.py", pyPrelude+"VALUE = "+value), when, when))
		}
		checkOut("1", 2001)
		p.Must("python3", "main.py")
		for round, held := range []string{"", "later own.part"} {
			checkOut("1", 2002+round)
			ngtest.Equal(t, p.held("python3", "main.py"), held)
		}
		ngtest.Equal(t, p.held("python3", "main.py"), "later own.part")
		// Its cache file is valid, so even the bare command misses an edit that keeps the time and the size.
		stat, err := os.Stat(p.Path("own/part.py"))
		ngtest.Check(t, err)
		ngtest.Check(t, os.Chtimes(p.Write("own/part.py", pyPrelude+"VALUE = 2"), stat.ModTime(), stat.ModTime()))
		for range 2 {
			ngtest.Equal(t, p.warm("python3", "main.py").Stdout, "1\n")
		}
		checkOut("2", 2003)
		ngtest.Equal(t, p.Must("ng", "python3", "main.py"), "2\n")
		ngtest.Equal(t, p.warm("python3", "main.py").Stdout, "2\n")

		for year := range 3 {
			checkOut("1 is 1", 2004+year)
			ngtest.Contains(t, p.Run("ng", "python3", "main.py").Stderr, "SyntaxWarning")
			ngtest.Equal(t, p.warm("python3", "main.py"), ngtest.Result{Stdout: "True\n"})
		}
		checkOut("(", 2006)
		ngtest.Contains(t, p.warm("python3", "main.py").Stderr, "SyntaxError")
	})
}

func TestPythonHoldsWhatALazyImporterUsed(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.Unsetenv("PYTHONDONTWRITEBYTECODE")
	p.install("lazy/__init__.py", "")
	p.install("lazy/used.py", "TABLE = '"+strings.Repeat("x", 200000)+"'")
	p.install("lazy/unused.py", "open('ran', 'w')")
	p.Write("main.py", `import importlib.machinery, importlib.util, os, sys, lazy
class Lazy:
    def find_spec(name, path, target):
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        spec.loader = importlib.util.LazyLoader(spec.loader)
        return spec
sys.meta_path.insert(0, Lazy)
import lazy.used, lazy.unused
print(lazy.used.IMPORTER != os.getpid())
`)
	p.Must("python3", "main.py")
	ngtest.Equal(t, p.Must("ng", "python3", "main.py"), "False\n")
	ngtest.Equal(t, p.Must("ng", "python3", "main.py"), "True\n")
	ngtest.Equal(t, p.Run("ls", "ran").Code, 2)
}

// Some lazy modules, such as those of the package py, import all that they offer when one looks into them.
func TestPythonDoesNotLookIntoModules(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("lazy.py", `import sys
class Lazy(type(sys)):
    def __getattribute__(self, name):
        posix.write(1, name.encode() + b" ")
        return super().__getattribute__(name)
sys.modules["lazy.part"] = Lazy("lazy.part")`)
	p.install("later.py", "")
	p.Write("main.py", "import lazy, later, os, sys\nprint(later.IMPORTER != os.getpid(), file=sys.stderr)\n")
	bare := p.Run("python3", "main.py").Stdout
	for _, held := range []string{"False\n", "True\n", "True\n"} {
		ngtest.Equal(t, p.Run("ng", "python3", "main.py"), ngtest.Result{Stdout: bare, Stderr: held})
	}
}

func TestPythonIsNeverStale(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newPyWorld(t)
	setting := p.Write("settings/value", "first")
	p.install("library/__init__.py", `from library.part import VERSION
with open("`+setting+`") as file:
    SETTING = file.read()
try:
    from extra import EXTRA
except ImportError:
    EXTRA = None`)
	p.install("library/part.py", "VERSION = 1")
	p.Write("own.py", "")
	script := "import library, own\nprint(library.VERSION, library.SETTING, library.EXTRA, dir(own)[0])\n"
	p.Write("main.py", script+pyReportHeld)
	words := []string{"python3", "main.py"}
	last := p.warmUp(words...)
	// Neither a file's size nor its time of modification shows such an edit.
	quietly := func(path string, edit func()) {
		before, err := os.Stat(path)
		ngtest.Check(t, err)
		edit()
		ngtest.Check(t, os.Chtimes(path, before.ModTime(), before.ModTime()))
	}
	for _, edit := range []func(){
		func() { p.Write("main.py", "print('edited')\n"+script+pyReportHeld) },
		func() { p.Write("own.py", "A = 1\n") },
		func() { quietly(p.site+"/library/part.py", func() { p.install("library/part.py", "VERSION = 2") }) },
		func() { p.install("library/part/__init__.py", "VERSION = 3") },
		func() { quietly(setting, func() { p.Write(setting, "other") }) },
		func() { p.install("extra.py", "EXTRA = 'installed'") },
		func() { quietly(p.Dir, func() { p.Write("extra.py", "EXTRA = 'shadowing'") }) },
		func() { ngtest.Check(t, os.Remove(p.Path("extra.py"))) },
		func() { p.Write(p.site+"/new.pth", "import sys; sys.modules['extra'] = None\n") },
	} {
		ngtest.Eventually(t, "the library is held", func() bool { return strings.Contains(p.held(words...), "library.part") })
		edit()
		got := p.same(words...)
		if got == last {
			t.Errorf("an edit made no difference: %+v", got)
		}
		last = got
	}
}

// Each call would else pay for a snapshot that the next one finds stale.
func TestPythonRecordsNoFurtherThanAFileThatKeepsChanging(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("plain.py", "")
	p.install("later.py", "")
	p.install("nosy.py", "SIZE = posix.stat('"+p.Path("data/file")+"').st_size")
	p.Write("main.py", "import plain, nosy, later\nprint(nosy.SIZE)\n"+pyReportHeld)
	for size := range 3 {
		p.Write("data/file", strings.Repeat("x", size))
		p.same("python3", "main.py")
	}
	ngtest.Contains(t, p.notHeld("main.py", "later"), "keeps changing")
	ngtest.Contains(t, p.held("python3", "main.py"), "plain")
	ngtest.Equal(t, p.held("python3", "main.py"), "later nosy plain")
}

func TestPythonModuleRunsInEachDirectory(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("helper.py", "")
	p.install("tool.py", "import helper\nprint(helper.__file__)\nimport sys, late\nprint(sys.path[0], late.__file__)\n"+pyReportHeld)
	p.Write("shadow/helper.py", "")
	for _, dir := range []string{"a", "b", "c", "shadow"} {
		p.Write(dir+"/late.py", "")
	}
	p.In("a").warmUp("python3", "-m", "tool")
	p.In("b").warm("python3", "-m", "tool")
	ngtest.Equal(t, p.In("c").held("python3", "-m", "tool"), "__main__ helper")
	for _, dir := range []string{"b", "shadow", "a", "shadow"} {
		p.In(dir).warm("python3", "-m", "tool")
	}
}

func TestPythonKeepsFewSnapshots(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newPyWorld(t)
	p.install("nosy.py", "import sys\nVALUE = sys.argv[1]\nimport later")
	p.install("later.py", "")
	p.Write("main.py", "import nosy\nprint(nosy.VALUE)\n"+pyReportHeld)
	processes := func() int {
		return strings.Count(p.Must("ps", "-eww", "-o", "args="), filepath.Base(p.Root)+"/venv/bin/python3")
	}
	python := filepath.Join(p.Root, "venv/bin/python3")
	// Calls that never come again stop leaving snapshots, and the others' are given up in turn.
	p.Must("sh", "-c", `for n in $(seq 30); do ng "$0" main.py once$n; done`, python)
	ngtest.Eventually(t, "few processes are left", func() bool { return processes() <= 16 })
	p.Must("sh", "-c", `for n in $(seq 45); do for _ in 1 2 3; do ng "$0" main.py $n; done; done`, python)
	ngtest.Eventually(t, "each of 32 snapshots has at most a spare", func() bool { return processes() <= 3+2*32 })
	ngtest.Equal(t, p.held(python, "main.py", "45"), "later nosy")
	ngtest.Equal(t, p.held(python, "main.py", "1"), "nosy")
}

func TestPythonNoticesAnotherInterpreter(t *testing.T) {
	all := pythons(9, 10)
	if len(all) < 2 {
		t.Skip("pyenv has no other Python")
	}
	w := ngtest.NewWorld(t)
	p := pyWorld{World: w, server: w.Serve()}
	p.Write("main.py", "import sys\nprint(sys.version)\n")
	link := p.Mkdir("bin") + "/python3"
	for _, interpreter := range all {
		_ = os.Remove(link)
		ngtest.Check(t, os.Symlink(interpreter, link))
		ngtest.Eventually(t, "a call is warm", func() bool {
			_, warm := p.compare(p.Run, link, "-B", "main.py")
			return warm
		})
	}
}

// Imports after the end of recording use prepared code, which must not outlive its source.
func TestPythonPreparedCodeIsNeverStale(t *testing.T) {
	ngtest.Slow(t)
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.Unsetenv("PYTHONDONTWRITEBYTECODE")
		p.Write("main.py", "import re, time\ntime.sleep(0) # This ends recording.\nimport late.part\nprint(re.compile(b'(?i)a').flags, re.compile(re.compile('(?i)a')).flags)\n")
		p.install("late/__init__.py", "")
		for _, version := range []string{"1", "22"} {
			p.install("late/part.py", "import re\nprint("+version+", re.compile('(?P<x>b+)').match('bb').groupdict())")
			p.same("python3", "main.py")
			for range 4 {
				ngtest.Contains(t, p.same("python3", "main.py").Stdout, version+" {'x': 'bb'}")
			}
		}
	})
}
