package jvm_test

import (
	"archive/zip"
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"nailgun/internal/ngtest"
)

// jar writes a jar with a manifest and the files of a directory, in place if it exists.
func (w *javaWorld) jar(name, manifest, dir string) {
	w.T.Helper()
	var content bytes.Buffer
	archive := zip.NewWriter(&content)
	file, err := archive.Create("META-INF/MANIFEST.MF")
	ngtest.Check(w.T, err)
	_, err = file.Write([]byte("Manifest-Version: 1.0\n" + manifest + "\n"))
	ngtest.Check(w.T, err)
	ngtest.Check(w.T, archive.AddFS(os.DirFS(w.Mkdir(dir))))
	ngtest.Check(w.T, archive.Close())
	w.Write(name, content.String())
}

func TestJavaCommandLines(t *testing.T) {
	ngtest.Slow(t)
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		w.jar("lib/probe.jar", "", w.classes)
		w.jar("lib/other.JAR", "", "empty")
		w.Write("options", "# comment\n-cp 'lib/probe.jar' \"-Dname=a\\tb \\\n   c\"\nProbe caller")
		w.jar("app.jar", "Main-Class: Probe\nClass-Path: lib/probe.jar\nAdd-Opens: java.base/java.lang", "empty")
		for _, c := range []struct{ env, words []string }{
			{nil, []string{"-classpath", "absent:lib/*:none/*:", "Probe", "caller", "properties"}},
			{nil, []string{"-jar", "-Dname=a b", "app.jar", "caller", "properties"}},
			{nil, []string{"@options", "properties", "@options"}},
			{nil, []string{"-Xbootclasspath/a:lib/probe.jar", "Probe", "calls"}},
			{nil, []string{"-jar", "-Dname=a b", "app.jar", "caller", "internals"}},
			{[]string{"CLASSPATH=lib/*"}, []string{"-Xmx48m", "-ea", "-XX:+UseSerialGC", "Probe", "caller", "options"}},
			{nil, []string{"--class-path=lib/probe.jar", "--add-opens", "java.base/java.lang=ALL-UNNAMED", "Probe", "caller", "internals"}},
			{
				[]string{"JAVA_TOOL_OPTIONS=-Done=1", "JDK_JAVA_OPTIONS=-Dtwo=2"},
				[]string{"-Xverify:none", "-cp", "lib/probe.jar", "Probe", "caller", "properties"},
			},
		} {
			caller, words := w.In(".", c.env...), append([]string{"java"}, c.words...)
			caller.prime(words...)
			ngtest.Equal(t, caller.warmAsBare("", words...).Code, 0)
		}
		inClasses := w.In(w.classes)
		inClasses.prime("java", "Probe", "nothing")
		inClasses.warmAsBare("", "java", "Probe", "caller", "properties")

		if w.release >= 25 {
			w.javac("new", "Short", `void main() { System.out.println("instance"); new Error().printStackTrace(); }`)
			w.prime("java", "-cp", "new", "Short")
			ngtest.Equal(t, w.warmAsBare("", "java", "-cp", "new", "Short").Stdout, "instance\n")
			w.javac("new", "Reader", `void main() { IO.println(IO.readln()); }`)
			w.Feed(javaInput, "ng", "java", "-cp", "new", "Reader")
			for _, input := range []string{javaInput, "other\n"} {
				w.warmAsBare(input, "java", "-cp", "new", "Reader")
			}
		}
	})
}

func TestJavaCommandLinesThatRunCold(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	w.Write("options", "-cp "+w.classes+"#comment")
	w.Write("broken.jar", "no zip")
	w.jar("agent.jar", "Main-Class: Probe\nLauncher-Agent-Class: Absent", w.classes)
	probe := []string{"-cp", w.classes, "Probe", "exit", "system"}
	for _, c := range []struct {
		reason string
		args   []string
	}{
		{`"-version"`, []string{"-version"}},
		{"no class or jar", []string{"-ea"}},
		{"unusual way", []string{"@options", "Probe", "exit", "system"}},
		{"source file", []string{"Absent.java"}},
		{`"-XX:+PrintCommandLineFlags"`, append([]string{"-XX:+PrintCommandLineFlags"}, probe...)},
		{`"-Duser.dir"`, append([]string{"-Duser.dir=/"}, probe...)},
		{"no main method", []string{"-cp", w.classes, "Absent"}},
		{"no main method", []string{"-jar", "broken.jar"}},
		{"refused its options", append([]string{"-XX:+Nonsense"}, probe...)},
		{"Launcher-Agent-Class", []string{"-jar", "agent.jar"}},
	} {
		w.prime(append([]string{"java"}, c.args...)...)
		w.coldAsBare(c.reason, append([]string{"java"}, c.args...)...)
	}
	w.In(".", "JAVA_TOOL_OPTIONS=-Xlog:disable").coldAsBare("JAVA_TOOL_OPTIONS", append([]string{"java"}, probe...)...)
	ngtest.Equal(t, w.Counts("java").Warm, 0)
}

