package python_test

import (
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"nailgun/internal/ngtest"
)

// Each program would show a stand-in of the host's, or a part of its script that was compiled alone.
func TestPythonWatchingDoesNotShow(t *testing.T) {
	ngtest.Slow(t)
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.same("python3", "-c", "")
		for _, program := range []string{
			"from datetime import datetime; print(datetime.now().strftime(format='%Y'))",
			"import time; start = time.perf_counter(); print(type(start) is float)",
			"import os; print(type(os.stat('.')) is os.stat_result)",
			"import gc, os, pickle; print([type(f) is type(len) for f in (os.stat, gc.collect)], os.stat in os.supports_fd, pickle.dumps(os.getpid))",
			"import posix; print(type(posix.environ) is dict)",
			"import os; print(type(os.environ._data) is dict)",
			"import threading; print({type(name) for name in vars(threading.main_thread())})",
			"import logging, marshal, sys; print([len(marshal.dumps(dir(module))) for module in (sys, logging)])",
			"import datetime; now = vars(datetime.datetime)['now']; print(now, isinstance(now, type(vars(dict)['fromkeys'])), now(datetime.datetime).year)",
			"try:\n    import json\n    a: int = 1\nexcept ImportError: pass\nb: str = ''\nimport __main__\nprint(__main__.__annotations__, list(globals()))",
			// As time-machine does, it puts another C function into the definition of a watched one.
			`import ctypes, os
def function_of(builtin): return ctypes.POINTER(ctypes.c_void_p * 2).from_address(id(builtin) + 16).contents
function_of(os.getpid)[1] = function_of(os.getuid)[1]
os.system('')
print(os.getpid() == os.getuid())`,
		} {
			ngtest.Equal(t, p.warm("python3", "-c", program).Code, 0)
		}
		p.Write("main.py", "names = dir()\nimport marshal\nprint(marshal.dumps(names) > b'')\n")
		ngtest.Equal(t, p.warmUp("python3", "main.py").Stdout, "True\n")
	})
}

// These ways to a caller's values go past the lookup of a name.
func TestPythonSeesWhatIsTakenWithoutALookup(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("later.py", "")
	p.same("python3", p.Write("main.py", ""))
	for _, expression := range []string{
		"[v[1] for v in vars(sys).values() if type(v) is list and v[:1] == ['main.py']]",
		"dict.get(posix.environ, b'WHO')",
		"dict.get(os.environb._data, b'WHO')",
		"next(e for e in ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), 'environ') if e.startswith(b'WHO='))",
	} {
		p.Write("main.py", "import ctypes, os, posix, sys\nvalue = "+expression+"\nimport later\nprint(value)\n")
		for _, who := range []string{"one", "two"} {
			ngtest.Contains(t, p.In(".", "WHO="+who).warm("python3", "main.py", who).Stdout, who)
		}
	}
}

// Start-up code runs once for all calls of a worker, so a worker must not get to run what differs between them.
func TestPythonRunsColdIfItsStartCannotBeShared(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newPyWorld(t)
	p.Write("main.py", "import sys\nprint(sys.VALUE)\n")
	for code, reason := range map[string]string{
		"sys.VALUE = sys.argv":                                      "reads arguments or stdin",
		"sys.VALUE = os.getpid() > 0":                               "calls posix.getpid",
		"import time; sys.VALUE = time.time() > 0":                  "calls time.time",
		"import random; sys.VALUE = random.random() < 1":            "calls Random.random",
		"import datetime; sys.VALUE = datetime.datetime.now().year": "calls datetime.now",
		"sys.VALUE = len(os.environ)":                               "reads the whole environment",
		"sys.VALUE = open('log', 'a').write('x')":                   "writes 'log'",
	} {
		hooks := p.Mkdir(reason)
		p.Write(hooks+"/sitecustomize.py", "import os, sys\n"+code+"\n")
		ngtest.Equal(t, p.In(".", "PYTHONPATH="+hooks).cold(reason, "python3", "main.py").Code, 0)
	}
	ngtest.Equal(t, p.Read("log"), "xx") // by the bare command and the cold call
}

func TestPythonDependsOnWhatItsStartReads(t *testing.T) {
	onEachPython(t, func(t *testing.T, p pyWorld) {
		setting := p.Write("setting", "first")
		p.Write(p.site+"/hook.pth", "import hook\n")
		p.Write(p.site+"/hook.py", `import importlib.util, os, pathlib, subprocess, tempfile
VALUE = pathlib.Path("`+setting+`").read_text(), os.environ.get("who".upper())`)
		p.Write("main.py", "import hook, sys\nprint(*hook.VALUE, sys.flags)\n")
		ngtest.Contains(t, p.warmUp("python3", "main.py").Stdout, "first None")
		ngtest.Contains(t, p.In(".", "WHO=me").same("python3", "main.py").Stdout, "first me")
		p.Write("setting", "second")
		ngtest.Contains(t, p.same("python3", "main.py").Stdout, "second None")
	})
}

