package python_test

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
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

// A snapshot after one of these modules would show one call's effect, or its luck, in another.
func TestPythonRecordingEndsBeforeAnEffect(t *testing.T) {
	ngtest.Slow(t)
	modules := []struct{ name, reason, source string }{
		{"timer", "thread", "import threading\nT = threading.Timer(600, print)\nT.daemon = True\nT.start()\ncheck = T.is_alive"},
		{"appends", "writes 'log'", "with open('log', 'a') as log:\n    log.write('x')"},
		{"spawns", "calls posix.system", "posix.system('printf y >>log')"},
		{"asks", "calls posix.pipe", "import subprocess\nsubprocess.run(['sh', '-c', 'printf z >>log'], capture_output=True)"},
		{"fifo", "calls posix.mkfifo", "posix.mkfifo('fifo')\nposix.remove('fifo')"},
		{"serves", "calls socket", "import socket\nS = socket.create_server(('127.0.0.1', 0))\ncheck = lambda: S.fileno()"},
		{"reads", "uses stdin", "TEXT = posix.read(0, 3)\ncheck = lambda: TEXT"},
		{"lines", "uses stdin", "import sys\nTEXT = sys.stdin.readline()\ncheck = lambda: TEXT"},
		{"pid", "process id", "NAME = str(posix.getpid())\ncheck = lambda: NAME == str(posix.getpid())"},
		{"proc", "reads '/proc/self'", "NAME = posix.readlink('/proc/self')\ncheck = lambda: NAME == str(posix.getpid())"},
		{"clock", "reads the clock", "from time import time\nNAME = '%f' % time()"},
		{"deadline", "reads the clock", "import time\ndef late():\n    now = time.monotonic()\n    return now + 5\nEND = late()"},
		{"stamped", "reads the clock", "import time\nSTART = time.time()\nNAME = time.ctime(START)"},
		{"record", "reads the clock", "import json, time\nROW = {}\nROW['at'] = time.time()\nTEXT = json.dumps(ROW)"},
		{"foreign", "prctl through ctypes", "import ctypes\nctypes.CDLL(None).prctl(15, b'name')"},
		{"date", "reads the clock", "from datetime import datetime\ndef name(): return datetime.now().isoformat()\nNAME = name()"},
		{"hour", "reads the clock", "from datetime import datetime\nNAME = datetime.now().strftime('%Y %H')"},
		{"dice", "random", "import random\nTHROW = random.random()"},
		{"secret", "random", "import uuid\nTOKEN = uuid.uuid4()"},
		{"moves", "calls posix.chdir", "posix.chdir('/')\ncheck = posix.getcwd"},
		{"alarmed", "calls _signal.alarm", "import signal\nsignal.alarm(600)\ncheck = lambda: signal.alarm(0) > 0"},
		{"shares", "calls mmap", "import mmap\nM = mmap.mmap(-1, 1)\ndef check():\n    M[0] += 1\n    return M[0]"},
	}
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.install("before.py", "")
		p.install("after.py", "")
		for _, module := range modules {
			p.install(module.name+".py", module.source)
		}
		p.same("python3", "-c", "")
		for _, module := range modules {
			words := []string{"python3", "-c", "import before, " + module.name + " as m, after\nprint(getattr(m, 'check', str)())" + pyReportHeld}
			for _, input := range []string{"one", "two"} {
				p.warmBy(func(name string, args ...string) ngtest.Result { return p.Feed(input, name, args...) }, words...)
			}
			ngtest.Contains(t, p.notHeld("-c", "after"), module.name+" ", module.reason)
			p.In(".", "HELD="+p.Root+"/held").Feed("", "ng", words...)
			held := strings.Fields(p.Read(p.Root + "/held"))
			if !slices.Contains(held, "before") || slices.Contains(held, "after") {
				t.Errorf("with %s, these are held: %q", module.name, held)
			}
		}
		ngtest.Equal(t, p.Read("log"), "xxxxxyyyyyzzzzz")
	})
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

