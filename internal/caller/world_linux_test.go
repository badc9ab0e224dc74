package caller_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"nailgun/internal/ngtest"
)

func TestMain(m *testing.M) { ngtest.Main(m) }

// The programs that the tests call, as shell words. The last two take the actions of testdata/tool.py.
const (
	pythonTool = "python3 tool.py"
	javaTool   = "java -XX:+PerfDisableSharedMem -cp $CLASSES Tool"
)

var warmTools = []string{pythonTool, javaTool}

var javaClasses = sync.OnceValues(func() (string, error) {
	dir := filepath.Join(ngtest.BinDir(), "classes")
	return dir, exec.Command(ngtest.LookPath(ngtest.SystemPath, "javac"), "-d", dir, "testdata/Tool.java").Run()
})

// A world's ng is given no address, and its directory holds the tools.
type world struct{ *ngtest.World }

// newWorld is for the test's own user.
func newWorld(t testing.TB) world { return furnish(ngtest.NewWorld(t)) }

func newUserWorld(t testing.TB) world { return furnish(ngtest.NewUserWorld(t)) }

func furnish(w *ngtest.World) world {
	ngtest.Need(w.T, "python3", "javac", "bash", "setpriv", "unshare")
	classes, err := javaClasses()
	ngtest.Check(w.T, err)
	w.Setenv("CLASSES", classes)
	// The worlds of one user share a cache, so that the Java host is compiled once.
	cache := filepath.Join(ngtest.BinDir(), "cache")
	if w.User != nil {
		cache += "-user"
	}
	ngtest.Check(w.T, os.MkdirAll(cache, 0o755))
	if w.User != nil {
		ngtest.Check(w.T, os.Chown(cache, ngtest.Nobody, ngtest.Nobody))
	}
	w.Setenv("XDG_CACHE_HOME", cache)
	for _, name := range []string{"tool.py", "context.sh", "restrict.py"} {
		text, err := os.ReadFile("testdata/" + name)
		ngtest.Check(w.T, err)
		w.Write(name, string(text))
	}
	return world{w.WithoutAddress()}
}

func needRoot(t *testing.T) {
	if os.Getuid() != 0 {
		ngtest.Missing(t, "root, to change groups, capabilities and namespaces")
	}
}

func (w world) sh(script string) ngtest.Result {
	w.T.Helper()
	return w.Run("bash", "-c", script)
}

// sameAsBare expects a command line to show the same with nothing and with ng in the place of NG.
func (w world) sameAsBare(line string) ngtest.Result {
	w.T.Helper()
	want := w.sh(strings.ReplaceAll(line, "NG ", ""))
	if got := w.sh(strings.ReplaceAll(line, "NG ", "ng ")); got != want {
		w.T.Errorf("%s:\n  ng %#v\nbare %#v", line, got, want)
	}
	return want
}

// warmCalls counts those of all nails and all the user's servers.
func (w world) warmCalls() (calls int) {
	w.T.Helper()
	if len(w.LivingServers()) == 0 && w.Run("nailgun", "status").Code != 0 {
		return 0
	}
	for _, counts := range w.Status().Nails {
		calls += counts.Warm
	}
	return calls
}

// untilWarm repeats a call until it is a warm one.
func (w world) untilWarm(call func()) {
	w.T.Helper()
	for deadline := time.Now().Add(ngtest.Patience); time.Now().Before(deadline); {
		before := w.warmCalls()
		if call(); w.warmCalls() > before || w.T.Failed() {
			return
		}
	}
	w.T.Fatalf("no call was warm: %+v", w.Status())
}

// warmAsBare repeats sameAsBare until the call is warm.
func (w world) warmAsBare(line string) (want ngtest.Result) {
	w.T.Helper()
	w.untilWarm(func() { want = w.sameAsBare(line) })
	return want
}

// workerIDs lists the workers of all the user's servers.
func (w world) workerIDs() (pids []int) {
	for _, worker := range w.Status().Workers {
		pids = append(pids, worker.PID)
	}
	return pids
}
