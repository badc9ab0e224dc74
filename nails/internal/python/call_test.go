package python_test

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"

	"nailgun/internal/ngtest"
)

func pyProgram(t *testing.T, name string) string {
	t.Helper()
	source, err := os.ReadFile(filepath.Join("testdata", "programs", name))
	ngtest.Check(t, err)
	return string(source)
}

func TestPythonProgramsBehaveAsCold(t *testing.T) {
	ngtest.Slow(t)
	programs, err := os.ReadDir("testdata/programs")
	ngtest.Check(t, err)
	onEachPython(t, func(t *testing.T, p pyWorld) {
		// All take turns in one file. The second call of each resumes from what the first has left.
		p.Write("bin/main.py", "")
		p.same("python3", "bin/main.py")
		for _, program := range programs {
			p.Write("bin/main.py", pyProgram(t, program.Name()))
			var got ngtest.Result
			for _, dir := range []string{"one", "two"} {
				view := p.In(dir, "PROGRAM="+program.Name()+dir+"\xff")
				got = view.warmBy(func(name string, args ...string) ngtest.Result {
					return view.Feed(dir+"\r\ntwo\xff\n", name, args...)
				}, "python3", "../bin/main.py", dir, "", "caf\xe9", "-m")
			}
			if t.Failed() {
				t.Fatalf("that was %s", program.Name())
			}
			if strings.Contains(got.Stderr, "SyntaxError") {
				t.Errorf("%s is broken: %s", program.Name(), got.Stderr)
			}
		}
	})
}

func TestPythonModulesBehaveAsCold(t *testing.T) {
	ngtest.Slow(t)
	onEachPython(t, func(t *testing.T, p pyWorld) {
		about := "import sys\nprint(sys.argv, sys.path, __file__, __spec__.name, sorted(globals()))\n"
		p.install("tool/__init__.py", "")
		p.install("tool/__main__.py", about)
		p.warmUp("python3", "-m", "tool", "a")
		p.In("elsewhere").warm("python3", "-mtool", "b")

		p.Write("one/own.py", about+pyProgram(t, "stack.py"))
		p.Write("two/own.py", about+"raise SystemExit(3)\n")
		p.In("one").warmUp("python3", "-m", "own")
		ngtest.Equal(t, p.In("two").warm("python3", "-m", "own").Code, 3)
		ngtest.Contains(t, p.warm("python3", "-m", "own").Stderr, "No module named own")
	})
}

func TestPythonCommandsBehaveAsCold(t *testing.T) {
	ngtest.Slow(t)
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.install("library.py", "")
		p.Write("two/library.py", "print('its own')\n")
		about := "import sys, library\nprint(sys.argv, sys.path[0], sorted(globals()), __loader__, sorted(sys.modules))\n"
		p.warmUp("python3", "-c", about, "a")
		ngtest.Equal(t, p.In("one").held("python3", "-c", about+pyReportHeld), "library")
		for _, dir := range []string{"one", "two", "one"} {
			for _, command := range []string{about, about + "1 / 0", pyProgram(t, "stack.py"), "'doc'; import os; 'é'; print(__doc__)", ""} {
				p.In(dir).warm("python3", "-c", command, dir)
			}
		}
		p.cold("does not compile", "python3", "-c", "def (")
		p.cold("does not compile", "python3", "-c", "'\xff'")
	})
}

func TestPythonBehindAShim(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux follows scripts")
	}
	p := newPyWorld(t)
	p.install("library.py", "")
	python := ngtest.LookPath(p.Getenv("PATH"), "python3")
	p.Write("real/tool", "#!"+python+"\nimport os, sys, library\nprint(sys.argv, os.environ['CHOSEN'])\n"+pyReportHeld)
	p.Write("shims/python3", "#!/bin/sh\nexport CHOSEN=yes\nexec "+python+" \"$@\"\n")
	p.Write("shims/tool", "#!/bin/sh\n# from pyenv\nexport CHOSEN=yes\nexec real/tool \"$@\"\n")
	p.Write("other", "#!/usr/bin/env python3\nimport os\nprint(os.environ['CHOSEN'])\n")
	p.warmUp("shims/python3", "real/tool", "a")
	p.warmUp("shims/tool", "b")
	ngtest.Equal(t, p.held("shims/tool"), "library")
	p.In(".", "PATH="+p.Path("shims")+":"+p.Getenv("PATH")).same("./other")
}

