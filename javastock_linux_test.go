package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// stockNails compiles the nails of testdata against the stock jar, and returns a jar of them alone.
func (w *javaWorld) stockNails() string {
	w.t.Helper()
	need(w.t, stockJar)
	jar := filepath.Join(binDir, "stock-nails.jar")
	if _, err := os.Stat(jar); err != nil {
		here, err := filepath.Abs("testdata/java/nails")
		check(w.t, err)
		sources, _ := filepath.Glob(here + "/*.java")
		signatures, _ := filepath.Glob(here + "/newer/*.java")
		bin := oldestJVM(w.t).home + "/bin/"
		w.must(bin+"javac", slices.Concat([]string{"-cp", stockJar, "-d", "nails"}, sources, signatures)...)
		w.must(bin+"jar", "cf", jar, "-C", "nails", "example")
	}
	return jar
}

func (w *javaWorld) awaitFile(name string) {
	w.t.Helper()
	eventually(w.t, name+" exists", func() bool {
		_, err := os.Stat(w.path(name))
		return err == nil
	})
}

func TestJavaStockNailRunsAsInTheStockServer(t *testing.T) {
	need(t, stockClient)
	ours, stock := newJavaWorld(t, oldestJVM(t)), newWorld(t)
	jar := ours.stockNails()
	ours.serveTCP("--classpath", jar)
	stock.serveStock(true, jar)
	for _, args := range [][]string{
		{"example.Stock", "describe", "", "b c"}, {"example.Stock", "exit"}, {"example.Stock", "calls"},
		{"example.Instance", "one"}, {"example.Instance", "two"},
		{"ng-alias", "short", "example.Stock"}, {"short", "describe"},
	} {
		want := stock.in(ours.dir, "WHO=me").feed(javaInput, stockClient, args...)
		equal(t, ours.in(".", "WHO=me").feed(javaInput, stockClient, args...), want)
	}
	equal(t, ours.counts("example.Stock").Warm, 2)
	equal(t, ours.run(stockClient, "example.Stock", "throw").code, stock.run(stockClient, "example.Stock", "throw").code)
}

func TestJavaClassesByName(t *testing.T) {
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		fails(t, w.run("ng", "Probe"), 898&0xff, "no such command")
		check(t, os.Symlink(w.stockNails(), w.path("my nails.jar")))
		w.must("ng", "ng-cp", "my nails.jar", w.classes, "my nails.jar")
		equal(t, w.must("ng", "ng-cp"), "file:"+w.dir+"/my%20nails.jar\nfile:"+w.classes+"/\n")
		fails(t, w.run("ng", "ng-cp", strings.Repeat("x", 100_000)), 1, "limit of 100000 bytes")
		fails(t, w.run("ng", "example.Absent"), 898&0xff, `"example.Absent": no such class`, "ng-cp")
		fails(t, w.run("ng", "Caller"), 898&0xff, "neither nailMain nor main")

		w.must("ng", "example.Stock", "background", w.path("woken"))
		w.write("elsewhere/name", "second\n")
		for _, behaviour := range []string{"caller directory", "exit caught", "exit throw", "threads sleeper"} {
			caller, bare := w.in("elsewhere"), w.probe(behaviour)
			equal(t, caller.warm("", append([]string{"Probe"}, strings.Fields(behaviour)...)...), caller.run("java", bare[1:]...))
		}
		fails(t, w.warm("", "example.Stock", "throw"), 899&0xff, "IllegalStateException: thrown")

		// A stock nail's thread lives on, also through the calls of main classes.
		w.must("ng", "example.Stock", "open-gate")
		w.awaitFile("woken")

		// But it can neither end a later call nor reach its streams through the old context.
		w.must("ng", "example.Stock", "leave-meddler")
		equal(t, w.warm(javaInput, "example.Stock", "meet-meddler"), result{stdout: javaInput, code: 5})

		equal(t, w.warm("", "example.Stock", "run-on", w.path("go"), w.path("ran-on")), result{code: 9})
		w.write("go", "")
		w.awaitFile("ran-on")
	})
}

// The JVM's own threads do the same when they have a file open just as the worker starts.
func TestJavaDescriptorNumberIsNotItsFile(t *testing.T) {
	w := newJavaWorld(t, oldestJVM(t))
	w.serve("--classpath", w.stockNails())
	w.must("ng", "example.Stock", "keep", w.write("other", ""))
	for range 2 {
		equal(t, w.warm("", "example.Locker"), result{stdout: "true\n"})
	}
}

func TestJavaStockNailWaitsForAFullPool(t *testing.T) {
	w := newJavaWorld(t, oldestJVM(t))
	w.serve("--classpath", w.stockNails(), "--workers", "1")
	client, wait := w.startWaiting("ng", "example.Stock", "listen", w.path("gone"))
	second := w.start(w.command("ng", "example.Stock", "exit"))
	eventually(t, "the second call has come", func() bool { return w.counts("example.Stock").Running == 2 })
	check(t, client.Kill())
	wait()
	equal(t, second(), result{code: 8})
}

// A nail has about a second to act on each of these, which a busy machine may not give it. So each gets several tries.
func TestJavaStockListeners(t *testing.T) {
	w := newJavaWorld(t, oldestJVM(t))
	leaves := func(mark string, scenario func()) {
		t.Helper()
		for range 5 {
			s := w.serve("--classpath", w.stockNails())
			scenario()
			eventually(t, "the call is over", func() bool {
				return w.counts("example.Stock").Running+w.counts("example.Newer").Running == 0
			})
			w.must("ng", "ng-stop")
			s.wait()
			if _, err := os.Stat(w.path(mark)); err == nil {
				return
			}
		}
		t.Errorf("the nail never wrote %s", mark)
	}
	leaves("killed", func() {
		client, wait := w.startWaiting("ng", "example.Stock", "listen", w.path("killed"))
		check(t, client.Kill())
		wait()
	})
	leaves("interrupted-SOCKET_ERROR", func() {
		client, wait := w.startWaiting("ng", "example.Newer", w.path("interrupted-"))
		check(t, client.Signal(syscall.SIGINT))
		equal(t, wait(), result{code: -int(syscall.SIGINT)})
	})
	leaves("farewell", func() { w.must("ng", "example.Stock", "farewell", w.path("farewell")) })
}
