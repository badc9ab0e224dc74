package jvm_test

import (
	_ "embed"
	"fmt"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

//go:embed testdata/loaders/Launch.java
var launchSource string

// A loaderWorld has a program that runs a tool through class loaders of its own: see testdata/loaders/Launch.java.
type loaderWorld struct{ *javaWorld }

// release builds the tool into a directory, and a jar of the same name.
func (w loaderWorld) release(name, version string) {
	w.javac(name, "Version", fmt.Sprintf("public static String text() { return %q; }", version))
	w.javac(name, "Tool", fmt.Sprintf(`public static int calls; static { System.out.println("starting %s"); }
		public static String run() { return Version.text() + calls++; }`, version), "-cp", name, "-XDstringConcat=inline")
	w.jar(name+".jar", "", name)
}

// launch expects a call to be as bare, and returns a name for the classes that its loader had.
func (w loaderWorld) launch(arguments string) string {
	w.T.Helper()
	got := w.warmAsBare("", append([]string{"java", "-cp", "launcher", "Launch"}, strings.Fields(arguments)...)...)
	ngtest.Equal(w.T, got.Code, 0)
	return w.Read("loader")
}

// reuses reports whether the second of two calls gets the classes of the first.
func (w loaderWorld) reuses(first, second string) bool {
	w.T.Helper()
	return w.launch(first) == w.launch(second)
}

func TestJavaOwnLoaderKeepsItsClassesOnlyIfItWouldLoadTheSame(t *testing.T) {
	ngtest.Slow(t)
	onEveryRelease(t, func(t *testing.T, j *javaWorld) {
		w := loaderWorld{j}
		source := w.Write("src/Launch.java", launchSource)
		w.Must("ng", "javac", "-d", "launcher", source)
		w.javac("launcher", "Version", `public static String text() { return "the launcher's"; }`)
		w.release("one", "1")
		w.release("two", "2")
		w.javac("plug-in", "PlugIn", "public static int run() { return Tool.calls++; }", "-cp", "one")
		w.Mkdir("empty")
		w.awaitWarm("java", "-cp", "launcher", "Launch", "plain", "one.jar")

		for _, c := range []struct {
			first, second string
			reused        bool
		}{
			{"plain one.jar", "twice one.jar", true},
			{"plug-in one.jar", "plug-in empty one.jar", true},
			{"plain one.jar", "plain two one.jar", false},
			{"own one.jar", "asserting one.jar", true},
			{"own one.jar", "sharing one.jar", false},
			{"memory one", "memory one", true},
			{"memory two", "generating two", false},
			{"talking one.jar", "talking one.jar", false},
		} {
			if got := w.reuses(c.first, c.second); got != c.reused {
				t.Errorf("%q after %q: reused is %t\n%s", c.second, c.first, got, w.Read(w.log))
			}
		}
		w.launch("moody one.jar")
		loaderWorld{w.In(".", "HIDDEN=Version")}.launch("moody one.jar")

		before := w.launch("plain two.jar")
		w.release("two", "3")
		upgraded := w.launch("plain two.jar")
		ngtest.Equal(t, upgraded == before, false)
		ngtest.Equal(t, w.launch("plain two.jar"), upgraded)
	})
}

func TestJavaOwnLoaderThatIsChangedAfterItsFirstUseWarnsOnce(t *testing.T) {
	ngtest.Slow(t)
	w := loaderWorld{servedJavaWorld(t)}
	w.Must("ng", "javac", "-d", "launcher", w.Write("src/Launch.java", launchSource))
	w.release("one", "1")
	w.awaitWarm("java", "-cp", "launcher", "Launch", "own", "one.jar")
	ngtest.Contains(t, w.warm("", "java", "-cp", "launcher", "Launch", "late", "one.jar").Stderr, "changed a Launch$OwnFirstLoader")
	ngtest.Equal(t, w.reuses("late one.jar", "late one.jar"), false)
}