func TestPythonBehindPyenv(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	root, all := os.Getenv("PYENV_ROOT"), pythons(9, 10)[1:]
	if _, err := os.Stat(root + "/shims/python3"); err != nil || len(all) == 0 || runtime.GOOS != "linux" {
		t.Skip("this test needs Linux, and pyenv with Python 3.9 or 3.10")
	}
	w := ngtest.NewWorld(t)
	p := pyWorld{World: w, server: w.Serve()}
	p.Setenv("PATH", root+"/shims:"+p.Getenv("PATH"))
	p.Write("main.py", "import sys\nprint(sys.executable)\n")
	for _, interpreter := range all {
		p.Write(".python-version", filepath.Base(filepath.Dir(filepath.Dir(interpreter))))
		ngtest.Equal(t, p.same("python3", "-B", "main.py").Stdout, interpreter+"\n")
		ngtest.Eventually(t, "a call is warm", func() bool {
			_, warm := p.compare(p.Run, "python3", "-B", "main.py")
			return warm
		})
	}
}

func TestPythonCommandLines(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newPyWorld(t)
	source := pyProgram(t, "main_module.py") + pyProgram(t, "streams.py") + "print(sys.warnoptions, sys._xoptions, __debug__)\n"
	python := ngtest.LookPath(p.Getenv("PATH"), "python3")
	for i, line := range []string{python, " " + python + " -Es ", "/usr/bin/env python3", "/usr/bin/env -S python3 -u -O"} {
		script := p.Write("scripts/tool"+string(rune('a'+i)), "#!"+line+"\n"+source)
		p.warmUp(script, "x")
	}
	p.Setenv("PATH", p.Path("links")+":"+p.Getenv("PATH"))
	ngtest.Check(t, os.Symlink("../scripts/toola", p.Mkdir("links")+"/tool"))
	p.warmUp("tool")
	p.warm("./links/../scripts/toola")

	p.Write("main.py", source)
	p.warmUp("python3", "-IB", "-Wdefault", "-X", "utf8", "--", "main.py")
	p.warmUp("../venv/bin/python", "main.py")
	for _, variable := range []string{"LANG=C", "LC_ALL=C", "PYTHONIOENCODING=latin-1:replace", "PYTHONUNBUFFERED=1"} {
		p.In(".", variable).warmUp("python3", "main.py")
	}
}

func TestPythonRunsColdAndSaysWhy(t *testing.T) {
	ngtest.Slow(t)
	t.Parallel()
	p := newPyWorld(t)
	p.Write("main.py", "print('main')\n")
	p.Write("app/__main__.py", "print('app')\n")
	p.cold(`option "-c"`, "python3", "-c")
	p.cold(`option "-S"`, "python3", "-S", "main.py")
	p.cold(`option "-m"`, "python3", "-m")
	p.cold("neither a script nor a module", "python3")
	p.cold("not a regular file", "python3", "app")
	p.cold("not a regular file", "python3", "absent.py")
	p.cold("not a regular file", "python3", "/dev/stdin")
	p.In(".", "PYTHONINSPECT=1").cold("PYTHONINSPECT", "python3", "main.py")

	p.warmUp("python3", "main.py")
	for _, source := range []string{"def broken(:\n", "print(1 is 1)\nreturn\n", "print(1)\x00\n", "# caf\xe9\nprint(1)\n"} {
		p.Write("main.py", source)
		p.cold("does not compile", "python3", "main.py")
	}
	p.Write("main.py", "# coding: latin-1\nprint('caf\xe9')\n1 is 1\n")
	p.warm("python3", "main.py")

	p.Write(p.site+"/noisy.pth", "import sys; print('at every start')\n")
	p.same("python3", "main.py")
	ngtest.Contains(t, p.cold("at every start", "python3", "main.py").Stdout, "at every start\ncafé\n")
}

