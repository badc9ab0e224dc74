package jvm_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"nailgun/internal/ngtest"
)

// A jvm is one way of running Java that the tests cover.
type jvm struct {
	name, home string
	release    int
	options    []string
	// extra says that only the tests which depend most on the JDK's internals run on it.
	extra bool
}

// installedJVMs lists each JDK of release 17 or later, the oldest first.
// They are those in /usr/lib/jvm, and those whose homes NAILGUN_TEST_JDKS lists.
var installedJVMs = sync.OnceValue(func() (found []jvm) {
	homes, _ := filepath.Glob("/usr/lib/jvm/*")
	extras := filepath.SplitList(os.Getenv("NAILGUN_TEST_JDKS"))
	for _, home := range slices.Concat(homes, extras) {
		text, _ := os.ReadFile(home + "/release")
		_, version, _ := strings.Cut(string(text), `JAVA_VERSION="`)
		j := jvm{home: home, extra: slices.Contains(extras, home)}
		_, _ = fmt.Sscanf(version, "%d", &j.release)
		if javac, _ := filepath.EvalSymlinks(home + "/bin/javac"); javac == home+"/bin/javac" && j.release >= 17 {
			j.name = fmt.Sprint(j.release)
			found = append(found, j)
		}
	}
	slices.SortFunc(found, func(a, b jvm) int { return a.release - b.release })
	return found
})

// javaFixtures holds the classes of testdata/probe, which every user may read.
var javaFixtures = sync.OnceValues(func() (string, error) {
	dir := filepath.Join(ngtest.BinDir(), "probe")
	sources, _ := filepath.Glob("testdata/probe/*.java")
	out, err := exec.Command(installedJVMs()[0].home+"/bin/javac", append([]string{"-nowarn", "-d", dir}, sources...)...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("javac: %w\n%s", err, out)
	}
	return dir, exec.Command("chmod", "-R", "a+rX", dir).Run()
})

// A javaWorld is a world whose java is one JVM, and whose probe command runs the class Probe in it.
type javaWorld struct {
	*ngtest.World
	jvm
	classes string
	// log is the file that holds the server's log, if the world was made with a server.
	log string
}

func oldestJVM(t testing.TB) jvm {
	t.Helper()
	if len(installedJVMs()) == 0 {
		ngtest.Missing(t, "a JDK of release 17 or later in /usr/lib/jvm")
	}
	return installedJVMs()[0]
}

// newJavaWorld has no server yet. All such worlds share one cache, which has the host before the first call.
func newJavaWorld(t testing.TB, j jvm) *javaWorld {
	t.Helper()
	withSharedCache := func() *javaWorld {
		w := ngtest.NewWorld(t)
		w.Setenv("XDG_CACHE_HOME", filepath.Join(ngtest.BinDir(), "java-cache"))
		return withJava(w, j)
	}
	once, _ := hostBuilds.LoadOrStore(j.home, new(sync.Once))
	once.(*sync.Once).Do(func() {
		builder := withSharedCache()
		server := builder.Serve()
		builder.awaitWarm("jar", "--version")
		builder.Must("nailgun", "stop")
		server.Wait()
	})
	return withSharedCache()
}

// hostBuilds holds a *sync.Once for the home of each JDK.
var hostBuilds sync.Map

func withJava(w *ngtest.World, j jvm) *javaWorld {
	w.T.Helper()
	classes, err := javaFixtures()
	ngtest.Check(w.T, err)
	_, version, _ := strings.Cut(w.Read(j.home+"/release"), `JAVA_VERSION="`)
	version, _, _ = strings.Cut(version, `"`)
	w.T.Attr("runtime", "JDK "+version) // CI checks which were tested.
	w.Setenv("PATH", j.home+"/bin:"+w.Getenv("PATH"))
	w.Write("name", "first\n")
	// Whether a call is warm must not depend on how long earlier ones took on a busy machine.
	w.Write(w.Getenv("XDG_CONFIG_HOME")+"/nailgun/settings.toml", "always_warm = true\n")
	return &javaWorld{World: w, jvm: j, classes: classes}
}

// servedJavaWorld has a server, and the oldest JDK.
func servedJavaWorld(t testing.TB, flags ...string) *javaWorld {
	t.Helper()
	w := newJavaWorld(t, oldestJVM(t))
	w.log = w.Serve(flags...).Log
	return w
}

// onEveryRelease runs a test in a served world for each JDK, or with -short for the oldest.
func onEveryRelease(t *testing.T, test func(t *testing.T, w *javaWorld)) {
	onJVMs(t, func(jvm) bool { return true }, test)
}

// onEachJDK leaves out the extra JDKs.
func onEachJDK(t *testing.T, test func(t *testing.T, w *javaWorld)) {
	onJVMs(t, func(j jvm) bool { return !j.extra }, test)
}

