package python_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"nailgun/internal/ngtest"
	"nailgun/nails"
	"nailgun/nails/internal/warm"
)

const pySystem = "/usr/bin/python3"

// A pyWorld is a world with a server and a virtual environment, whose python3 is first on PATH.
type pyWorld struct {
	*ngtest.World
	server *ngtest.Server
	site   string // the environment's site-packages
}

func newPyWorld(t *testing.T) pyWorld {
	t.Helper()
	w := ngtest.NewUserWorld(t)
	return withPython(w, w.Serve(), pySystem)
}

func withPython(w *ngtest.World, s *ngtest.Server, interpreter string) pyWorld {
	w.T.Helper()
	ngtest.Need(w.T, interpreter)
	venv := filepath.Join(w.Root, "venv")
	w.Must(interpreter, "-B", "-m", "venv", "--without-pip", venv)
	_, version, _ := strings.Cut(w.Read(venv+"/pyvenv.cfg"), "\nversion = ")
	w.T.Attr("runtime", "CPython "+strings.Fields(version)[0]) // CI checks which were tested.
	sites, _ := filepath.Glob(venv + "/lib/python*/site-packages")
	w.Setenv("PATH", venv+"/bin:"+w.Getenv("PATH"))
	// Writing a package's first cache file would change its directory, and cost the worker.
	w.Setenv("PYTHONDONTWRITEBYTECODE", "1")
	p := pyWorld{w, s, sites[0]}
	p.compileHost(interpreter)
	return p
}

// compileHost gives the server the compiled host for an interpreter, and leaves no worker.
// From then on a tool's first call starts its worker and is recorded, and its second is warm.
func (p pyWorld) compileHost(interpreter string) {
	p.T.Helper()
	link := p.Mkdir(p.Root+"/first") + "/python"
	ngtest.Check(p.T, os.Symlink(interpreter, link))
	p.Must("ng", link, "-Bc", "")
	ngtest.Check(p.T, syscall.Kill(p.pyWorker(), syscall.SIGKILL))
	ngtest.Eventually(p.T, "no worker is left", func() bool { return len(p.Status().Workers) == 0 })
}

