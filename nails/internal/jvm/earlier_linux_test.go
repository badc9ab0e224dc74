package jvm_test

import (
	_ "embed"
	"fmt"
	"slices"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

//go:embed testdata/loaders/Steps.java
var stepsSource string

// buildSteps makes testdata/loaders/Steps.java and its library, in which a.A calls b.B and nothing names c.C.
// It returns a function that makes commands of steps.
func buildSteps(w *javaWorld, classPath string) func(steps string) []string {
	compile := []string{"javac", "-d", "library"}
	for class, body := range map[string]string{"A": "b.B.run();", "B": "", "C": ""} {
		source := fmt.Sprintf("package %s; public class %s { public static void run() { %s } }", strings.ToLower(class), class, body)
		compile = append(compile, w.Write("src/"+class+".java", source))
	}
	w.Must("ng", compile...)
	w.jar("library.jar", "", "library")
	w.Must("ng", "javac", "-d", "steps", w.Write("src/Steps.java", stepsSource))
	workers := 0
	return func(steps string) []string {
		if steps == "" {
			workers++
		}
		return slices.Concat([]string{"java", fmt.Sprintf("-Dworker%d", workers), "-cp", classPath, "Steps"}, strings.Fields(steps))
	}
}

func TestJavaClosedLoaderLacksTheClassesOfEarlierCalls(t *testing.T) {
	ngtest.Slow(t)
	onEveryRelease(t, func(t *testing.T, w *javaWorld) {
		command := buildSteps(w, "steps")
		loadAll := func() {
			w.awaitWarm(command("")...)
			w.warmAsBare("", command("open run=a.A run=c.C close")...)
		}
		loadAll()
		w.warmAsBare("", command("open run=a.A close run=a.A load=b.B")...)
		ngtest.Equal(t, strings.Contains(w.Read(w.log), "not reused"), false)
		for _, steps := range []string{"open close run=a.A", "open run=a.A close load=c.C run=c.C"} {
			loadAll()
			ngtest.Contains(t, w.warmAsBare("", command(steps)...).Stdout, "ClassNotFoundException")
		}

		// The JVM may have loaded b.B to verify a.A, and the host cannot tell.
		linked := "open load=a.A close run=a.A"
		loadAll()
		ngtest.Contains(t, w.warm("", command(linked)...).Stderr, "closed the loader of the class b.B")
		ngtest.Contains(t, w.warmAsBare("", command(linked)...).Stdout, "NoClassDefFoundError")

		// The JVM remembers that it could not link a.A.
		w.awaitWarm(command("")...)
		w.warmAsBare("", command(linked)...)
		w.warmAsBare("", command("open run=a.A")...)
	})
}

func TestJavaPackagesOfEarlierCallsDoNotShow(t *testing.T) {
	ngtest.Slow(t)
	onEveryRelease(t, func(t *testing.T, w *javaWorld) {
		const reason = "asks which packages have been loaded"
		command := buildSteps(w, "steps:library.jar")
		loadAll := func(first string) {
			w.awaitWarm(command("")...)
			w.warmAsBare("", command(first+" run=a.A run=c.C package=c package=none package=java.lang")...)
		}
		for _, steps := range []string{"run=a.A package=c load=c.C package=c", "run=b.B all"} {
			loadAll("")
			w.warmAsBare("", command(steps)...)
			w.coldAsBare(reason, command(steps)...)
		}
		loadAll("")
		ngtest.Contains(t, w.warm("", command("load=a.A package=b")...).Stderr, "has been shown the package b")
		w.coldAsBare(reason, command("load=a.A package=b")...)

		// A loader of the tool's own costs only its classes.
		loadAll("open")
		w.warmAsBare("", command("open run=b.B defined")...)
		w.warmAsBare("", command("open load=a.A package=b")...)
	})
}

// shadowerMain copies a class in front of the jar that has it, if it is told from where, and then calls it directly.
const shadowerMain = `public static void main(String[] args) throws Exception {
	if (args.length > 0) { java.nio.file.Files.copy(java.nio.file.Path.of(args[0], "Part.class"), java.nio.file.Path.of("classes/Part.class")); }
	System.out.println(Part.text()); new java.io.File("classes/Part.class").delete(); }`

func TestJavaLinksToTheFileThatTheCallHasPutBeforeAJar(t *testing.T) {
	ngtest.Slow(t)
	onEveryRelease(t, func(t *testing.T, w *javaWorld) {
		for name, more := range map[string]string{"packed": "", "same": "", "other": "int other;"} {
			w.javac(name, "Part", `public static String text() { return "`+name+`"; }`+more)
		}
		w.jar("part.jar", "", "packed")
		w.javac("classes", "Main", shadowerMain, "-cp", "packed")
		words := []string{"java", "-cp", "classes:part.jar", "Main"}
		w.awaitWarm(words...)
		for _, from := range []string{"same", "", "", "same", "same", "", ""} {
			w.warmAsBare("", slices.Concat(words, strings.Fields(from))...)
		}
		ngtest.Contains(t, w.warm("", append(words, "other")...).Stderr, "the class Part changed during this call")
		w.warmAsBare("", append(words, "other")...)
	})
}
