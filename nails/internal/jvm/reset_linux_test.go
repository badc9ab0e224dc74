package jvm_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

// afterAnother expects a warm call to show what the bare command does, after a call of another caller.
func (w *javaWorld) afterAnother(words ...string) ngtest.Result {
	w.T.Helper()
	w.In(".", "WHO=first").prime(words...)
	return w.In(".", "WHO=the-second").warmAsBare("", words...)
}

// showAfterAnother does that for behaviours of the probe, and expects one worker to serve them all.
func (w *javaWorld) showAfterAnother(family, behaviours string) {
	w.T.Helper()
	w.prime(w.probe("nothing")...)
	worker := w.worker()
	for name := range strings.FieldsSeq(behaviours) {
		if got := w.afterAnother(w.probe(family + " " + name)...); got.Code != 0 {
			w.T.Errorf("%s: %+v", name, got)
		}
		w.untouched(name)
	}
	ngtest.Equal(w.T, w.worker(), worker)
}

func TestJavaClassesAreReset(t *testing.T) {
	ngtest.Slow(t)
	onEveryRelease(t, func(t *testing.T, w *javaWorld) {
		w.In(".", "WHO=bare").Must("java", w.probe("statics serialise")[1:]...)
		w.showAfterAnother("statics", "fields new hot enums annotations lambdas proxy for-name field method constructor getter handle "+
			"variable ensure allocate serial deserialise members fails fails-reflectively threads class-value "+
			"own-loader own-subclass hidden injected")
		// An initialiser sees the stack that it would see cold.
		for name := range strings.FieldsSeq("fields new for-name method constructor") {
			ngtest.Contains(t, w.In(".", "TRACE=1").afterAnother(w.probe("statics "+name)...).Stderr, "Plain.<clinit>")
		}
	})
}

func TestJavaRegistrationsInTheJDKEndWithTheCall(t *testing.T) {
	ngtest.Slow(t)
	onEveryRelease(t, func(t *testing.T, w *javaWorld) {
		behaviours := "logging driver provider network filter bean images preferences bundle assertions hint delayed finalisers collect " +
			"levels zones groups factories"
		if w.release < 18 {
			behaviours += " security-manager"
		}
		w.showAfterAnother("jdk", behaviours)

		w.warm("", w.probe("jdk shared-lock")...)
		ngtest.Equal(t, w.Must("java", w.probe("state lock")[1:]...), "true\n")
	})
}

func TestJavaNativeLibraryIsReset(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "gcc")
	onEveryRelease(t, func(_ *testing.T, w *javaWorld) {
		w.Must("gcc", "-shared", "-fPIC", "-I"+w.home+"/include", "-I"+w.home+"/include/linux", "-o", "native.so",
			ngtest.Source("nails/internal/jvm/testdata/native.c"))
		// The heap has no room for what three calls would leave.
		w.options = []string{"-Xmx64m", "-Dlarge=24000000"}
		w.showAfterAnother("statics", "native native")
	})
}

const countingMain = `static int calls; interface Old { int[] SEEN = {0}; }
	public static void main(String[] args) { System.out.println(++calls + " " + ++Old.SEEN[0] + " "
		+ (new Main().getClass().getSigners() != null)); }`

func TestJavaSignedJarsAndOldClassFiles(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	w.javac("classes", "Main", countingMain, "--release", "8")
	// Nothing in these needs more than Java 1.1, whose verifier works without stack maps.
	for _, name := range []string{"classes/Main.class", "classes/Main$Old.class"} {
		file := w.Read(name)
		w.Write(name, file[:4]+"\x00\x03\x00\x2d"+file[8:])
	}
	w.jar("app.jar", "Main-Class: Main", "classes")
	store := []string{"-keystore", "keys", "-storepass", "secret"}
	w.Must("keytool", append(store, "-genkeypair", "-keyalg", "EC", "-alias", "me", "-dname", "CN=me")...)
	w.Must("jarsigner", append(store, "app.jar", "me")...)
	w.prime("java", "-jar", "app.jar")
	ngtest.Equal(t, w.afterAnother("java", "-jar", "app.jar").Stdout, "1 1 true\n")
}

func TestJavaSwitchOnPatternsIsReset(t *testing.T) {
	ngtest.Slow(t)
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		if w.release < 21 {
			return
		}
		w.javac("classes", "Main", `sealed interface S {} enum E implements S { A, B } record R() implements S {}
			public static void main(String[] args) {
				S s = E.B;
				System.out.println(switch (E.B) { case A -> "a"; case B -> "b"; case E e when true -> "other"; });
				System.out.println(switch (s) { case E.A -> "a"; case E.B -> "b"; case R r -> "record"; }); }`)
		w.prime("java", "-cp", "classes", "Main")
		ngtest.Equal(t, w.afterAnother("java", "-cp", "classes", "Main").Stdout, "b\nb\n")
		ngtest.Equal(t, strings.Count(w.Read(w.log), "worker retired"), 0)
	})
}