func TestPythonIsWarmWithoutAHome(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.Unsetenv("HOME")
	p.Write("main.py", "import site\nprint(site.getuserbase())\n")
	ngtest.Contains(t, p.warmUp("python3", "main.py").Stdout, "/.local")
}

func TestPythonRunsTheExitFunctionsOfMachineCode(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.buildLibrary("gcc", "library.so", `int Py_AtExit(void (*)(void)), puts(const char *);
static void leave(void) { puts("left"); }
void enter(void) { Py_AtExit(leave); }`)
	p.Write("main.py", "import ctypes\nctypes.PyDLL('./library.so').enter()\n")
	ngtest.Equal(t, p.warmUp("python3", "main.py").Stdout, "left\n")
}

func TestPythonSharesNoTimeOrDrawBetweenCalls(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newPyWorld(t)
	p.install("later.py", "")
	p.Write("main.py", "import sys\nexec(sys.argv[1])\nimport later\nprint(eval(sys.argv[2]))\n")
	for setUp, value := range map[string]string{
		"import time; START = time.time_ns(); copy = dict(globals())":             "copy['START']",
		"import os; PID = os.getpid(); copy = globals().copy()":                   "copy['PID']",
		"import time; tick = time.perf_counter(); name = '%.9f' % tick":           "name",
		"import threading; values = list(vars(threading.main_thread()).values())": "[v for v in values if type(v) is int and v < 1 << 23]",
		"import logging; start = logging._startTime":                              "start",
		"import logging; copy = {**logging.getLogger.__globals__}":                "copy['_startTime']",
		"import logging; text = str([*logging.info.__globals__.values()])":        "text",
		"import gc, logging; copy = {**gc.get_referents(logging)[0]}":             "copy['_startTime']",
		"import random; throw = random.Random.random(random._inst)":               "throw",
		"import random; throw = super(random.Random, random._inst).random()":      "throw",
		"import random; own = random.Random()":                                    "own.random()",
		"import _random; own = _random.Random()":                                  "own.random()",
		"import copy, random; own = copy.copy(random._inst)":                      "own.random()",
		"import random; random.seed(1); random.random(); random.seed(); x = 1":    "random.random()",
	} {
		seen := map[string]bool{}
		for range 3 {
			seen[p.Must("ng", "python3", "main.py", setUp, value)] = true
		}
		if len(seen) != 3 {
			t.Errorf("after %q, three calls have these values of %s: %v", setUp, value, seen)
		}
	}
}

func TestPythonRenewsTheStartOfLogging(t *testing.T) {
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.install("later.py", `import datetime, time
DAYS = [time.localtime().tm_year, datetime.date.today().year, int(datetime.datetime.now().strftime("%Y"))]`)
		p.Write("main.py", `import logging, later, sys
start = logging._startTime if sys.version_info >= (3, 13) else logging._startTime * 1e9
print(start >= int(sys.argv[1]), min(later.DAYS) > 2000, {type(name) for name in vars(logging)} == {str})
`+pyReportHeld)
		for range 2 {
			ngtest.Equal(t, p.Must("ng", "python3", "main.py", strconv.FormatInt(time.Now().UnixNano(), 10)), "True True True\n")
		}
		ngtest.Equal(t, p.held("python3", "main.py", "0"), "later")
	})
}

func TestPythonFailsToPrintAsTheProgramWould(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("noisy.py", "import sys\nprint('note', file=sys.stderr)\nposix.write(1, b'result')")
	p.install("later.py", "")
	p.Write("main.py", "import noisy, later\n")
	to := func(redirection string) func(string, ...string) ngtest.Result {
		return func(name string, args ...string) ngtest.Result {
			return p.Run("sh", append([]string{"-c", `exec "$0" "$@" ` + redirection, name}, args...)...)
		}
	}
	p.compare(to(">/dev/null"), "python3", "main.py")
	ngtest.Equal(t, p.warmBy(to(">/dev/null"), "python3", "main.py"), ngtest.Result{Stderr: "note\n"})
	ngtest.Fails(t, p.warmBy(to(">/dev/full"), "python3", "main.py"), 1, "No space left")
	ngtest.Fails(t, p.warmBy(to("1</dev/null"), "python3", "main.py"), 1, "Bad file descriptor")
}