func TestPythonTooOldRunsCold(t *testing.T) {
	old := pythons(6, 8)[1:]
	if len(old) == 0 {
		t.Skip("pyenv has no Python before 3.9")
	}
	w := ngtest.NewWorld(t)
	p := pyWorld{World: w, server: w.Serve()}
	p.Write("main.py", "print('old')\n")
	words := []string{old[len(old)-1], "-B", "main.py"}
	ngtest.Eventually(t, "the server knows why", func() bool {
		p.same(words...)
		return strings.Contains(p.Counts(words[0]).Reason, "not CPython 3.9 or later")
	})
	ngtest.Equal(t, p.cold("not CPython 3.9 or later", words...).Stdout, "old\n")
}

func TestPythonWithoutAPrivateNameRunsCold(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.Write(p.site+"/future.pth", "import atexit; vars(atexit).pop('_ncallbacks', None)\n")
	p.Write("main.py", "print('ran')\n")
	for range 2 {
		p.cold("no attribute '_ncallbacks'", "python3", "main.py")
	}
}

// Tools such as coverage start so, and would see the worker's own code.
func TestPythonThatStartsATracerRunsCold(t *testing.T) {
	onEachPython(t, func(_ *testing.T, p pyWorld) {
		p.Write(p.site+"/trace.pth", "import sys; m = vars(sys).get('monitoring'); "+
			"m.get_tool(1) or m.use_tool_id(1, 'x') if m else sys.settrace(lambda *_: None)\n")
		p.cold("trace", "python3", p.Write("main.py", ""))
	})
}

func TestPythonStreamsOfEveryKind(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("colour.py", "import sys\nON = sys.stdout.isatty()\nOUT = sys.stdout")
	p.Write("main.py", pyProgram(t, "streams.py")+"import colour\nprint(colour.ON, file=colour.OUT)\n")
	p.Write("input", "text\n")
	p.warmUp("python3", "main.py")

	p.warmBy(func(name string, args ...string) ngtest.Result {
		line := `umask 027; "$0" "$@" <input >output 2>&1; cat output`
		return p.Run("sh", append([]string{"-c", line, name}, args...)...)
	}, "python3", "main.py")

	onTerminal := func(name string, args ...string) ngtest.Result {
		master, terminal, err := pty.Open()
		ngtest.Check(t, err)
		defer master.Close()
		cmd := p.Command(name, args...)
		cmd.Stdin, cmd.Stdout, cmd.Stderr = terminal, terminal, terminal
		wait := p.Start(cmd)
		ngtest.Check(t, terminal.Close())
		shown, _ := io.ReadAll(master) // It ends in an error when the terminal's last user closes it.
		return ngtest.Result{Stdout: string(shown), Code: wait().Code}
	}
	p.compare(onTerminal, "python3", "main.py")
	ngtest.Contains(t, p.warmBy(onTerminal, "python3", "main.py").Stdout, "buffered é\r\ndirect", "True\r\n")
}

func TestPythonOverChunks(t *testing.T) {
	t.Parallel()
	ngtest.Need(t, ngtest.StockClient)
	w := ngtest.NewUserWorld(t)
	p := withPython(w, w.ServeTCP(), pySystem)
	p.Write("main.py", pyProgram(t, "stdin.py")+"sys.exit('failed')\n")
	feed := func(name string, args ...string) ngtest.Result { return p.Feed("one\ntwo\n", name, args...) }
	p.compare(feed, "python3", "main.py")
	want := p.warmBy(feed, "python3", "main.py")
	ngtest.Equal(t, feed(ngtest.StockClient, "python3", "main.py"), want)
	ngtest.Equal(t, p.Counts("python3").Warm, 2)

	// A call that the worker declines runs cold.
	p.Write("other.py", pyProgram(t, "stdin.py"))
	p.compare(feed, "python3", "other.py")
	p.warmBy(feed, "python3", "other.py")
	p.Write("other.py", "def (")
	p.compare(feed, "python3", "other.py")
	ngtest.Contains(t, p.Counts("python3").Reason, "does not compile")
}

