package python_test

import (
	"path/filepath"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

// newSystemWorld makes a world whose python3 has the system's packages, and a module named last.
func newSystemWorld(t *testing.T, modules ...string) pyWorld {
	t.Helper()
	return withPackages(t, newPyWorld(t), "/usr/lib/python3/dist-packages", modules)
}

// newCondaWorld is like newSystemWorld, with the interpreter and the packages from conda-forge.
func newCondaWorld(t *testing.T, modules ...string) pyWorld {
	t.Helper()
	sites, _ := filepath.Glob(filepath.Join(condaDir(), "lib/python3.*/site-packages"))
	if len(sites) == 0 {
		ngtest.Missing(t, "the packages in testdata/conda-packages.txt, which .ci/run has micromamba install in "+condaDir())
	}
	w := ngtest.NewWorld(t)
	return withPackages(t, withPython(w, w.Serve(), condaDir()+"/bin/python3"), sites[0], modules)
}

func withPackages(t *testing.T, p pyWorld, dir string, modules []string) pyWorld {
	t.Helper()
	p.Write(filepath.Join(p.site, "system.pth"), dir+"\n")
	p.install("last.py", "")
	for _, module := range modules {
		if p.Run("python3", "-c", "import importlib.util as u; assert u.find_spec('"+module+"')").Code != 0 {
			ngtest.Missing(t, "the Python module "+module)
		}
	}
	return p
}

// pyAwaitTick defines a function that returns once the kernel's processor times have advanced.
const pyAwaitTick = `def await_tick():
    first = psutil.cpu_times()
    while psutil.cpu_times() == first: pass
`

// Each library has an entry in the host's tables. It must be held, and be as right as after an import.
func TestPythonRepairsLibraries(t *testing.T) {
	ngtest.Slow(t)
	// A rule that only one source has a release for, or none that needs it, is tested with that source alone.
	only := map[string]string{"tkinter": "debian", "billiard": "debian"}
	for _, module := range strings.Fields("aiohttp execnet faker filelock hypothesis more_itertools pydantic scipy") {
		only[module] = "conda"
	}
	for _, c := range []struct {
		module, imports string
		same            string // what is printed as by the bare command
		differs         string // what two calls must not have in common
	}{
		{"random", "random", "", "random.random(),"},
		{"threading", "threading", "threading.main_thread().native_id == os.getpid()", ""},
		{"tempfile", "tempfile; tempfile.gettempdir()", "tempfile.gettempdir()", "tempfile.mktemp(),"},
		{"selectors", "selectors", "selectors.DefaultSelector", ""},
		{"multiprocessing", "multiprocessing as m", "m.process.ORIGINAL_DIR", "bytes(m.current_process().authkey),"},
		{"billiard", "billiard as b", "b.process.ORIGINAL_DIR", "bytes(b.current_process().authkey),"},
		{"loguru", "loguru", "loguru.logger.remove(), loguru.logger.add(sys.stdout, format='{message}'), loguru.logger.info('shown')", "loguru._logger.start_time,"},
		{"SCons", "SCons.Script", "SCons.Debug.StartTime == SCons.Debug.PreviousTime", "SCons.Debug.StartTime, SCons.Script.start_time, SCons.CacheDir.cache_tmp_uuid"},
		{"ssl", "ssl; ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)", "", "ssl.RAND_bytes(16),"},
		{"curses", "curses; curses.setupterm('xterm')", "curses.tigetnum('colors')", ""},
		{"platform", "platform as p, ctypes.util as u; A = p.processor(), p.architecture(), u.find_library('m')", "A", ""},
		{"numpy", "numpy.testing", "numpy.testing.memusage.__defaults__[0] in (None, f'/proc/{os.getpid()}/stat')", "numpy.random.rand(), numpy.random.default_rng().random()"},
		{"numpy", "numpy", "(numpy.ones((500, 500)) @ numpy.ones((500, 500))).sum(), len(os.listdir('/proc/self/task'))", ""},
		{"sympy", "sympy", "sympy.factor('x**2 - 1'), sympy.Dummy().name", "sympy.Dummy().dummy_index,"},
		{"asgiref", "asgiref.local, random; L = asgiref.local.Local()", "hasattr(L, 'x')", "random.random(),"},
		{"urllib3", "urllib3", "urllib3.util.connection.HAS_IPV6", ""},
		{"joblib", "joblib._multiprocessing_helpers as h", "h.mp.__name__", ""},
		{"psutil", "psutil", "psutil.Process().pid == os.getpid(), psutil.cpu_times()._fields", "(await_tick(), psutil._last_cpu_times),"},
		{"rich", "rich", "rich._IMPORT_CWD", ""},
		{"rich", "rich.style", "", "rich.style.Style(link='x').link_id,"},
		{"pydantic", "pydantic\nclass M(pydantic.BaseModel): n: int", "M(n='1')", ""},
		{"scipy", "scipy.stats, numpy.f2py.rules as r, time", "abs(r.generationtime - time.time()) < 60, time.asctime(time.gmtime(r.generationtime)) in r.module_rules['modulebody']", ""},
		{"aiohttp", "aiohttp._websocket.writer as w", "", "w.WebSocketWriter.__init__.__kwdefaults__['random'].random(),"},
		{"pip", "pip._vendor.rich as r", "r._IMPORT_CWD", ""},
		{"lxml", "lxml.etree as e", "e.tostring(e.XML('<a b=\"c\"/>'))", ""},
		{"awscrt", "awscrt.checksums as c", "c.crc32(b'a')", ""},
		{"readline", "readline", "readline.get_completer_delims()", ""},
		{"execnet", "execnet.gateway_base as b", "b.pid == os.getpid()", ""},
		{"hypothesis", "hypothesis.internal.conjecture.engine as e, hypothesis.internal.observability as o", "", "e._random.random(), o._imported_at"},
		{"more_itertools", "more_itertools.recipes as r", "", "r._private_randrange(1 << 60),"},
		{"faker", "faker.generator as g", "", "g.random.random(),"},
		{"filelock", "filelock", "filelock._api._FORK_STATE.pid == os.getpid(), filelock.FileLock('lock').acquire().lock.is_locked", ""},
		{"tkinter", "tkinter", "tkinter.Tcl().eval('expr 1 + 1')", ""},
	} {
		for source, newWorld := range map[string]func(*testing.T, ...string) pyWorld{"debian": newSystemWorld, "conda": newCondaWorld} {
			if only[c.module] == "" || only[c.module] == source {
				t.Run(source+"/"+c.module, func(t *testing.T) {
					t.Parallel()
					newWorld(t, c.module).expectRepair(c.imports, c.same, c.differs)
				})
			}
		}
	}
}

func (p pyWorld) expectRepair(imports, same, differs string) {
	p.Setenv("HELD", p.Root+"/held") // A command that describes the machine may read any variable.
	script := p.Write("main.py", "import "+imports+"\nimport last, os, sys\n"+pyAwaitTick+
		"if sys.argv[1:]: print(*("+differs+"), sep='\\n')\nelse: print("+same+")\n"+pyReportHeld)
	p.In("one").same("python3", script)
	if p.In("one").held("python3", script) != "last" {
		p.T.Errorf("the last import is not held: %s", p.notHeld("main.py", "last"))
	}
	p.In("two").warm("python3", script)
	if differs == "" {
		return
	}
	seen := map[string]bool{}
	for range 3 {
		for line := range strings.Lines(p.In("one").Must("ng", "python3", script, "draw")) {
			if seen[line] {
				p.T.Errorf("two calls have %q", line)
			}
			seen[line] = true
		}
	}
}

// A repair cannot reach a value that the program has drawn or copied, so no snapshot may hold one.
func TestPythonHoldsNoCopyOfARepairedValue(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newSystemWorld(t, "numpy")
	p.Write("main.py", "import multiprocessing, numpy, sys, threading\nvalue = eval(sys.argv[1])\nimport last\nprint(value)\n")
	for _, expression := range []string{
		"numpy.random.rand()",
		"numpy.random.get_state()[1][:4]",
		"numpy.random.get_bit_generator()._seed_seq.entropy",
		"multiprocessing.current_process().authkey.hex()",
		"multiprocessing.Process()._config['authkey'].hex()",
		"threading.main_thread().native_id",
	} {
		seen := map[string]bool{}
		for range 3 {
			seen[p.Must("ng", "python3", "main.py", expression)] = true
		}
		if len(seen) != 3 {
			t.Errorf("three calls have these values of %s: %v", expression, seen)
		}
	}
	p.warmUp("python3", "main.py", "numpy.random.seed(1), numpy.random.rand()")
	p.warmUp("python3", "main.py", "type(numpy.random.get_bit_generator()) is numpy.random.MT19937")
}

func TestPythonExcusesNoUnknownVersion(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newSystemWorld(t, "lxml")
	p.Write("main.py", "import lxml\nlxml.__version__ = '99.0'\nimport lxml.etree, last\n"+pyReportHeld)
	p.warmUp("python3", "main.py")
	ngtest.Equal(t, p.held("python3", "main.py"), "")
	ngtest.Contains(t, p.notHeld("main.py", "last"), "lxml", "calls time")
}