func TestPythonCarriesNoCallersValues(t *testing.T) {
	ngtest.Slow(t)
	for name, expression := range map[string]string{
		"variable":    "os.environ.get('WHO')",
		"absence":     "'ONLY_a' in os.environ",
		"bytes":       "os.getenvb(b'WHO')",
		"posix":       "posix.environ[b'WHO']",
		"environment": "dict(os.environ)['WHO']",
		"names":       "[name for name in os.environ if name.startswith('ONLY')]",
		"shell":       "os.environ['PWD']",
		"directory":   "os.path.abspath('.')",
		"file":        "open('who').read()",
		"existence":   "os.path.exists('a')",
		"status":      "os.stat('who').st_ino",
		"listing":     "sorted(os.listdir())",
		"entry":       "[each.stat().st_ino for each in os.scandir() if each.name == 'who']",
		"arguments":   "sys.argv[1]",
		"indirect":    "[getattr(sys, name) for name in dir(sys) if name == 'argv']",
		"line":        "sys.orig_argv[2]",
		"program":     "sys.argv[0]",
		"script":      "sys.modules['__main__'].__file__",
		"frame":       "__import__('inspect').stack()[-1].filename",
		"umask":       "[mask := os.umask(0), os.umask(mask)]",
		"stdin":       "sys.stdin.seekable()",
		"temporary":   "__import__('tempfile').gettempdir()",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPyWorld(t)
			p.install("plain.py", "")
			p.install("nosy.py", "import os, sys\nVALUE = "+expression)
			p.install("later.py", "")
			p.Write("main.py", "import plain, nosy, later\nprint(nosy.VALUE)\n"+pyReportHeld)
			for _, who := range []string{"a", "b", "c"} {
				p.Write(who+"/who", who)
				p.Write(who+"/"+who, "")
			}
			call := func(who string) (output, held string) {
				view := p.In(who, "WHO="+who, "ONLY_"+who+"=", "PWD="+p.Path(who), "TMPDIR="+p.Path(who), "HELD="+p.Root+"/held")
				got, _ := view.compare(func(name string, args ...string) ngtest.Result {
					line := map[string]string{"a": "umask 022; exec <who", "b": "umask 027", "c": "umask 077"}[who] + `; exec "$0" "$@"`
					return view.Feed("", "sh", append([]string{"-c", line, name}, args...)...)
				}, "python3", "../"+who+"/../main.py", who)
				return got.Stdout, p.Read(p.Root + "/held")
			}
			first, _ := call("a")
			if second, _ := call("b"); second == first {
				t.Errorf("the callers do not differ: %q", first)
			}
			// What comes before the reading is held for a new caller, and all of it for a known one.
			_, held := call("c")
			ngtest.Contains(t, held, "plain")
			for _, who := range []string{"a", "b", "c"} {
				_, held = call(who)
				ngtest.Equal(t, held, "later nosy plain")
			}
		})
	}
}

func TestPythonIgnoresVariablesThatNothingRead(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("library.py", "")
	p.Write(p.site+"/hook.pth", "import os, sys; sys.mode = os.environ.get('MODE'); os.environ.setdefault('ADDED', 'x')\n")
	script := p.Write("main.py", "import json, library, os, sys\nprint(sys.mode, list(os.environ.items()))\n"+pyReportHeld)
	p.warmUp("python3", script)
	other := p.In("other", "PWD=/a", "OLDPWD=/b", "SHLVL=9", "_=/c", "ANYTHING=else")
	ngtest.Equal(t, other.held("python3", script), "library")
	other.warm("python3", script)
	for _, variable := range []string{"MODE=on", "ADDED=given", "TZ=JST-9"} {
		p.In(".", variable).warmUp("python3", script)
	}
}