// buildLibrary compiles a shared library with gcc or g++.
func (p pyWorld) buildLibrary(compiler, path, source string) {
	p.T.Helper()
	ngtest.Need(p.T, compiler)
	p.Must(compiler, "-shared", "-fPIC", "-w", "-D_GNU_SOURCE", "-o", path, p.Write("library.c", source))
}

// The list of C functions says which are harmless, so one that nobody has thought of costs time and not a result.
func TestPythonEndsRecordingAtAnUnknownCFunction(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newPyWorld(t)
	calls := map[string]string{
		"nftw":              `nftw(".", skip, 8, 0)`,
		"glob":              `glob_t found; glob("*", 0, 0, &found)`,
		"fgets":             `char line[9]; fgets(line, 9, stdin)`,
		"strfry":            `char text[] = "abc"; strfry(text)`,
		"clock_gettime":     `struct timespec now; clock_gettime(CLOCK_MONOTONIC, &now)`,
		"pread":             `char byte; int fd = open("/dev/urandom", O_RDONLY); pread(fd, &byte, 1, 0); close(fd)`,
		"__register_atfork": `pthread_atfork(0, 0, 0)`,
		"getauxval":         `getauxval(AT_RANDOM)`,
	}
	source := "int skip() { return 0; }\n"
	for _, header := range strings.Fields("fcntl ftw glob pthread stdio string sys/auxv time unistd") {
		source += "#include <" + header + ".h>\n"
	}
	for name, body := range calls {
		source += "void call_" + name + "(void) { " + body + "; }\n"
	}
	p.buildLibrary("gcc", "library.so", source)
	p.install("later.py", "")
	p.Write("main.py", "import ctypes, sys\nctypes.CDLL('./library.so')['call_' + sys.argv[1]]()\nimport later\n"+pyReportHeld)
	for name := range calls {
		p.held("python3", "main.py", name)
		ngtest.Equal(t, p.held("python3", "main.py", name), "")
		ngtest.Contains(t, p.notHeld("main.py", "later"), "calls "+name+", in library.so")
	}
}

func TestPythonEndsRecordingAtARawSystemCall(t *testing.T) {
	ngtest.Slow(t)
	if runtime.GOARCH != "amd64" {
		t.Skip("only amd64 has the watch")
	}
	t.Parallel()
	p := newPyWorld(t)
	p.buildLibrary("gcc", "library.so", `#include <signal.h>
int plain(void) { return 0; }
int raw(void) { long pid; asm volatile("syscall" : "=a"(pid) : "a"(39) : "rcx", "r11"); return pid; }
int masked(void) { sigset_t all, old; sigfillset(&all); sigprocmask(SIG_BLOCK, &all, &old); int pid = raw(); sigprocmask(SIG_SETMASK, &old, 0); return pid; }
int handled(void) { struct sigaction ignore = {SIG_IGN}; sigaction(SIGUSR1, &ignore, 0); signal(SIGUSR2, SIG_IGN); return 0; }
int blocked(void) { sigset_t one; sigemptyset(&one); sigaddset(&one, SIGUSR1); return pthread_sigmask(SIG_BLOCK, &one, 0); }
int after_signals(void) { handled(); blocked(); return raw(); }
int after_syscall(void) { long cpus[16]; syscall(204, 0, sizeof cpus, cpus); return raw(); }
int masked_by_number(void) { long all = -1; syscall(14, SIG_BLOCK, &all, 0, 8); return raw(); }
int ignored(void) { signal(SIGSYS, SIG_IGN); return raw(); }
static int noted;
static void note(int number) { noted = raw(); }
int in_handler(void) { struct sigaction action = {note}; sigfillset(&action.sa_mask); sigaction(SIGUSR1, &action, 0); raise(SIGUSR1); return noted; }
int signalled(void) { return raise(SIGSYS); }`)
	p.install("early.py", "")
	p.install("later.py", "")
	p.Write("main.py", "import ctypes, os, sys\nlibrary = ctypes.CDLL('./library.so')\nimport early\n"+
		"pid = library[sys.argv[1]]()\nimport later\nprint(pid == os.getpid())\n"+pyReportHeld)
	for _, function := range []string{"plain", "handled", "blocked"} {
		p.held("python3", "main.py", function)
		ngtest.Equal(t, p.held("python3", "main.py", function), "early later")
	}
	const seen = "calls the kernel directly, in library.so"
	for _, c := range []struct{ function, reason string }{
		{"raw", seen}, {"after_signals", seen}, {"after_syscall", seen},
		{"masked", "blocks or handles SIGSYS"}, {"ignored", "blocks or handles SIGSYS"},
		{"masked_by_number", "calls syscall"}, {"in_handler", "calls raise"},
	} {
		for range 2 {
			ngtest.Equal(t, p.warm("python3", "main.py", c.function).Stdout, "True\n")
			ngtest.Contains(t, p.notHeld("main.py", "later"), c.reason)
		}
	}
	ngtest.Equal(t, p.warm("python3", "main.py", "signalled").Stdout, "")
}

