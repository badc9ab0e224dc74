package jvm_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"nailgun/internal/ngtest"
)

// javaWarmUp is how many calls each server gets before it is measured, so that its JIT has done most of its work.
const javaWarmUp = 100

// keeping returns the command as a nail with keep_state.
func (w *javaWorld) keeping(words []string) ngtest.Contender {
	w.Define("kept", fmt.Sprintf("command = [%q]\nkeep_state = true\n", words[0]))
	return ngtest.Warmed(w.Timed("kept", 0, append([]string{"ng", "kept"}, words[1:]...)...), javaWarmUp)
}

// raceJava runs a command through ng with and without keep_state, bare, and as a class in the stock server, whose class path is given.
// The stock server's directory is not the caller's, so every path must be absolute.
func (w *javaWorld) raceJava(b *testing.B, words []string, classPath string, class ...string) {
	ngtest.Need(b, ngtest.StockClient)
	stock := ngtest.NewWorld(b)
	stock.ServeStock(false, classPath)
	ngtest.Race(b,
		ngtest.Warmed(w.Timed("ng", 0, append([]string{"ng"}, words...)...), javaWarmUp),
		w.keeping(words),
		ngtest.Warmed(stock.Timed("stock", 0, append([]string{ngtest.StockClient}, class...)...), javaWarmUp),
		w.Timed("bare", 0, words...),
	)
}

func BenchmarkJavac(b *testing.B) {
	w := servedJavaWorld(b)
	source := w.Write("Hello.java", helloJava)
	w.raceJava(b, []string{"javac", source}, w.Mkdir("empty"), "com.sun.tools.javac.Main", source)
}

func BenchmarkSaxon(b *testing.B) {
	w := servedJavaWorld(b)
	words := w.saxon("<item>a</item>")
	words[4], words[5] = "-s:"+w.Path("in.xml"), "-xsl:"+w.Path("list.xsl")
	w.raceJava(b, words, saxonJar, words[3:]...)
}

func BenchmarkClojure(b *testing.B) {
	ngtest.Need(b, clojureJar)
	words := []string{"java", "-cp", clojureJar, "clojure.main", "-e", "1"}
	servedJavaWorld(b).raceJava(b, words, clojureJar, words[3:]...)
}

// This goes through Debian's launcher script, which the stock server has no way to run.
func BenchmarkClojureScript(b *testing.B) {
	ngtest.Need(b, "clojure", clojureJar)
	servedJavaWorld(b).raceJava(b, []string{"clojure", "-e", "1"}, clojureJar, "clojure.main", "-e", "1")
}

func BenchmarkCheckstyle(b *testing.B) {
	ngtest.Need(b, "checkstyle")
	w := servedJavaWorld(b)
	words := []string{"checkstyle", "-c", "/google_checks.xml", w.Write("Hello.java", helloJava)}
	ngtest.Race(b, ngtest.Warmed(w.Timed("ng", 0, append([]string{"ng"}, words...)...), javaWarmUp), w.keeping(words), w.Timed("bare", 0, words...))
}

// A first call finds the host in the cache, and no worker.
func BenchmarkJavaFirstCall(b *testing.B) {
	ngtest.Need(b, "checkstyle", "clojure", clojureJar)
	w := newJavaWorld(b, oldestJVM(b))
	for name, words := range map[string][]string{
		"javac": {"javac", w.Write("Hello.java", helloJava)}, "saxon": w.saxon(""), "small": w.probe("nothing"),
		"clojure": {"java", "-cp", clojureJar, "clojure.main", "-e", "1"}, "clojure-script": {"clojure", "-e", "1"},
		"checkstyle": {"checkstyle", "-c", "/google_checks.xml", "Hello.java"},
	} {
		b.Run(name, func(b *testing.B) {
			call := w.Timed("ng", 0, slices.Concat([]string{"ng"}, words)...)
			first := ngtest.Contender{Name: "ng", Run: func() time.Duration {
				s := w.Serve()
				defer s.Wait()
				defer w.Must("ng", "ng-stop")
				return call.Run()
			}}
			ngtest.Race(b, ngtest.Warmed(first, 1), w.Timed("bare", 0, words...))
		})
	}
}