func TestJavaIsNeverStale(t *testing.T) {
	ngtest.Slow(t)
	t.Run("reset state", func(t *testing.T) { checkNeverStale(t, servedJavaWorld(t)) })
	t.Run("kept state", func(t *testing.T) {
		w := servedJavaWorld(t)
		w.keepState()
		checkNeverStale(t, w)
	})
}

func checkNeverStale(t *testing.T, w *javaWorld) {
	version := func(dir, text string) {
		w.javac(dir, "Part", `static String text() { return "`+text+`"; }`)
	}
	version("one", "one")
	version("two", "two")
	w.javac("main", "Main", `static String kept; public static void main(String[] args) throws Exception {
		var in = Main.class.getResourceAsStream("deep/note");
		if (kept == null) kept = in == null ? "" : new String(in.readAllBytes());
		System.out.print(Part.text() + kept); }`, "-cp", "one")
	place := func(from, to string) func() {
		return func() { w.Write(to+"/Part.class", w.Read(from+"/Part.class")) }
	}
	place("one", "classes")()
	w.jar("part.jar", "", "one")
	w.jar("linked.jar", "", "one")
	w.jar("wild/b.jar", "", "one")
	w.jar("app.jar", "Main-Class: Main\nClass-Path: first.jar nested/ linked.jar", "main")
	w.Mkdir("nested")
	ngtest.Check(t, os.Symlink("one", w.Path("link")))

	for _, c := range []struct {
		name, command string
		change        func()
		want          string
	}{
		{"a class is rewritten", "main:classes", place("two", "classes"), "two"},
		{"a class appears earlier", "main:early:classes", place("one", "early"), "one"},
		{"it is deleted", "main:early:classes", func() { ngtest.Check(t, os.Remove(w.Path("early/Part.class"))) }, "two"},
		{"a resource appears", "main:classes", func() { w.Write("classes/deep/note", "!") }, "two!"},
		{"it is rewritten", "main:classes", func() { w.Write("classes/deep/note", "?") }, "two?"},
		{"a jar is rewritten in place", "main:part.jar", func() { w.jar("part.jar", "", "two") }, "two"},
		{"a link is moved", "main:link", func() { w.Must("ln", "-sfn", "two", "link") }, "two"},
		{"a wildcard matches anew", "main:wild/*", func() { w.Must("rm", "wild/b.jar"); w.jar("wild/a.jar", "", "two") }, "two"},
		{"a manifest's jar is rewritten", "", func() { w.jar("linked.jar", "", "two") }, "two"},
		{"a manifest's directory gains a class", "", place("one", "nested"), "one"},
		{"a manifest's jar appears", "", func() { w.jar("first.jar", "", "two") }, "two"},
	} {
		words := []string{"java", "-cp", c.command, "Main"}
		if c.command == "" {
			words = []string{"java", "-jar", "app.jar"}
		}
		w.prime(words...)
		before := w.warm("", words...)
		w.Write("main/unrelated"+c.name, "")
		ngtest.Equal(t, w.warm("", words...), before)
		c.change()
		if got := w.Run("ng", words...); got != (ngtest.Result{Stdout: c.want}) || got == before {
			t.Errorf("%s: got %+v after %+v, want %q", c.name, got, before, c.want)
		}
	}
}

// copyRuntime makes a runtime in "jre" that the test may change. A copy of the launcher finds its libraries beside itself.
func (w *javaWorld) copyRuntime() {
	w.Must("cp", "-rsL", w.home+"/lib/server", w.Mkdir("jre/lib"))
	libraries, _ := filepath.Glob(w.home + "/lib/*")
	for _, library := range append(libraries, w.home+"/conf", w.home+"/release") {
		if name, _ := filepath.Rel(w.home, library); name != "lib/server" {
			ngtest.Check(w.T, os.Symlink(library, w.Path("jre/"+name)))
		}
	}
	w.Must("cp", w.home+"/bin/java", w.Mkdir("jre/bin"))
}

func TestJavaNoticesAChangedRuntime(t *testing.T) {
	ngtest.Slow(t)
	w := withJava(ngtest.NewWorld(t), oldestJVM(t))
	w.copyRuntime()
	w.Serve()
	words := slices.Concat([]string{w.Path("jre/bin/java")}, w.probe("pid")[1:])
	w.awaitWarm(words...)
	worker := w.warm("", words...).Stdout

	// A worker does not need the cache once it runs.
	ngtest.Check(t, os.RemoveAll(w.Getenv("XDG_CACHE_HOME")))
	ngtest.Equal(t, w.warm("", words...).Stdout, worker)
	w.warmAsBare("", slices.Concat(words[:1], w.probe("threads sleeper")[1:])...)

	ngtest.Check(t, os.Remove(w.Path("jre/release")))
	w.Write("jre/release", `JAVA_VERSION="11.0.2"`)
	words[len(words)-1] = "calls"
	w.prime(words...)
	w.coldAsBare("older than release 17", words...)
}