// pyAwaitLine starts a command and waits for its first line of output. The result has the rest.
func pyAwaitLine(p pyWorld, name string, args ...string) (line string, process *os.Process, wait func() ngtest.Result) {
	p.T.Helper()
	output, theirs, err := os.Pipe()
	ngtest.Check(p.T, err)
	cmd := p.Command(name, args...)
	// The test's own group may be orphaned, and then the kernel would not stop the client.
	cmd.Stdout, cmd.SysProcAttr.Setpgid = theirs, true
	finish := p.Start(cmd)
	ngtest.Check(p.T, theirs.Close())
	reader := bufio.NewReader(output)
	line, err = reader.ReadString('\n')
	ngtest.Check(p.T, err)
	return strings.TrimSpace(line), cmd.Process, func() ngtest.Result {
		defer output.Close()
		rest, _ := io.ReadAll(reader)
		got := finish()
		got.Stdout = string(rest)
		return got
	}
}

func TestPythonGetsSignals(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	// The signal is blocked until it has come, so that it always strikes at the same place.
	p.Write("main.py", `import atexit, signal, sys, time
atexit.register(print, "cleaned up")
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
print("ready", flush=True)
while not signal.sigpending():
    time.sleep(0.005)
signal.pthread_sigmask(signal.SIG_SETMASK, [])
`)
	signalled := func(sig syscall.Signal) func(string, ...string) ngtest.Result {
		return func(name string, args ...string) ngtest.Result {
			_, process, wait := pyAwaitLine(p, name, args...)
			ngtest.Check(t, process.Signal(sig))
			return wait()
		}
	}
	p.compare(signalled(syscall.SIGTERM), "python3", "main.py")
	ngtest.Equal(t, p.warmBy(signalled(syscall.SIGTERM), "python3", "main.py"), ngtest.Result{Code: -int(syscall.SIGTERM)})
	got := p.warmBy(signalled(syscall.SIGINT), "python3", "main.py")
	ngtest.Fails(t, got, -int(syscall.SIGINT), "KeyboardInterrupt")
	ngtest.Equal(t, got.Stdout, "cleaned up\n")
}

func TestPythonTakesAHugeEnvironment(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.Write("main.py", "import os\nos.environ['V7'] = 'changed'\ndel os.environ['V8']\nos.environ['NEW'] = ''\nos.execv('/usr/bin/env', ['env'])\n")
	var variables []string
	for n := range 30000 {
		variables = append(variables, fmt.Sprintf("V%d=%d", n, n))
	}
	run := func(name string, args ...string) ngtest.Result {
		cmd := p.Command(name, args...)
		cmd.Env = append(cmd.Env, variables...)
		return p.Start(cmd)()
	}
	p.same("python3", "main.py")
	ngtest.Contains(t, p.warmBy(run, "python3", "main.py").Stdout, "V7=changed\nV9=9\n", "V29999=29999\n")
}

// The signal comes while the host is at work: before the program's first line, or within a hook.
func TestPythonShowsNoFrameOfTheHostAfterAnInterrupt(t *testing.T) {
	onEachPython(t, func(t *testing.T, p pyWorld) {
		p.Write(p.site+"/early.pth", "import early\n")
		p.Write(p.site+"/early.py", `import _signal, os, posix, sys
hooks = `+pyStartHooks+`
getpid, interrupt = posix.getpid, _signal.raise_signal
DISPATCHER = hooks.run(getpid)
_signal.signal(_signal.SIGINT, _signal.default_int_handler)
def audit(event, args):
    if event == "os.chdir" and str(args[0]).endswith("before'") and getpid() != DISPATCHER:
        interrupt(_signal.SIGINT)
hooks.run(sys.addaudithook, audit)
class Path:
    def __fspath__(self):
        interrupt(_signal.SIGINT)
`)
		p.install("tool.py", "import early, os\nos.stat(early.Path())")
		p.Write("main.py", "import tool\n")
		for _, words := range [][]string{{"python3", p.Path("main.py")}, {"python3", "-m", "tool"}} {
			for _, dir := range []string{"within", "within", "before"} {
				got := p.In(dir).Run("ng", words...)
				ngtest.Fails(t, got, -int(syscall.SIGINT), "KeyboardInterrupt")
				if strings.Contains(got.Stderr, "nailgun") || dir == "before" && got.Stderr != "KeyboardInterrupt\n" {
					t.Errorf("%q, interrupted %s the program, prints %s", words, dir, got.Stderr)
				}
			}
		}
	})
}
