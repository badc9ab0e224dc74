package python_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"nailgun/internal/ngtest"
)

func TestPythonHoldsOnlyInstalledModules(t *testing.T) {
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.install("library/__init__.py", "from . import part\ncalls = []")
		p.install("library/part.py", "")
		p.install("later.py", "")
		own := "import posix\nIMPORTER = posix.getpid()\n"
		p.Write("own.py", own+"import library\n")
		p.Write("source/on_path.py", own)
		p.Setenv("PYTHONPATH", p.Path("source"))
		p.Write("main.py", `import sys, own, on_path, library
if sys.argv[1:]:
    import later
library.calls.append(1)
print(library.calls)
open("runs", "a").write("x")
`+pyReportHeld)
		p.Must("ng", "python3", "main.py")
		ngtest.Equal(t, p.held("python3", "main.py"), "library library.part")
		ngtest.Equal(t, p.Read("runs"), "xx")
		ngtest.Equal(t, p.warm("python3", "main.py").Stdout, "[1]\n")
		ngtest.Eventually(t, "a later call's import is held too", func() bool {
			return p.held("python3", "main.py", "more") == "later library library.part"
		})
		ngtest.Equal(t, p.held("python3", "main.py"), "library library.part")
	})
}

// Each of these modules would show one caller's values, or one call's effects, in another.
func TestPythonRefusesModulesWithEffects(t *testing.T) {
	ngtest.Slow(t)
	modules := []struct{ name, reason, source string }{
		{"prints", "prints", "print('imported')"},
		{"writes_fd", "prints", "import os\nos.write(2, b'imported')"},
		{"timer", "thread", "import threading\nT = threading.Timer(600, print)\nT.daemon = True\nT.start()\ncheck = T.is_alive"},
		{"appends", "writes a file", "with open('log', 'a') as log:\n    log.write('x')"},
		{"spawns", "calls os.system", "import os\nos.system('printf y >>log')"},
		{"sets", "calls os.putenv", "import os\nos.environ['SET'] = 'yes'"},
		{"serves", "binds a socket", "import os, socket\nwith socket.socket(socket.AF_UNIX) as s:\n    s.bind('s')\nos.remove('s')"},
		{"foreign", "through ctypes", "import ctypes\nctypes.CDLL(None).system(b'printf z >>log')"},
		{"keeps", "keeps a file open", "import os\nFD = os.open(__file__, 0)\ncheck = lambda: os.read(FD, 6)"},
		{"reads", "uses a standard stream", "import os\nTEXT = os.read(0, 3)\ncheck = lambda: TEXT"},
		{"pid", "identity", "import os\nPID = os.getpid()\ncheck = lambda: PID == os.getpid()"},
		{"clock", "reads the clock", "from time import time\nSTART = time()"},
		{"date", "reads the clock", "from datetime import datetime\nSTART = datetime.now()"},
		{"field", "reads the clock", "from datetime import datetime\nclass Row:\n    made = datetime.now()"},
		{"impatient", "changes the interpreter", "import socket\nsocket.setdefaulttimeout(0.001)"},
		{"switches", "changes the interpreter", "import sys\nsys.setswitchinterval(1)"},
		{"quiet", "sets up logging", "import logging\nlogging.disable(10)"},
		{"seeds", "random", "import random\nrandom.seed(1)\ncheck = random.random"},
		{"dice", "type Random", "import random\nDICE = random.Random()"},
		{"handler", "handles signals", "import signal\nsignal.signal(signal.SIGUSR1, signal.SIG_IGN)"},
		{"logs", "sets up logging", "import logging\nlogging.basicConfig(level=5)"},
		{"peeks", "__main__", "import __main__\nFILE = getattr(__main__, '__file__', None)\ncheck = lambda: FILE"},
		{"farewell", "type Bye", "class Bye:\n    def __del__(self, write=posix.write):\n        write(1, b'bye')\nBYE = Bye()"},
		{"patches", "changes os.sep_count", "import os\nos.sep_count = 1"},
		{"plugin", "changes registry.NAMES", "from registry import NAMES\nNAMES.append('plugin')"},
	}
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.install("registry.py", "NAMES = []")
		p.install("dependent.py", "import prints")
		names := []string{"dependent"}
		for _, module := range modules {
			p.install(module.name+".py", module.source)
			names = append(names, module.name)
		}
		p.Write("main.py", `import logging, os, signal, sys, registry
for name in sys.argv[1:]:
    print(name, getattr(__import__(name), "check", str)(), flush=True)
print(os.getenv("SET"), hasattr(os, "sep_count"), registry.NAMES, logging.root.level, signal.getsignal(signal.SIGUSR1))
`+pyReportHeld)
		feed := func(name string, args ...string) ngtest.Result { return p.Feed("input", name, args...) }
		all := slices.Concat([]string{"python3", "main.py"}, names)
		p.compare(feed, all...)
		p.warmBy(feed, all...)
		ngtest.Equal(t, p.Read("log"), strings.Repeat("xyz", 4))
		p.warm("python3", "main.py")
		ngtest.Equal(t, p.held(all...), "registry")
		for _, module := range modules {
			ngtest.Contains(t, p.notHeld(module.name), module.reason)
		}
	})
}