// The method is just within the JVM's limit, and nearly each of its instructions needs a guard.
func TestJavaClassWithoutRoomForGuardsGetsAWorkerForEachCall(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	w.javac("classes", "Main", `static int calls;
		static { System.out.println("once"); }
		static class Late { static int n = 1; static { System.out.println("late"); } }
		public static void main(String[] args) {
			System.out.println(++calls);
			int sum = 0;`+strings.Repeat("if (sum >= 0) sum += Late.n;", 6400)+"System.out.println(sum); }")
	words := []string{"java", "-cp", "classes", "Main"}
	w.prime(words...)
	for range 3 {
		ngtest.Equal(t, w.warm("", words...), ngtest.Result{Stdout: "once\n1\nlate\n6400\n"})
	}
	ngtest.Equal(t, strings.Count(w.Read(w.log), "Main cannot be reset"), 3)
}

func TestJavaRecompilingKeepsTheWorker(t *testing.T) {
	ngtest.Slow(t)
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		w.jar("probe.jar", "", w.classes)
		words := []string{"java", "-cp", w.Path("probe.jar") + ":.", "Main"}
		var cold int
		for i, dir := range []string{"one", "one", "two", "one"} {
			caller := w.In(dir)
			caller.javac(".", "Main", fmt.Sprintf(`static void added%d() {}
				public static void main(String[] args) throws Throwable {
					System.out.println(%[1]d + " " + java.util.spi.ToolProvider.class.getName() + Main.class.getResource("Main.class"));
					Probe.main(new String[] {"caller", "loader"});
					Probe.main(new String[] {"statics", "fails"}); }`, i), "-cp", w.classes)
			if i == 0 {
				caller.prime(words...)
				cold = ngtest.NotWarm(w.Counts("java"))
			}
			ngtest.Equal(t, caller.In(".", "WHO=me").warmAsBare("", words...).Code, 0)
		}
		ngtest.Equal(t, ngtest.NotWarm(w.Counts("java")), cold)
	})
}

func TestJavaModulesAndSourceFiles(t *testing.T) {
	ngtest.Slow(t)
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		const main = `public class Main { static int calls; public static void main(String[] args) {
			System.out.println(++calls + " VERSION " + Main.class.getModule().getName() + ModuleLayer.boot().modules().size());
			new java.util.TreeMap<>(System.getProperties()).forEach((key, value) -> System.out.println(key + "=" + value));
			System.out.println(Main.class.getModule().canUse(Runnable.class));
			Main.class.getModule().addUses(Runnable.class);
			throw new IllegalStateException(args[0]); } }`
		w.Write("module/module-info.java", "module m { }")
		for _, version := range []string{"one", "two"} {
			text := strings.ReplaceAll(main, "VERSION", version)
			w.Write("Main.java", text)
			w.Write("module/p/Main.java", "package p; "+text)
			w.Must("ng", "javac", "-d", "mods/m", "module/module-info.java", "module/p/Main.java")
			for _, args := range [][]string{{"-p", "mods", "-m", "m/p.Main"}, {"Main.java"}} {
				ngtest.Contains(t, w.afterAnother(slices.Concat([]string{"java"}, args, []string{"argument"})...).Stdout, "1 "+version)
			}
		}
	})
}

func TestJavaToolsOfTheJDK(t *testing.T) {
	ngtest.Slow(t)
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		w.jar("lib/probe.jar", "", w.classes)
		w.Write("Hello.java", helloJava)
		w.Must("keytool", "-keystore", "keys", "-storepass", "secret", "-genkeypair", "-keyalg", "EC", "-alias", "me", "-dname", "CN=me")
		for _, line := range []string{
			"jar tf lib/probe.jar", "javap -cp lib/* Probe", "jdeps -s lib/probe.jar", "javadoc -quiet -d doc Hello.java",
			"keytool -list -keystore keys -storepass secret", "jarsigner -verify lib/probe.jar",
		} {
			words := strings.Fields(line)
			w.prime(words[0], "--nonsense")
			got := w.warmAsBare("", words...)
			ngtest.Equal(t, got.Code, 0)
			ngtest.Equal(t, w.warm("", words...), got)
		}
	})
}

// In a copy of the JDK, a field that the host needs only after a call gets another name.
func TestJavaRenamedFieldOfTheJDKMeansCold(t *testing.T) {
	ngtest.Slow(t)
	w := newJavaWorld(t, oldestJVM(t))
	w.copyRuntime()
	image := w.Read(w.home + "/lib/modules")
	if !strings.Contains(image, "\x00\x0bunfinalized") {
		t.Skip("this JDK's image is compressed")
	}
	w.Must("rm", "jre/lib/modules", "jre/lib/server/classes.jsa")
	// The JVM looks for the image beside its own library, with links followed.
	w.Must("cp", "--remove-destination", w.home+"/lib/server/libjvm.so", "jre/lib/server")
	w.Write("jre/lib/modules", strings.ReplaceAll(image, "\x00\x0bunfinalized", "\x00\x0bunfinalised"))
	w.Serve()
	words := slices.Concat([]string{w.Path("jre/bin/java")}, w.probe("exit system")[1:])
	ngtest.Eventually(t, "the host is built", func() bool {
		w.Run("ng", words...)
		return strings.Contains(w.Counts(words[0]).Reason, "no field")
	})
	w.coldAsBare("no field java.lang.ref.Finalizer.unfinalized", words...)
}