func onJVMs(t *testing.T, chosen func(jvm) bool, test func(t *testing.T, w *javaWorld)) {
	oldestJVM(t)
	for i, j := range installedJVMs() {
		if i > 0 && testing.Short() || !chosen(j) {
			continue
		}
		t.Run(j.name, func(t *testing.T) {
			w := newJavaWorld(t, j)
			w.log = w.Serve().Log
			test(t, w)
		})
	}
}

// In is the world's own, for a javaWorld.
func (w *javaWorld) In(dir string, env ...string) *javaWorld {
	return &javaWorld{w.World.In(dir, env...), w.jvm, w.classes, w.log}
}

// probe returns the command that shows a behaviour, such as "exit system".
func (w *javaWorld) probe(behaviour string, args ...string) []string {
	return slices.Concat([]string{"java"}, w.options, []string{"-cp", w.classes, "Probe"}, strings.Fields(behaviour), args)
}

// prime makes a call for the sake of the worker that it leaves.
func (w *javaWorld) prime(words ...string) {
	w.T.Helper()
	w.Run("ng", words...)
}

// awaitWarm repeats a call until it finds a worker, for which a host may have to be built.
func (w *javaWorld) awaitWarm(words ...string) {
	w.T.Helper()
	before := w.Counts(words[0]).Warm
	ngtest.Eventually(w.T, "a call is warm", func() bool {
		w.Run("ng", words...)
		return w.Counts(words[0]).Warm > before
	})
}

// warm makes a call that has to find a worker.
func (w *javaWorld) warm(stdin string, words ...string) ngtest.Result {
	w.T.Helper()
	before := w.Counts(words[0]).Warm
	got := w.Feed(stdin, "ng", words...)
	if after := w.Counts(words[0]); after.Warm != before+1 {
		w.T.Fatalf("%q was not warm: %+v, %+v", words, after, got)
	}
	return got
}

// warmAsBare expects a warm call to show what the bare command does, and returns that.
func (w *javaWorld) warmAsBare(stdin string, words ...string) ngtest.Result {
	w.T.Helper()
	want := w.Feed(stdin, words[0], words[1:]...)
	if got := w.warm(stdin, words...); got != want {
		w.T.Errorf("%q:\nwarm %#v\nbare %#v", words, got, want)
	}
	return want
}

// coldAsBare expects a call to be cold for a reason, and to show what the bare command does.
func (w *javaWorld) coldAsBare(reason string, words ...string) ngtest.Result {
	w.T.Helper()
	before := ngtest.NotWarm(w.Counts(words[0]))
	want := w.Run(words[0], words[1:]...)
	if got := w.Run("ng", words...); got != want {
		w.T.Errorf("%q:\n  ng %#v\nbare %#v", words, got, want)
	}
	if after := w.Counts(words[0]); ngtest.NotWarm(after) != before+1 || !strings.Contains(after.Reason, reason) {
		w.T.Errorf("%q: want a cold call because of %q, got %+v", words, reason, after)
	}
	return want
}

// keepState makes the static fields of every "ng java" live on.
func (w *javaWorld) keepState() {
	w.Define("java", fmt.Sprintf("command = [%q]\nkeep_state = true\n", w.home+"/bin/java"))
}

// worker returns the process that runs the probe, which has to be warm.
func (w *javaWorld) worker() string {
	w.T.Helper()
	return strings.TrimSpace(w.warm("", w.probe("pid")...).Stdout)
}

// costsTheWorker expects a warm call to show what the bare command does, and its worker to be retired for a reason.
func (w *javaWorld) costsTheWorker(reason string, words ...string) {
	w.T.Helper()
	worker := w.worker()
	w.warmAsBare(javaInput, words...)
	ngtest.Equal(w.T, w.Run("ng", w.probe("state lock")...), ngtest.Result{Stdout: "true\n"})
	_, retired, _ := strings.Cut(w.Read(w.log), `"worker retired" pid=`+worker+" ")
	if retired, _, _ = strings.Cut(retired, "\n"); !strings.Contains(retired, reason) {
		w.T.Errorf("%q: want the worker retired because of %q, got %q", words, reason, retired)
	}
}

// untouched expects that no code ran which a real exit would have cut off. The probes' would leave a mark.
func (w *javaWorld) untouched(after string) {
	w.T.Helper()
	_, err := os.Stat(w.Path("name"))
	if os.Remove(w.Path("mark")) == nil || err != nil {
		w.T.Errorf("after %q, files were touched", after)
	}
}

// javac compiles one class of the default package.
func (w *javaWorld) javac(into, class, body string, options ...string) {
	w.T.Helper()
	source := w.Write("src/"+class+".java", "public class "+class+" { "+body+" }")
	w.Must("ng", slices.Concat([]string{"javac", "-d", into}, options, []string{source})...)
}
