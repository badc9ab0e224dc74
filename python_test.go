package main

import (
	"bufio"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"
)

func pyProgram(t *testing.T, name string) string {
	t.Helper()
	source, err := os.ReadFile(filepath.Join("testdata", "python", "programs", name))
	check(t, err)
	return string(source)
}

func TestPythonProgramsBehaveAsCold(t *testing.T) {
	programs, err := os.ReadDir("testdata/python/programs")
	check(t, err)
	onEachPython(t, func(t *testing.T, p pyWorld) {
		// All take turns in one file, so that each meets a worker that holds the imports of the others.
		p.write("bin/main.py", "import argparse, asyncio, ctypes, inspect, json, logging, multiprocessing.pool, xml.dom\n")
		p.warmUp("python3", "bin/main.py")
		for _, program := range programs {
			p.write("bin/main.py", pyProgram(t, program.Name()))
			view := p.in(program.Name(), "PROGRAM="+program.Name()+"\xff")
			got := view.warmBy(func(name string, args ...string) result {
				return view.feed("one\r\ntwo\xff\n", name, args...)
			}, "python3", "../bin/main.py", "", "caf\xe9", "-m")
			if t.Failed() {
				t.Fatalf("that was %s", program.Name())
			}
			if strings.Contains(got.stderr, "SyntaxError") {
				t.Errorf("%s is broken: %s", program.Name(), got.stderr)
			}
		}
	})
}

func TestPythonModulesBehaveAsCold(t *testing.T) {
	onEachPython(t, func(t *testing.T, p pyWorld) {
		about := "import sys\nprint(sys.argv, sys.path, __file__, __spec__.name, sorted(globals()))\n"
		p.install("tool/__init__.py", "")
		p.install("tool/__main__.py", about)
		p.warmUp("python3", "-m", "tool", "a")
		p.in("elsewhere").warm("python3", "-mtool", "b")

		p.write("one/own.py", about+pyProgram(t, "stack.py"))
		p.write("two/own.py", about+"raise SystemExit(3)\n")
		p.in("one").warmUp("python3", "-m", "own")
		equal(t, p.in("two").warm("python3", "-m", "own").code, 3)
		contains(t, p.warm("python3", "-m", "own").stderr, "No module named own")
	})
}

func TestPythonCommandLines(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	source := pyProgram(t, "main_module.py") + pyProgram(t, "streams.py") + "print(sys.warnoptions, sys._xoptions, __debug__)\n"
	python := lookPath(p.getenv("PATH"), "python3")
	for i, line := range []string{python, " " + python + " -Es ", "/usr/bin/env python3", "/usr/bin/env -S python3 -u -O"} {
		script := p.write("scripts/tool"+string(rune('a'+i)), "#!"+line+"\n"+source)
		p.warmUp(script, "x")
	}
	p.setenv("PATH", p.path("links")+":"+p.getenv("PATH"))
	check(t, os.Symlink("../scripts/toola", p.mkdir("links")+"/tool"))
	p.warmUp("tool")
	p.warm("./links/../scripts/toola")

	p.write("main.py", source)
	p.warmUp("python3", "-IB", "-Wdefault", "-X", "utf8", "--", "main.py")
	p.warmUp("../venv/bin/python", "main.py")
	for _, variable := range []string{"LANG=C", "LC_ALL=C", "PYTHONIOENCODING=latin-1:replace", "PYTHONUNBUFFERED=1"} {
		p.in(".", variable).warmUp("python3", "main.py")
	}
}

func TestPythonRunsColdAndSaysWhy(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.write("main.py", "print('main')\n")
	p.write("app/__main__.py", "print('app')\n")
	p.cold(`option "-c"`, "python3", "-c", "print(1)")
	p.cold(`option "-S"`, "python3", "-S", "main.py")
	p.cold(`option "-m"`, "python3", "-m")
	p.cold("neither a script nor a module", "python3")
	p.cold("not a regular file", "python3", "app")
	p.cold("not a regular file", "python3", "absent.py")
	p.cold("not a regular file", "python3", "/dev/stdin")
	p.in(".", "PYTHONINSPECT=1").cold("PYTHONINSPECT", "python3", "main.py")
	p.write("shim/python3", "#!/bin/sh\nexec "+pySystem+" \"$@\"\n")
	p.cold("not the interpreter itself", "shim/python3", "main.py")

	p.warmUp("python3", "main.py")
	for _, source := range []string{"def broken(:\n", "print(1 is 1)\nreturn\n", "print(1)\x00\n", "# caf\xe9\nprint(1)\n"} {
		p.write("main.py", source)
		p.cold("does not compile", "python3", "main.py")
	}
	p.write("main.py", "# coding: latin-1\nprint('caf\xe9')\n1 is 1\n")
	p.warm("python3", "main.py")

	p.write(p.site+"/noisy.pth", "import sys; print('at every start')\n")
	p.same("python3", "main.py")
	contains(t, p.cold("at every start", "python3", "main.py").stdout, "at every start\ncafé\n")
}