func TestPythonLearnsWithoutRunningTheCommandAgain(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	// The worker cannot see this write, as it could not one from C.
	p.install("whole.py", "posix.mkfifo('run%d' % IMPORTER)\nraise SystemExit(3)")
	p.install("crashes.py", "import sys\nif '__file__' not in sys.modules['__main__'].__dict__:\n    posix._exit(9)")
	p.Write("whole_main.py", "import whole\n")
	ngtest.Equal(t, p.warmUp("python3", "whole_main.py").Code, 3)
	runs, _ := filepath.Glob(p.Path("run*"))
	ngtest.Equal(t, len(runs), 4)

	p.Write("crashes_main.py", "import crashes\n")
	ngtest.Equal(t, p.warmUp("python3", "crashes_main.py").Code, 0)
}

func TestPythonHoldsAModuleWhoseWritesFail(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	dir := p.Path("optional")
	p.install("caches.py", `import contextlib, tempfile
with contextlib.suppress(OSError):
    tempfile.mkstemp(dir="`+dir+`")
with contextlib.suppress(OSError), open("`+dir+`/log", "a") as log:
    log.write("x")`)
	p.Write("main.py", "import caches\n"+pyReportHeld)
	p.same("python3", "main.py")
	ngtest.Equal(t, p.held("python3", "main.py"), "caches")
	p.Mkdir(dir)
	p.warmUp("python3", "main.py")
	ngtest.Equal(t, p.Read(dir+"/log"), "xxxx")
}

func TestPythonStaysWarmWhenALaterImportReadsMore(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("plain.py", "")
	p.install("nosy.py", "import os\nWHO = os.environ['WHO']")
	p.Write("main.py", "import sys\nif sys.argv[1:]:\n    import plain, nosy\n    print(nosy.WHO)\n"+pyReportHeld)
	p.warmUp("python3", "main.py")
	ngtest.Eventually(t, "the later imports are held", func() bool {
		return p.In(".", "WHO=a").held("python3", "main.py", "more") == "nosy plain"
	})
	p.In(".", "WHO=b").warm("python3", "main.py", "more")
}

func TestPythonCarriesNoCallersValues(t *testing.T) {
	ngtest.Slow(t)
	for name, expression := range map[string]string{
		"variable":    "os.environ.get('WHO')",
		"bytes":       "os.getenvb(b'WHO')",
		"environment": "dict(os.environ)['WHO']",
		"listing":     "repr(os.environ)",
		"shell":       "os.environ['PWD']",
		"directory":   "os.path.abspath('.')",
		"file":        "open('who').read()",
		"existence":   "os.path.exists('a')",
		"arguments":   "sys.argv[1]",
		"umask":       "os.umask(os.umask(0))",
		"temporary":   "__import__('tempfile').gettempdir()",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPyWorld(t)
			p.install("plain.py", "")
			p.install("nosy.py", "import os, sys, plain\nVALUE = "+expression+"\nif VALUE == 0: VALUE = os.umask(0o77); os.umask(VALUE)")
			script := p.Write("main.py", "import nosy\nprint(nosy.VALUE)\n")
			call := func(who string) (output string, warm bool) {
				view := p.In(who, "WHO="+who, "PWD="+p.Path(who), "TMPDIR="+p.Path(who))
				if _, err := os.Stat(view.Path("who")); err != nil {
					view.Write("who", who)
					view.Write(who, "")
				}
				got, warm := view.compare(func(name string, args ...string) ngtest.Result {
					line := "umask " + map[string]string{"a": "022", "b": "027", "c": "077"}[who] + `; exec "$0" "$@"`
					return view.Run("sh", append([]string{"-c", line, name}, args...)...)
				}, "python3", script, who)
				return got.Stdout, warm
			}
			first, _ := call("a")
			if second, _ := call("b"); second == first {
				t.Errorf("the callers do not differ: %q", first)
			}
			// Once a value is known to vary, it makes no call cold.
			for _, who := range []string{"c", "a", "c", "b", "c"} {
				if _, warm := call(who); !warm {
					t.Errorf("%s ran cold: %s", who, p.Counts("python3").Reason)
				}
			}
		})
	}
}

