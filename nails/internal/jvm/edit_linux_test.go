package jvm_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

func TestJavaEditKeepsTheOtherClasses(t *testing.T) {
	ngtest.Slow(t)
	onEveryRelease(t, func(t *testing.T, w *javaWorld) {
		edit := func(shown, element, more string) {
			w.javac("classes", "Part", fmt.Sprintf(`static java.util.List<%s> kept; static int calls = %d;
				static String text() { return %s.class.getName() + calls++; } %s`, element, len(shown), shown, more))
		}
		edit("String", "String", "")
		// The JVM numbers the classes of proxies, and makes a new one only for a new class loader.
		w.javac("classes", "Main", `public static void main(String[] args) {
			System.out.println(Part.text() + " " + Part.class.getDeclaredFields()[0].getGenericType());
			System.err.println(java.lang.reflect.Proxy.getProxyClass(Main.class.getClassLoader(), Runnable.class)); }`, "-cp", "classes")
		words := []string{"java", "-cp", "classes", "Main"}
		loaderAfterCall := func() string {
			got := w.warm("", words...)
			ngtest.Equal(t, got.Stdout, w.Run("java", words[1:]...).Stdout)
			return got.Stderr
		}
		w.prime(words...)
		first := loaderAfterCall()
		for _, shown := range []string{"Integer", "Long"} {
			edit(shown, "String", "")
			ngtest.Equal(t, loaderAfterCall(), first)
		}
		for _, more := range []string{"", "void added() {}", "int field;", "static Object inner = new Object() {};"} {
			edit("Long", "Short", more)
			ngtest.Equal(t, loaderAfterCall(), first)
		}
	})
}

// writerMain copies a class from the directory of its second argument, if it has one, over that of its own class path.
// It then uses the class in the way that its first argument names.
const writerMain = `static class Linked { static String text() { return Part.text(); } }
	public static void main(String[] args) throws Exception {
		if (args.length > 1) { Files.write(Path.of("classes/Part.class"), Files.readAllBytes(Path.of(args[1], "Part.class"))); }
		try { System.out.println(args[0].equals("linked") ? Linked.text() : Class.forName("Part").getMethod("text").invoke(null)); }
		catch (NoClassDefFoundError e) { System.out.println("missing"); } }`

func TestJavaLoadsTheClassThatTheCallHasWritten(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	for name, more := range map[string]string{"first": "", "same": "", "other": "int other;"} {
		w.javac(name, "Part", `public static String text() { return "`+name+`"; }`+more)
	}
	w.javac("classes", "Main", strings.NewReplacer("Files.", "java.nio.file.Files.", "Path.", "java.nio.file.Path.").Replace(writerMain), "-cp", "first")
	call := func(args string) ngtest.Result {
		return w.warm("", strings.Fields("java -cp classes Main "+args)...)
	}
	w.prime("java", "-cp", "classes", "Main", "linked")
	// After two calls that write nothing, the host has the class and no reason to expect another.
	for _, step := range [][2]string{
		{"linked", "missing"}, {"linked first", "first"},
		{"linked", "first"}, {"linked", "first"}, {"linked same", "same"},
		{"named", "same"}, {"named", "same"}, {"named other", "other"}, {"linked first", "first"},
		{"linked", "first"}, {"linked", "first"},
	} {
		ngtest.Equal(t, call(step[0]), ngtest.Result{Stdout: step[1] + "\n"})
	}
	// Code that is running is linked to the old class, which the JVM cannot exchange for one with other fields.
	ngtest.Contains(t, call("linked other").Stderr, "the class Part changed during this call")
	ngtest.Equal(t, call("linked other"), ngtest.Result{Stdout: "other\n"})
}

// growingMain leaves memory behind in each call, as old versions of classes do more slowly.
const growingMain = `public static void main(String[] args) throws Exception {
	var field = sun.misc.Unsafe.class.getDeclaredField("theUnsafe");
	field.setAccessible(true);
	var memory = (sun.misc.Unsafe) field.get(null);
	memory.setMemory(memory.allocateMemory(2 << 20), 2 << 20, (byte) 1);
	System.out.println(%d); }`

func TestJavaWorkerThatGrowsWithEditsIsReplaced(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	for version := range 2 {
		w.javac(fmt.Sprint(version), "Main", fmt.Sprintf(growingMain, version))
	}
	w.Write("classes/Main.class", w.Read("1/Main.class"))
	words := []string{"java", "-cp", "classes", "Main"}
	w.prime(words...)
	w.warm("", words...)
	for edit := range 42 {
		w.Write("classes/Main.class", w.Read(fmt.Sprintf("%d/Main.class", edit%2)))
		ngtest.Equal(t, w.warm("", words...).Stdout, fmt.Sprintln(edit%2))
	}
	ngtest.Equal(t, strings.Count(w.Read(w.log), "as its classes were edited"), 1)
}

