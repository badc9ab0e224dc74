package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const pySystem = "/usr/bin/python3"

// A pyWorld is a world with a server and a virtual environment, whose python3 is first on PATH.
type pyWorld struct {
	*world
	server *server
	site   string // the environment's site-packages
}

func newPyWorld(t *testing.T) pyWorld {
	t.Helper()
	w := newUserWorld(t)
	return withPython(w, w.serve(), pySystem)
}

func withPython(w *world, s *server, interpreter string) pyWorld {
	w.t.Helper()
	need(w.t, interpreter)
	venv := filepath.Join(w.root, "venv")
	w.must(interpreter, "-B", "-m", "venv", "--without-pip", venv)
	sites, _ := filepath.Glob(venv + "/lib/python*/site-packages")
	w.setenv("PATH", venv+"/bin:"+w.getenv("PATH"))
	// Writing a package's first cache file would change its directory, and cost the worker.
	w.setenv("PYTHONDONTWRITEBYTECODE", "1")
	return pyWorld{w, s, sites[0]}
}

// pythons lists the system's interpreter, and those of pyenv from a minor version of 3 up to another.
func pythons(from, to int) []string {
	found := []string{pySystem}
	for minor := from; minor <= to && os.Getenv("PYENV_ROOT") != ""; minor++ {
		paths, _ := filepath.Glob(os.Getenv("PYENV_ROOT") + "/versions/3." + strconv.Itoa(minor) + ".*/bin/python3")
		found = append(found, paths[:min(len(paths), 1)]...)
	}
	return found
}

// onEachPython runs a test with every interpreter that can be warm; a short run takes the newest.
func onEachPython(t *testing.T, test func(t *testing.T, p pyWorld)) {
	all := pythons(9, 40)
	if testing.Short() {
		all = all[len(all)-1:]
	}
	for _, interpreter := range all {
		t.Run(filepath.Base(filepath.Dir(filepath.Dir(interpreter))), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t) // Another user may not be able to reach this interpreter.
			test(t, withPython(w, w.serve(), interpreter))
		})
	}
}

func (p pyWorld) in(dir string, env ...string) pyWorld {
	p.mkdir(dir)
	return pyWorld{p.world.in(dir, env...), p.server, p.site}
}

// install writes a module to site-packages. It notes, unseen by the worker, which process imported it.
func (p pyWorld) install(name, source string) {
	p.t.Helper()
	p.write(filepath.Join(p.site, name), "import posix\nIMPORTER = posix.getpid()\n"+source+"\n")
}

// compare runs a command bare and then through ng, expects the same, and tells whether the call was warm.
func (p pyWorld) compare(run func(name string, args ...string) result, words ...string) (got result, warm bool) {
	p.t.Helper()
	want, before := run(words[0], words[1:]...), p.counts(words[0]).Warm
	got = run("ng", words...)
	if got != want {
		p.t.Errorf("%q differs from the bare command:\n got %+v\nwant %+v", words, got, want)
	}
	return got, p.counts(words[0]).Warm > before
}

// same expects the bare command's result, warm or cold.
func (p pyWorld) same(words ...string) result {
	p.t.Helper()
	got, _ := p.compare(p.run, words...)
	return got
}

// warm expects the bare command's result from a warm call.
func (p pyWorld) warm(words ...string) result {
	p.t.Helper()
	return p.warmBy(p.run, words...)
}

func (p pyWorld) warmBy(run func(name string, args ...string) result, words ...string) result {
	p.t.Helper()
	got, warm := p.compare(run, words...)
	if !warm {
		p.t.Errorf("%q ran cold: %s", words, p.counts(words[0]).Reason)
	}
	return got
}

// cold expects the bare command's result from a cold call, and a reason that holds part.
func (p pyWorld) cold(part string, words ...string) result {
	p.t.Helper()
	got, warm := p.compare(p.run, words...)
	if warm {
		p.t.Errorf("%q ran warm", words)
	}
	contains(p.t, p.counts(words[0]).Reason, part)
	return got
}

// warmUp expects the bare command's result from a first call, and from a warm second one.
func (p pyWorld) warmUp(words ...string) result {
	p.t.Helper()
	p.same(words...)
	return p.warm(words...)
}

// pyReportHeld, at the end of a script, writes the names of the modules that it got from a worker to $HELD.
const pyReportHeld = `
import os, sys
if "HELD" in os.environ:
    with open(os.environ["HELD"], "w") as file:
        file.write(" ".join(sorted(n for n, m in sys.modules.items() if vars(m).get("IMPORTER", os.getpid()) != os.getpid())))
`

// held makes a call, of a script that ends in pyReportHeld, and returns its report.
func (p pyWorld) held(words ...string) string {
	p.t.Helper()
	report := filepath.Join(p.root, "held")
	p.in(".", "HELD="+report).run("ng", words...)
	return p.read(report)
}

// pyWorker returns the id of the one worker that is left when the others have ended.
func (p pyWorld) pyWorker() (pid int) {
	p.t.Helper()
	eventually(p.t, "there is one idle worker", func() bool {
		workers := p.status().Workers
		if len(workers) == 1 && !workers[0].Busy {
			pid = workers[0].PID
		}
		return pid != 0
	})
	return pid
}

// notHeld returns the reasons that the server has logged for not holding a module.
func (p pyWorld) notHeld(module string) string {
	pattern := regexp.MustCompile(`module not held.* module=` + regexp.QuoteMeta(module) + ` `)
	lines := strings.Split(p.read(p.server.log), "\n")
	return strings.Join(slices.DeleteFunc(lines, func(line string) bool { return !pattern.MatchString(line) }), "\n")
}