func TestPythonHoldsWhatARepeatedCallReads(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("nosy.py", "import sys\nVALUE = sys.argv[1]")
	p.Write("main.py", "import nosy\nprint(nosy.VALUE)\n"+pyReportHeld)
	p.same("python3", "main.py", "a")
	ngtest.Equal(t, p.held("python3", "main.py", "a"), "nosy")
	p.cold(`read "argv"`, "python3", "main.py", "b")
	ngtest.Equal(t, p.held("python3", "main.py", "c"), "")
	ngtest.Eventually(t, "a repeated call gets a worker of its own", func() bool { return p.held("python3", "main.py", "b") == "nosy" })
	for _, argument := range []string{"a", "b", "d"} {
		p.warm("python3", "main.py", argument)
	}
}

func TestPythonIgnoresVariablesThatNothingRead(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newPyWorld(t)
	p.Write(p.site+"/hook.pth", "import os, sys; sys.mode = os.environ.get('MODE'); os.environ.setdefault('ADDED', 'x')\n")
	script := p.Write("main.py", "import json, os, sys\nprint(sys.mode, list(os.environ.items()))\n")
	p.warmUp("python3", script)
	p.In("other", "PWD=/a", "OLDPWD=/b", "SHLVL=9", "_=/c", "ANYTHING=else").warm("python3", script)
	for _, variable := range []string{"MODE=on", "ADDED=given", "TZ=JST-9"} {
		p.In(".", variable).warmUp("python3", script)
	}
}

// OpenSSL reads this variable, where no spy reaches.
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
	for name, change := range map[string]string{
		"variable":  "os.environ['WHO'] = 'changed'",
		"directory": "os.chdir('/')",
		"stream":    "sys.stderr = sys.stdout",
		"path":      "sys.path.insert(0, 'vendor')",
		"optional":  "sys.path.append('extras')",
		"stub":      "sys.modules['helper'] = type(sys)('stub')",
		"warnings":  "warnings.simplefilter('always')",
		"tracer":    "sys.settrace(lambda frame, *_: frame.f_globals['__name__'] == 'helper' and print('traced') or None)",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPyWorld(t)
			p.install("helper.py", "")
			p.install("old.py", "import warnings\nwarnings.warn('old', DeprecationWarning)")
			p.Write("vendor/helper.py", "")
			p.Write("extras/optional.py", "")
			p.install("library.py", `import os, sys, helper, old
try:
    import optional
except ImportError:
    optional = None
def show(seen=(os.getenv("WHO"), os.getcwd()), to=sys.stderr):
    print(seen, helper, optional, file=to)`)
			p.Write("main.py", "import os, sys, warnings\nif sys.argv[1:]:\n    "+change+"\nimport library\nlibrary.show()\n"+pyReportHeld)
			plain := p.warmUp("python3", "main.py")
			ngtest.Equal(t, p.held("python3", "main.py"), "helper library old")
			for range 2 {
				if p.warm("python3", "main.py", "change") == plain {
					t.Error("the change makes no difference")
				}
			}
			ngtest.Equal(t, p.warm("python3", "main.py"), plain)
		})
	}
}