// The kernel has no watch on arm64, and on amd64 start-up code can take the signal that it needs.
func TestPythonEndsRecordingAtSystemCallsThatItCannotWatch(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newPyWorld(t)
	p.Write(p.site+"/taken.pth", "import _signal; _signal.signal(_signal.SIGSYS, _signal.SIG_IGN)\n")
	p.buildLibrary("gcc", "plain.so", "int pid(void) { return 0; }")
	p.buildLibrary("gcc", "raw.so", `#ifdef __x86_64__
asm(".text; .globl pid; pid: mov $39, %eax; syscall; ret");
#else
asm(".text; .globl pid; pid: mov x8, #172; svc #0; ret");
#endif`)
	p.install("early.py", "import hashlib")
	p.install("later.py", "")
	p.Write("main.py", "import ctypes, early, os, sys\npid = ctypes.CDLL(sys.argv[1]).pid()\n"+
		"import later\nprint(pid == os.getpid())\n"+pyReportHeld)
	p.held("python3", "main.py", "./plain.so")
	ngtest.Equal(t, p.held("python3", "main.py", "./plain.so"), "early later")
	for range 2 {
		ngtest.Equal(t, p.warm("python3", "main.py", "./raw.so").Stdout, "True\n")
		ngtest.Contains(t, p.notHeld("main.py", "later"), "raw.so, whose system calls cannot be watched")
	}
}

func TestPythonSharesNoDrawOfTheCxxLibrary(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newPyWorld(t)
	p.buildLibrary("g++", "plain.so", "#include <string>\nstd::string text(99, 'x');\n")
	p.buildLibrary("g++", "dice.so", "#include <random>\nunsigned value = std::random_device()();\n")
	p.install("later.py", "")
	p.Write("main.py", `import ctypes, sys
for name in sys.argv[1:]:
    library = ctypes.CDLL(name)
    __import__(name[2:-3])
import later
print(ctypes.c_uint.in_dll(library, "value").value)
`)
	p.install("plain.py", "")
	p.install("dice.py", "")
	p.Setenv("PYTHONSAFEPATH", "1")
	// The C++ library is loaded together with the one that draws, or before it.
	for _, libraries := range [][]string{{"./dice.so"}, {"./plain.so", "./dice.so"}} {
		seen := map[string]bool{}
		for range 3 {
			seen[p.Must("ng", append([]string{"python3", "main.py"}, libraries...)...)] = true
		}
		ngtest.Equal(t, len(seen), 3)
		ngtest.Contains(t, p.notHeld("main.py", "later"), "random_device")
	}
}

func TestPythonDependsOnWhereTheLoaderLookedInVain(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newPyWorld(t)
	p.Setenv("LD_LIBRARY_PATH", p.Mkdir("first")+":"+p.Mkdir("second"))
	p.install("later.py", "")
	p.Write("main.py", `import ctypes
try:
    version = ctypes.CDLL("libfast.so").version()
except OSError:
    version = None
import later
print(version)
`+pyReportHeld)
	ngtest.Equal(t, p.warmUp("python3", "main.py").Stdout, "None\n")
	for version, dir := range []string{"second", "first"} {
		ngtest.Equal(t, p.held("python3", "main.py"), "later")
		p.buildLibrary("gcc", dir+"/libfast.so", "int version(void) { return "+strconv.Itoa(version)+"; }")
		ngtest.Equal(t, p.warmUp("python3", "main.py").Stdout, strconv.Itoa(version)+"\n")
	}
}

// A library that was loaded before the program began is bound to the C library itself, and so is in no journal.
func TestPythonEndsRecordingBeforeALibraryThatItCannotWatch(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newPyWorld(t)
	p.buildLibrary("gcc", "early.so", "")
	p.buildLibrary("gcc", "library.so", "")
	p.Setenv("LD_PRELOAD", p.Path("early.so"))
	p.install("plain.py", "import decimal, json, ssl")
	p.install("later.py", "")
	p.Write("main.py", "import ctypes, plain\nctypes.CDLL('./library.so')\nimport later\n"+pyReportHeld)
	p.held("python3", "main.py")
	ngtest.Contains(t, p.notHeld("main.py", "later"), "library.so, which cannot be watched: early.so")
	ngtest.Equal(t, p.held("python3", "main.py"), "plain")
}