// generatorMain defines the class Part from the directory that it is given. A loader of its own then calls a method
// whose signature names Part, which makes the JVM hold both loaders to that class.
const generatorMain = `public static void main(String[] args) throws Exception {
		java.lang.invoke.MethodHandles.lookup().defineClass(new java.io.FileInputStream(args[0] + "/Part.class").readAllBytes());
		var loader = new java.net.URLClassLoader(new java.net.URL[] {new java.io.File("plug-in").toURI().toURL()});
		System.out.println(loader.loadClass("PlugIn").getMethod("run").invoke(null));
		System.err.println(java.lang.reflect.Proxy.getProxyClass(Main.class.getClassLoader(), Runnable.class)); }`

func TestJavaGeneratedClassGoesAndTheLoaderStays(t *testing.T) {
	ngtest.Slow(t)
	onEveryRelease(t, func(t *testing.T, w *javaWorld) {
		for _, name := range []string{"one", "two"} {
			w.javac(name, "Part", fmt.Sprintf(`int %s; public String toString() { return %[1]q; }`, name))
		}
		w.javac("classes", "Main", generatorMain)
		w.javac("classes", "Relay", "public static Part pass(Part part) { return part; }", "-cp", "one")
		w.javac("plug-in", "PlugIn", "public static Object run() { return Relay.pass(new Part()); }", "-cp", "one:classes")
		w.prime("java", "-cp", "classes", "Main", "one")
		loader := w.warm("", "java", "-cp", "classes", "Main", "one").Stderr
		for _, name := range []string{"two", "one", "one"} {
			ngtest.Equal(t, w.warm("", "java", "-cp", "classes", "Main", name), ngtest.Result{Stdout: name + "\n", Stderr: loader})
		}
	})
}

// A part is one class of a small project, whose members are edited at random.
type part struct {
	body, constant, methods, fields int
	// inherits says that it extends the part before it, and absent that its class file is deleted.
	inherits, absent bool
}

func (p *part) edit(random *rand.Rand) {
	switch random.IntN(9) {
	case 0:
		p.constant++
	case 1:
		p.methods = random.IntN(3)
	case 2:
		p.fields = random.IntN(3)
	case 3:
		p.inherits = !p.inherits
	case 4:
		p.absent = !p.absent
	default:
		p.body++
	}
}

func (p part) source(index int) string {
	text := fmt.Sprintf("public class P%d ", index)
	if p.inherits && index > 0 {
		text += fmt.Sprintf("extends P%d ", index-1)
	}
	text += fmt.Sprintf(`{ public static final long CONSTANT = %d; static final Object START = "s".repeat(%d); static int calls;
		static { System.out.println("P%d"); }
		public static Object run() { java.util.function.IntSupplier s = () -> %[2]d + calls++; return s.getAsInt() + " " + START; }`, p.constant, p.body, index)
	for i := range p.methods {
		text += fmt.Sprintf("void m%d() {}", i)
	}
	for i := range p.fields {
		text += fmt.Sprintf("static int f%d = %d;", i, p.body)
	}
	return text + "}"
}

const partsMain = `public static void main(String[] args) {
	for (String name : args) {
		try {
			Class<?> part = Class.forName(name);
			System.out.println(part.getMethod("run").invoke(null) + " " + part.getDeclaredField("CONSTANT").get(null) + " " + part.getSuperclass()
				+ " " + part.getDeclaredMethods().length + " " + part.getDeclaredFields().length + " " + Library.version());
		} catch (ReflectiveOperationException | LinkageError e) { System.out.println(e); } } }`

func TestJavaRandomEditsRunAsCold(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	upgrade := func(version int) {
		// The jar's class is linked to one of those that are edited.
		w.javac("library", "Library", fmt.Sprintf("static Object version() { return P1.run().toString().concat(\" %d\"); }", version), "-cp", "stub")
		w.jar("library.jar", "", "library")
	}
	w.javac("stub", "P1", "static Object run() { return null; }")
	upgrade(0)
	w.javac("classes", "Main", partsMain, "-cp", "library")
	random, parts := rand.New(rand.NewPCG(1, 2)), make([]part, 3)
	for round := range 40 {
		parts[random.IntN(len(parts))].edit(random)
		if round%15 == 14 {
			upgrade(round)
		}
		// As a build tool may, this writes every class file again, changed or not.
		compile := []string{"javac", "-XDstringConcat=inline", "-d", "classes"}
		for i, p := range parts {
			compile = append(compile, w.Write(fmt.Sprintf("src/P%d.java", i), p.source(i)))
		}
		w.Must("ng", compile...)
		words := []string{"java", "-cp", "library.jar:classes", "Main"}
		for i, p := range parts {
			if p.absent {
				ngtest.Check(t, os.Remove(w.Path(fmt.Sprintf("classes/P%d.class", i))))
			}
			words = append(words, fmt.Sprintf("P%d", random.IntN(len(parts))))
		}
		if got, want := w.Run("ng", words...), w.Run("java", words[1:]...); got != want {
			t.Fatalf("round %d, %+v:\n  ng %#v\nbare %#v", round, parts, got, want)
		}
	}
	if counts := w.Counts("java"); counts.Warm < 30 {
		t.Errorf("too few calls were warm: %+v", counts)
	}
}