// awaitWorker waits until a worker for a label is ready, and none for it is starting or has a call.
func (p pyWorld) awaitWorker(label string) (worker nails.WorkerStatus) {
	p.T.Helper()
	ngtest.Eventually(p.T, "a worker for "+label+" is ready", func() bool {
		workers := slices.DeleteFunc(p.Status().Workers, func(each nails.WorkerStatus) bool { return each.Label != label })
		for _, worker = range workers {
			if worker.Busy {
				return false
			}
		}
		return len(workers) > 0
	})
	return worker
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

// condaDir is where .ci/run installs testdata/conda-packages.txt.
func condaDir() string {
	cache, _ := os.UserCacheDir()
	return filepath.Join(cache, "nailgun-ci", "conda", "python")
}

// testedPythons lists every interpreter that can be warm; a short run takes the newest.
func testedPythons() []string {
	all := pythons(9, 40)
	if _, err := os.Stat(condaDir()); err == nil {
		all = append(all, condaDir()+"/bin/python3")
	}
	if testing.Short() {
		return all[len(all)-1:]
	}
	return all
}

func pythonName(interpreter string) string {
	return filepath.Base(filepath.Dir(filepath.Dir(interpreter)))
}

// onEachPython runs a test in a new world for each of testedPythons.
func onEachPython(t *testing.T, test func(t *testing.T, p pyWorld)) {
	for _, interpreter := range testedPythons() {
		t.Run(pythonName(interpreter), func(t *testing.T) {
			t.Parallel()
			w := ngtest.NewWorld(t) // Another user may not be able to reach this interpreter.
			test(t, withPython(w, w.Serve(), interpreter))
		})
	}
}

func (p pyWorld) In(dir string, env ...string) pyWorld {
	p.Mkdir(dir)
	return pyWorld{p.World.In(dir, env...), p.server, p.site}
}

// settle waits until the files that exist now are older than the clock that stamps files, which lags by some
// milliseconds. Until then a worker cannot tell whether they changed after it read them, and takes that they did.
func settle() {
	for now := time.Now(); warm.LastSettled().Before(now); {
		time.Sleep(time.Millisecond)
	}
}

func (p pyWorld) Start(cmd *exec.Cmd) func() ngtest.Result {
	p.T.Helper()
	settle()
	return p.World.Start(cmd)
}

func (p pyWorld) Run(name string, args ...string) ngtest.Result {
	p.T.Helper()
	settle()
	return p.World.Run(name, args...)
}

func (p pyWorld) Feed(stdin, name string, args ...string) ngtest.Result {
	p.T.Helper()
	settle()
	return p.World.Feed(stdin, name, args...)
}

func (p pyWorld) Must(name string, args ...string) string {
	p.T.Helper()
	settle()
	return p.World.Must(name, args...)
}

// pyPrelude notes which process imports a module, past the worker's watch. A snapshot is taken for imports that add
// a fifth to those before them. To be worth one on any machine, the module uses the processor for 10 ms, or for a
// quarter of the time that the worker has counted so far if that is more.
const pyPrelude = `import posix, time
def _host(name, default):
    import _frozen_importlib
    cells = _frozen_importlib._ModuleLockManager.__enter__.__closure__ or ()
    return next(filter(None, (getattr(cell.cell_contents, name, None) for cell in cells)), default)
def _unseen(function, *args):
    watch = _host("on_boundary", None)
    return watch.__closure__[0].cell_contents.hooks.run(function, *args) if watch else function(*args)
IMPORTER = _unseen(posix.getpid)
def _spin(used=_host("clock", time.thread_time)):
    end = used() + max(0.01, _host("seconds", 0) / 4)
    while used() < end: pass
_spin()
`

// pyStartHooks finds the watch of start-up code, whose method run lets such code do what it must not.
const pyStartHooks = `next(c.cell_contents.hooks for c in type(os.environ).__getitem__.__closure__ if hasattr(c.cell_contents, "hooks"))`

// install writes a module to site-packages.
func (p pyWorld) install(name, source string) {
	p.T.Helper()
	p.Write(filepath.Join(p.site, name), pyPrelude+source+"\n")
}

// compare runs a command bare and then through ng, expects the same, and tells whether the call was warm.
func (p pyWorld) compare(run func(name string, args ...string) ngtest.Result, words ...string) (got ngtest.Result, warm bool) {
	p.T.Helper()
	want, before := run(words[0], words[1:]...), p.Counts(words[0]).Warm
	got = run("ng", words...)
	if got != want {
		p.T.Errorf("%q differs from the bare command:\n got %+v\nwant %+v", words, got, want)
	}
	return got, p.Counts(words[0]).Warm > before
}

// same expects the bare command's result, warm or cold.
func (p pyWorld) same(words ...string) ngtest.Result {
	p.T.Helper()
	got, _ := p.compare(p.Run, words...)
	return got
}

// warm expects the bare command's result from a warm call.
func (p pyWorld) warm(words ...string) ngtest.Result {
	p.T.Helper()
	return p.warmBy(p.Run, words...)
}

func (p pyWorld) warmBy(run func(name string, args ...string) ngtest.Result, words ...string) ngtest.Result {
	p.T.Helper()
	got, warm := p.compare(run, words...)
	if !warm {
		p.T.Errorf("%q ran cold: %s", words, p.Counts(words[0]).Reason)
	}
	return got
}

// cold expects the bare command's result from a cold call, and a reason that holds part.
func (p pyWorld) cold(part string, words ...string) ngtest.Result {
	p.T.Helper()
	got, warm := p.compare(p.Run, words...)
	if warm {
		p.T.Errorf("%q ran warm", words)
	}
	ngtest.Contains(p.T, p.Counts(words[0]).Reason, part)
	return got
}

// warmUp expects the bare command's result from a first call, and from a warm second one.
func (p pyWorld) warmUp(words ...string) ngtest.Result {
	p.T.Helper()
	p.same(words...)
	return p.warm(words...)
}

// pyReportHeld, at the end of a script, writes the names of the modules that it got from a snapshot to $HELD.
const pyReportHeld = `
import os, sys
if "HELD" in os.environ:
    with open(os.environ["HELD"], "w") as file:
        file.write(" ".join(sorted(n for n, m in list(sys.modules.items()) if getattr(m, "__dict__", {}).get("IMPORTER", os.getpid()) != os.getpid())))
`

// held makes a call, of a script that ends in pyReportHeld, and returns its report.
func (p pyWorld) held(words ...string) string {
	p.T.Helper()
	report := filepath.Join(p.Root, "held")
	p.In(".", "HELD="+report).Run("ng", words...)
	return p.Read(report)
}

// pyWorker returns the id of the one worker that is left when the others have ended.
func (p pyWorld) pyWorker() (pid int) {
	p.T.Helper()
	ngtest.Eventually(p.T, "there is one idle worker", func() bool {
		workers := p.Status().Workers
		if len(workers) == 1 && !workers[0].Busy {
			pid = workers[0].PID
		}
		return pid != 0
	})
	return pid
}

// notHeld returns why the last call of the worker for a label imported a module itself.
func (p pyWorld) notHeld(label, module string) string {
	p.T.Helper()
	for _, missing := range p.awaitWorker(label).Imports.Missing {
		if missing.Module == module {
			return missing.Reason
		}
	}
	return ""
}