func TestPythonTooOldRunsCold(t *testing.T) {
	old := pythons(6, 8)[1:]
	if len(old) == 0 {
		t.Skip("pyenv has no Python before 3.9")
	}
	w := newWorld(t)
	p := pyWorld{world: w, server: w.serve()}
	p.write("main.py", "print('old')\n")
	for range 2 {
		equal(t, p.cold("not CPython 3.9 or later", old[len(old)-1], "-B", "main.py").stdout, "old\n")
	}
}

func TestPythonStreamsOfEveryKind(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	p.install("colour.py", "import sys\nON = sys.stdout.isatty()\nOUT = sys.stdout")
	p.write("main.py", pyProgram(t, "streams.py")+"import colour\nprint(colour.ON, file=colour.OUT)\n")
	p.write("input", "text\n")
	p.warmUp("python3", "main.py")

	p.warmBy(func(name string, args ...string) result {
		line := `umask 027; "$0" "$@" <input >output 2>&1; cat output`
		return p.run("sh", append([]string{"-c", line, name}, args...)...)
	}, "python3", "main.py")

	onTerminal := func(name string, args ...string) result {
		master, terminal, err := pty.Open()
		check(t, err)
		defer master.Close()
		cmd := p.command(name, args...)
		cmd.Stdin, cmd.Stdout, cmd.Stderr = terminal, terminal, terminal
		wait := p.start(cmd)
		check(t, terminal.Close())
		shown, _ := io.ReadAll(master) // It ends in an error when the terminal's last user closes it.
		return result{stdout: string(shown), code: wait().code}
	}
	p.compare(onTerminal, "python3", "main.py")
	contains(t, p.warmBy(onTerminal, "python3", "main.py").stdout, "buffered é\r\ndirect", "True\r\n")
}

func TestPythonOverChunks(t *testing.T) {
	t.Parallel()
	need(t, stockClient)
	w := newUserWorld(t)
	p := withPython(w, w.serveTCP(), pySystem)
	p.write("main.py", pyProgram(t, "stdin.py")+"sys.exit('failed')\n")
	feed := func(name string, args ...string) result { return p.feed("one\ntwo\n", name, args...) }
	p.compare(feed, "python3", "main.py")
	want := p.warmBy(feed, "python3", "main.py")
	equal(t, feed(stockClient, "python3", "main.py"), want)
	equal(t, p.counts("python3").Warm, 2)

	// A call that the worker declines must still get all its input.
	p.write("other.py", "import json\n"+pyProgram(t, "stdin.py"))
	p.compare(feed, "python3", "other.py")
	p.warmBy(feed, "python3", "other.py")
	p.write("json.py", "")
	p.compare(feed, "python3", "other.py")
	contains(t, p.counts("python3").Reason, "module 'json'")
}

// pyAwaitLine starts a command and waits for its first line of output. The result has the rest.
func pyAwaitLine(p pyWorld, name string, args ...string) (line string, process *os.Process, wait func() result) {
	p.t.Helper()
	output, theirs, err := os.Pipe()
	check(p.t, err)
	cmd := p.command(name, args...)
	// The test's own group may be orphaned, and then the kernel would not stop the client.
	cmd.Stdout, cmd.SysProcAttr.Setpgid = theirs, true
	finish := p.start(cmd)
	check(p.t, theirs.Close())
	reader := bufio.NewReader(output)
	line, err = reader.ReadString('\n')
	check(p.t, err)
	return strings.TrimSpace(line), cmd.Process, func() result {
		defer output.Close()
		rest, _ := io.ReadAll(reader)
		got := finish()
		got.stdout = string(rest)
		return got
	}
}

func TestPythonGetsSignals(t *testing.T) {
	t.Parallel()
	p := newPyWorld(t)
	// The signal is blocked until it has come, so that it always strikes at the same place.
	p.write("main.py", `import atexit, signal, sys, time
atexit.register(print, "cleaned up")
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
print("ready", flush=True)
while not signal.sigpending():
    time.sleep(0.005)
signal.pthread_sigmask(signal.SIG_SETMASK, [])
`)
	signalled := func(sig syscall.Signal) func(string, ...string) result {
		return func(name string, args ...string) result {
			_, process, wait := pyAwaitLine(p, name, args...)
			check(t, process.Signal(sig))
			return wait()
		}
	}
	p.compare(signalled(syscall.SIGTERM), "python3", "main.py")
	equal(t, p.warmBy(signalled(syscall.SIGTERM), "python3", "main.py"), result{code: -int(syscall.SIGTERM)})
	got := p.warmBy(signalled(syscall.SIGINT), "python3", "main.py")
	fails(t, got, -int(syscall.SIGINT), "KeyboardInterrupt")
	equal(t, got.stdout, "cleaned up\n")
}
