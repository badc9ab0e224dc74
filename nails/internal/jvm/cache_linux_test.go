package jvm_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"nailgun/internal/ngtest"
	"nailgun/internal/procfs"
)

func TestJavaHostIsBuiltAfterTheFirstCallAndAgainIfDamaged(t *testing.T) {
	ngtest.Slow(t)
	w := withJava(ngtest.NewWorld(t), oldestJVM(t))
	w.Serve()
	hostFiles := w.Getenv("XDG_CACHE_HOME") + "/nailgun/java-*/"
	// The tool itself looks at the cache, and so shows that its call has not waited for a host.
	w.Write("Look.java", `class Look { public static void main(String[] args) {
		System.out.println(new java.io.File(args[0]).exists()); } }`)
	ngtest.Equal(t, w.Must("ng", "java", "Look.java", filepath.Dir(hostFiles[:len(hostFiles)-1])), "false\n")
	w.awaitWarm("java", "Look.java", ".")

	jars, _ := filepath.Glob(hostFiles + "host.jar")
	ngtest.Equal(t, len(jars), 1)
	jar := []byte(w.Read(jars[0]))
	jar[len(jar)/2]++
	ngtest.Check(t, os.Remove(jars[0]))
	ngtest.Check(t, os.WriteFile(jars[0], jar, 0o600))
	w.coldAsBare("was damaged", "jar", "--version")
	w.awaitWarm("jar", "--version")
	w.warmAsBare("", "jar", "--version")
}

func TestJavaCallsDoNotWaitForAHostThatIsBeingBuilt(t *testing.T) {
	ngtest.Slow(t)
	w := withJava(ngtest.NewWorld(t), oldestJVM(t))
	server := w.Serve()
	w.prime("jar", "--version")
	var compiler int
	ngtest.Eventually(t, "the host is being compiled", func() bool {
		for _, compiler = range procfs.Of(server.PID).Children() {
			if slices.Contains(procfs.Of(compiler).Args(), "jdk.compiler/com.sun.tools.javac.Main") {
				return true
			}
		}
		return false
	})
	ngtest.Check(t, syscall.Kill(compiler, syscall.SIGSTOP))
	w.coldAsBare("no worker was ready", "jar", "--version")
	ngtest.Check(t, syscall.Kill(compiler, syscall.SIGCONT))
	w.awaitWarm("jar", "--version")
}

func TestJavaUnchangedContentKeepsTheWorkerAndItsClasses(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	w.javac("part", "Part", `static String text() { return "one"; }`)
	w.jar("part.jar", "", "part")
	w.javac("classes", "Main", `public static void main(String[] args) {
		System.out.println(Part.text() + " " + ProcessHandle.current().pid() + " " + System.identityHashCode(Main.class)); }`, "-cp", "part")
	words := []string{"java", "-cp", "classes:part.jar", "Main"}
	w.prime(words...)
	w.warm("", words...)
	before := w.warm("", words...)
	ngtest.Check(t, os.Link(w.Path("part.jar"), w.Path("link.jar")))
	w.Must("sh", "-c", "cp classes/Main.class copy && mv copy classes/Main.class")
	ngtest.Equal(t, w.warm("", words...), before)

	// Neither its size nor its time shows this change.
	w.Must("cp", "-p", "classes/Main.class", "copy")
	w.Write("classes/Main.class", strings.Replace(w.Read("copy"), "\x01 \x01 \x01", "\x01_\x01_\x01", 1))
	w.Must("touch", "-r", "copy", "classes/Main.class")
	ngtest.Contains(t, w.warm("", words...).Stdout, "one_")
}

func TestJavaClassPathLongerThanAnArgument(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	dir := strings.Repeat("d", 200)
	w.jar("empty.jar", "", "empty")
	for i := range 1000 {
		w.Write(fmt.Sprintf("%s/%d.jar", dir, i), w.Read("empty.jar"))
	}
	words := []string{"java", "-cp", dir + "/*:" + w.classes, "Probe", "caller", "properties"}
	w.prime(words...)
	w.warmAsBare("", words...)
	w.warmAsBare("", words...)
}

func TestJavaToolHasAllOfItsHeap(t *testing.T) {
	ngtest.Slow(t)
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		// Each array takes one region of the heap.
		w.javac("classes", "Main", `public static void main(String[] args) {
			byte[][] kept = new byte[100][];
			int count = 0;
			try { for (;; count++) kept[count] = new byte[1000_000]; } catch (OutOfMemoryError e) { kept = null; }
			System.out.println(count); }`)
		words := []string{"java", "-Xmx32m", "-XX:+UseG1GC", "-cp", "classes", "Main"}
		w.prime(words...)
		ngtest.Equal(t, w.warmAsBare("", words...).Code, 0)
	})
}