func TestPythonRepeatsTheEffectsOfHeldModules(t *testing.T) {
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.install("effects.py", `import atexit, sys, warnings
class Finder:
    find_spec = staticmethod(lambda *_: None)
class Shouting:
    def __init__(self, real): self.real, self.flush = real, real.flush
    def write(self, text): return self.real.write(text.upper())
atexit.register(print, "module at exit")
warnings.filterwarnings("ignore", "hush")
sys.meta_path.append(Finder)
sys.stdout = Shouting(sys.stdout)`)
		p.install("registry.py", "NAMES = []")
		p.install("plugin.py", "import registry\nregistry.NAMES.append('plugin')")
		p.Write("main.py", `import atexit, sys, warnings
atexit.register(print, "script at exit")
if sys.argv[1:]:
    import effects, plugin
import registry
warnings.warn("hush")
print(sys.meta_path[-1], registry.NAMES)
`+pyReportHeld)
		ngtest.Contains(t, p.warmUp("python3", "main.py", "all").Stdout, "MODULE AT EXIT\nSCRIPT AT EXIT")
		ngtest.Equal(t, p.held("python3", "main.py", "all"), "effects plugin registry")
		ngtest.Contains(t, p.warm("python3", "main.py").Stderr, "hush")
	})
}

func TestPythonHoldsWhatALazyImporterUsed(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("used.py", "")
	p.install("unused.py", "open('ran', 'w')")
	p.Write("main.py", `import importlib.machinery, importlib.util, os, sys
class Lazy:
    def find_spec(name, path, target):
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        spec.loader = importlib.util.LazyLoader(spec.loader)
        return spec
sys.meta_path.insert(0, Lazy)
import used, unused
print(used.IMPORTER != os.getpid())
`)
	ngtest.Equal(t, p.Must("ng", "python3", "main.py"), "False\n")
	ngtest.Equal(t, p.Must("ng", "python3", "main.py"), "True\n")
	ngtest.Equal(t, p.notHeld("unused"), "")
	ngtest.Equal(t, p.Run("ls", "ran").Code, 2)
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
	last, shadowed := p.warmUp(words...), false
	for _, edit := range []func(){
		func() { p.Write("main.py", "print('edited')\n"+script+pyReportHeld) },
		func() { p.Write("own.py", "A = 1\n") },
		func() {
			// Neither its size nor its time of modification shows this one.
			before, err := os.Stat(p.site + "/library/part.py")
			ngtest.Check(t, err)
			p.install("library/part.py", "VERSION = 2")
			ngtest.Check(t, os.Chtimes(p.site+"/library/part.py", before.ModTime(), before.ModTime()))
		},
		func() { p.install("library/part/__init__.py", "VERSION = 3") },
		func() { p.Write(setting, "second") },
		func() { p.install("extra.py", "EXTRA = 'installed'") },
		func() { p.Write("extra.py", "EXTRA = 'shadowing'"); shadowed = true },
		func() { ngtest.Check(t, os.Remove(p.Path("extra.py"))) },
		func() { p.Write(p.site+"/new.pth", "import sys; sys.modules['extra'] = None\n") },
	} {
		if shadowed {
			// A worker that saw the library import a module of the project never holds it.
			p.warm(words...)
		} else {
			ngtest.Eventually(t, "the library is held", func() bool { return strings.Contains(p.held(words...), "library") })
		}
		edit()
		got := p.same(words...)
		if got == last {
			t.Errorf("an edit made no difference: %+v", got)
		}
		last = got
	}
}

func TestPythonFindsAModuleThatWasUnpacked(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newPyWorld(t)
	p.Write("main.py", "import json, unpacked\n")
	written, epoch := time.Now(), time.Unix(1, 0)
	ngtest.Check(t, os.Chtimes(p.Dir, epoch, epoch))
	ngtest.Eventually(t, "a worker would keep the directory's listing", func() bool { return time.Since(written) > 4*time.Second })
	ngtest.Equal(t, p.warmUp("python3", "main.py").Code, 1)
	p.Write("unpacked.py", "")
	ngtest.Check(t, os.Chtimes(p.Dir, epoch, epoch))
	ngtest.Equal(t, p.warm("python3", "main.py").Code, 0)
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
		p.warmUp(link, "-B", "main.py")
	}
}
