package python_test

import (
	"fmt"
	"github.com/creack/pty"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"nailgun/internal/ngtest"
)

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
		{"tid", "process id", "import threading\nID = threading.main_thread().native_id\ncheck = lambda: ID == posix.getpid()"},
		{"key", "key of multiprocessing", "from multiprocessing import current_process as c\nKEY = c().authkey\ncheck = lambda: KEY == c().authkey"},
		{"proc", "reads '/proc/self'", "NAME = posix.readlink('/proc/self')\ncheck = lambda: NAME == str(posix.getpid())"},
		{"clock", "reads the clock", "from time import time\nNAME = '%f' % time()"},
		{"deadline", "reads the clock", "import time\ndef late():\n    now = time.monotonic()\n    return now + 5\nEND = late()"},
		{"stamped", "reads the clock", "import time\nSTART = time.time()\nNAME = time.ctime(START)"},
		{"record", "reads the clock", "import json, time\nROW = {}\nROW['at'] = time.time()\nTEXT = json.dumps(ROW)"},
		{"foreign", "calls prctl, in libffi", "import ctypes\nctypes.CDLL(None).prctl(15, b'name')"},
		{"date", "reads the clock", "from datetime import datetime\ndef name(): return datetime.now().isoformat()\nNAME = name()"},
		{"hour", "reads the clock", "from datetime import datetime\nNAME = datetime.now().strftime('%Y %H')"},
		{"dice", "random", "import random\nTHROW = random.random()"},
		{"generator", "random generator", "import random\nOWN = random.Random()"},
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

func TestPythonCarriesNoCallersValues(t *testing.T) {
	ngtest.Slow(t)
	for name, expression := range map[string]string{
		"variable":    "os.environ.get('WHO')",
		"absence":     "'ONLY_a' in os.environ",
		"bytes":       "os.getenvb(b'WHO')",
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

func TestPythonMeasuresEachCallsOwnWork(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("library.py", "")
	// Two readings with no work between them can be equally far apart by chance.
	p.Write("main.py", "def main():\n    import library, time\n    start = time.perf_counter()\n    sum(range(3000000))\n    print(time.perf_counter() - start)\nmain()\n")
	seen := map[string]bool{}
	for range 3 {
		seen[p.Must("ng", "python3", "main.py")] = true
	}
	ngtest.Equal(t, len(seen), 3)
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

func TestPythonDependsOnWhatItTakesFromADirectorysStatus(t *testing.T) {
	ngtest.Slow(t)
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.install("later.py", "")
		p.Write("main.py", "import gc, os, sys\nvalue = eval(sys.argv[1])\ngc.collect()\nimport later\nprint(value)\n"+pyReportHeld)
		for i, expression := range []string{
			"os.stat('D').st_mode", "os.lstat('D')", "os.stat('D').st_nlink", "os.stat('D')[3]", "[*os.stat('D')][3]", "repr(os.stat('D'))",
			"os.stat('.') == (kept := os.stat('D')), kept.st_nlink",
		} {
			dir := p.Mkdir("data/" + strconv.Itoa(i))
			words := []string{"python3", "main.py", strings.Replace(expression, "D", dir, 1)}
			ngtest.Eventually(t, "the last import is held", func() bool { return p.held(words...) == "later" })
			p.Mkdir(dir + "/new")
			ngtest.Equal(t, p.held(words...) == "later", i == 0)
			p.warm(words...)
		}
	})
}

func TestPythonHoldsAModuleThatAsksForTheWindowsSize(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("wide.py", "import fcntl, termios\nSIZE = fcntl.ioctl(0, termios.TIOCGWINSZ, bytes(8))")
	p.install("later.py", "")
	p.Write("main.py", "import wide, later, os\nprint(list(wide.SIZE), later.IMPORTER != os.getpid())\n")
	master, terminal, err := pty.Open()
	ngtest.Check(t, err)
	defer master.Close()
	defer terminal.Close()
	for _, size := range []pty.Winsize{{Rows: 1, Cols: 2}, {Rows: 1, Cols: 3}, {Rows: 1, Cols: 3, X: 4}} {
		ngtest.Check(t, pty.Setsize(master, &size))
		for _, held := range []string{"False", "True"} {
			cmd := p.Command("ng", "python3", "main.py")
			cmd.Stdin = terminal
			ngtest.Equal(t, p.Start(cmd)(), ngtest.Result{Stdout: fmt.Sprintf("[1, 0, %d, 0, %d, 0, 0, 0] %s\n", size.Cols, size.X, held)})
		}
	}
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
    while _unseen(posix.access, "wait", 0):
        lock.acquire(timeout=0.01)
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