func TestPythonRenewsATimeThatWasPutAside(t *testing.T) {
	ngtest.Slow(t)
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.install("timed.py", `import datetime, os, time
START = 0
WALL = time.time()
START = time.time_ns()
PID = os.getpid()
NOW = datetime.datetime.now()
class Timer:
    def __init__(self):
        self.start = time.monotonic()
TIMER = Timer()
TOOK = time.monotonic() - TIMER.start
DAYS = [time.localtime().tm_year, datetime.date.today().year, int(datetime.datetime.now().strftime("%Y"))]`)
		p.install("later.py", "")
		p.Write("main.py", `import timed, later, os, sys
began = int(sys.argv[1])
print(timed.START >= began, timed.WALL >= began / 1e9, timed.NOW.timestamp() >= began / 1e9, timed.PID == os.getpid())
print(type(timed.TIMER.start) is float, min(timed.DAYS) > 2000, {type(name) for name in vars(timed)} == {str})
`+pyReportHeld)
		for range 2 {
			ngtest.Equal(t, p.Must("ng", "python3", "main.py", strconv.FormatInt(time.Now().UnixNano(), 10)), "True True True True\nTrue True True\n")
		}
		ngtest.Equal(t, p.held("python3", "main.py", "0"), "later timed")
	})
}

func TestPythonHoldsAModuleWhoseWritesFail(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	dir := p.Path("optional")
	p.install("caches.py", `import contextlib, os, tempfile
os.makedirs(".", exist_ok=True)
with contextlib.suppress(OSError):
    tempfile.mkstemp(dir="`+dir+`")
with contextlib.suppress(OSError), open("`+dir+`/log", "a") as log:
    log.write("x")`)
	p.install("later.py", "")
	p.Write("main.py", "import caches, later\n"+pyReportHeld)
	p.same("python3", "main.py")
	ngtest.Equal(t, p.held("python3", "main.py"), "caches later")
	p.Mkdir(dir)
	p.warmUp("python3", "main.py")
	ngtest.Equal(t, p.Read(dir+"/log"), "xxxx")
}

// OpenSSL reads this variable.
func TestPythonTrustsTheCallersCertificates(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("client.py", "import ssl\nCONTEXT = ssl.create_default_context()")
	p.Write("main.py", "import client\nprint(client.CONTEXT.cert_store_stats())\n")
	p.warmUp("python3", "main.py")
	p.In(".", "SSL_CERT_FILE="+p.Write("none.pem", "")).cold("no worker", "python3", "main.py")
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
	p.Write("main.py", "import os, time\ntime.sleep(0)\nimport sloppy\n")
	ngtest.Contains(t, p.Run("ng", "python3", "main.py").Stderr, "SyntaxWarning")
	for range 4 {
		got := p.warm("python3", "main.py").Stderr
		ngtest.Equal(t, strings.Contains(got, "SyntaxWarning"), false)
		ngtest.Contains(t, got, "FutureWarning")
	}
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

func TestPythonKeepsNothingOfAnInterruptedCall(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	// It waits without a function that would end recording.
	p.install("slow.py", `import signal, _thread
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    posix.write(1, b"ready\n")
    lock = _thread.allocate_lock()
    lock.acquire()
    lock.acquire(timeout=120 if type(len).__call__(posix.access, "wait", 0) else 0)
    STATE = "whole"
except KeyboardInterrupt:
    STATE = "interrupted"`)
	p.install("later.py", "")
	p.Write("main.py", "import slow, later\nprint(slow.STATE)\n")
	wait := p.Write("wait", "")
	_, client, finish := pyAwaitLine(p, "ng", "python3", "main.py")
	ngtest.Check(t, client.Signal(syscall.SIGINT))
	ngtest.Equal(t, finish().Stdout, "interrupted\n")
	ngtest.Check(t, os.Remove(wait))
	ngtest.Equal(t, p.warm("python3", "main.py").Stdout, "ready\nwhole\n")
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
		p.Write("main.py", "import re, time\ntime.sleep(0)\nimport late.part\nprint(re.compile(b'(?i)a').flags, re.compile(re.compile('(?i)a')).flags)\n")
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
