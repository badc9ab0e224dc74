//go:build linux

package main

import (
	"slices"
	"testing"
	"time"
)

// javaWarmUp is how many calls each server gets before it is measured, so that its JIT has done most of its work.
const javaWarmUp = 100

// raceJava runs a command through ng, bare, and as a class in the stock server, whose class path is given.
// The stock server's directory is not the caller's, so every path must be absolute.
func (w *javaWorld) raceJava(b *testing.B, words []string, classPath string, class ...string) {
	need(b, stockClient)
	stock := newWorld(b)
	stock.serveStock(false, classPath)
	race(b,
		warmed(w.timed("ng", 0, append([]string{"ng"}, words...)...), javaWarmUp),
		warmed(stock.timed("stock", 0, append([]string{stockClient}, class...)...), javaWarmUp),
		w.timed("bare", 0, words...),
	)
}

func BenchmarkJavac(b *testing.B) {
	w := servedJavaWorld(b)
	source := w.write("Hello.java", helloJava)
	w.raceJava(b, []string{"javac", source}, w.mkdir("empty"), "com.sun.tools.javac.Main", source)
}

func BenchmarkSaxon(b *testing.B) {
	w := servedJavaWorld(b)
	words := w.saxon("<item>a</item>")
	words[4], words[5] = "-s:"+w.path("in.xml"), "-xsl:"+w.path("list.xsl")
	w.raceJava(b, words, saxonJar, words[3:]...)
}

func BenchmarkClojure(b *testing.B) {
	need(b, clojureJar)
	words := []string{"java", "-cp", clojureJar, "clojure.main", "-e", "1"}
	servedJavaWorld(b).raceJava(b, words, clojureJar, words[3:]...)
}

// This goes through Debian's launcher script, which the stock server has no way to run.
func BenchmarkClojureScript(b *testing.B) {
	need(b, "clojure", clojureJar)
	servedJavaWorld(b).raceJava(b, []string{"clojure", "-e", "1"}, clojureJar, "clojure.main", "-e", "1")
}

func BenchmarkCheckstyle(b *testing.B) {
	need(b, "checkstyle")
	w := servedJavaWorld(b)
	words := []string{"checkstyle", "-c", "/google_checks.xml", w.write("Hello.java", helloJava)}
	race(b, warmed(w.timed("ng", 0, append([]string{"ng"}, words...)...), javaWarmUp), w.timed("bare", 0, words...))
}

// A first call finds the host in the cache, and no worker.
func BenchmarkJavaFirstCall(b *testing.B) {
	need(b, "checkstyle", "clojure", clojureJar)
	w := newJavaWorld(b, oldestJVM(b))
	for name, words := range map[string][]string{
		"javac": {"javac", w.write("Hello.java", helloJava)}, "saxon": w.saxon(""), "small": w.probe("nothing"),
		"clojure": {"java", "-cp", clojureJar, "clojure.main", "-e", "1"}, "clojure-script": {"clojure", "-e", "1"},
		"checkstyle": {"checkstyle", "-c", "/google_checks.xml", "Hello.java"},
	} {
		b.Run(name, func(b *testing.B) {
			call := w.timed("ng", 0, slices.Concat([]string{"ng"}, words)...)
			first := contender{"ng", func() time.Duration {
				s := w.serve()
				defer s.wait()
				defer w.must("ng", "ng-stop")
				return call.run()
			}}
			race(b, warmed(first, 1), w.timed("bare", 0, words...))
		})
	}
}
