package jvm_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"nailgun/internal/ngtest"
)

// stockNails compiles the nails of testdata against the stock jar, and returns a jar of them alone.
func (w *javaWorld) stockNails() string {
	w.T.Helper()
	ngtest.Need(w.T, ngtest.StockJar)
	jar := filepath.Join(ngtest.BinDir(), "stock-nails.jar")
	if _, err := os.Stat(jar); err != nil {
		here, err := filepath.Abs("testdata/nails")
		ngtest.Check(w.T, err)
		sources, _ := filepath.Glob(here + "/*.java")
		signatures, _ := filepath.Glob(here + "/newer/*.java")
		bin := oldestJVM(w.T).home + "/bin/"
		w.Must(bin+"javac", slices.Concat([]string{"-cp", ngtest.StockJar, "-d", "nails"}, sources, signatures)...)
		w.Must(bin+"jar", "cf", jar, "-C", "nails", "example")
	}
	return jar
}

func (w *javaWorld) awaitFile(name string) {
	w.T.Helper()
	ngtest.Eventually(w.T, name+" exists", func() bool {
		_, err := os.Stat(w.Path(name))
		return err == nil
	})
}

func TestJavaStockNailRunsAsInTheStockServer(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, ngtest.StockClient)
	ours, stock := newJavaWorld(t, oldestJVM(t)), ngtest.NewWorld(t)
	jar := ours.stockNails()
	ours.ServeTCP("--classpath", jar)
	stock.ServeStock(true, jar)
	for _, args := range [][]string{
		{"example.Stock", "describe", "", "b c"}, {"example.Stock", "exit"}, {"example.Stock", "calls"},
		{"example.Instance", "one"}, {"example.Instance", "two"},
		{"ng-alias", "short", "example.Stock"}, {"short", "describe"},
	} {
		want := stock.In(ours.Dir, "WHO=me").Feed(javaInput, ngtest.StockClient, args...)
		ngtest.Equal(t, ours.In(".", "WHO=me").Feed(javaInput, ngtest.StockClient, args...), want)
	}
	ngtest.Equal(t, ours.Counts("example.Stock").Warm, 2)
	ngtest.Equal(t, ours.Run(ngtest.StockClient, "example.Stock", "throw").Code, stock.Run(ngtest.StockClient, "example.Stock", "throw").Code)
}

func TestJavaClassesByName(t *testing.T) {
	ngtest.Slow(t)
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		ngtest.Fails(t, w.Run("ng", "Probe"), 898&0xff, "no such command")
		ngtest.Check(t, os.Symlink(w.stockNails(), w.Path("my nails.jar")))
		w.Must("ng", "ng-cp", "my nails.jar", w.classes, "my nails.jar")
		ngtest.Equal(t, w.Must("ng", "ng-cp"), "file:"+w.Dir+"/my%20nails.jar\nfile:"+w.classes+"/\n")
		ngtest.Fails(t, w.Run("ng", "ng-cp", strings.Repeat("x", 100_000)), 1, "limit of 100000 bytes")
		ngtest.Fails(t, w.Run("ng", "example.Absent"), 898&0xff, `"example.Absent": no such class`, "ng-cp")
		ngtest.Fails(t, w.Run("ng", "Caller"), 898&0xff, "neither nailMain nor main")

		w.Must("ng", "example.Stock", "background", w.Path("woken"))
		w.Write("elsewhere/name", "second\n")
		for _, behaviour := range []string{"caller directory", "exit caught", "exit throw", "threads sleeper"} {
			caller, bare := w.In("elsewhere"), w.probe(behaviour)
			ngtest.Equal(t, caller.warm("", append([]string{"Probe"}, strings.Fields(behaviour)...)...), caller.Run("java", bare[1:]...))
		}
		ngtest.Fails(t, w.warm("", "example.Stock", "throw"), 899&0xff, "IllegalStateException: thrown")

		// A stock nail's thread lives on, also through the calls of main classes.
		w.Must("ng", "example.Stock", "open-gate")
		w.awaitFile("woken")

		// But it can neither end a later call nor reach its streams through the old context.
		w.Must("ng", "example.Stock", "leave-meddler")
		ngtest.Equal(t, w.warm(javaInput, "example.Stock", "meet-meddler"), ngtest.Result{Stdout: javaInput, Code: 5})

		ngtest.Equal(t, w.warm("", "example.Stock", "run-on", w.Path("go"), w.Path("ran-on")), ngtest.Result{Code: 9})
		w.Write("go", "")
		w.awaitFile("ran-on")
	})
}

// The JVM's own threads do the same when they have a file open just as the worker starts.
func TestJavaDescriptorNumberIsNotItsFile(t *testing.T) {
	ngtest.Slow(t)
	w := newJavaWorld(t, oldestJVM(t))
	w.Serve("--classpath", w.stockNails())
	w.Must("ng", "example.Stock", "keep", w.Write("other", ""))
	for range 2 {
		ngtest.Equal(t, w.warm("", "example.Locker"), ngtest.Result{Stdout: "true\n"})
	}
}

func TestJavaClassWaitsForAFullPool(t *testing.T) {
	ngtest.Slow(t)
	w := newJavaWorld(t, oldestJVM(t))
	w.Serve("--classpath", w.stockNails()+":"+w.classes, "--workers", "1")
	_, wait := w.startWaiting("ng", "Probe", "await", "go")
	second := w.Start(w.Command("ng", "example.Stock", "exit"))
	ngtest.Eventually(t, "the second call has come", func() bool { return w.Counts("example.Stock").Running == 1 })
	w.Write("go", "")
	ngtest.Equal(t, wait(), ngtest.Result{})
	ngtest.Equal(t, second(), ngtest.Result{Code: 8})
}

func TestJavaOverlappingStockNailsShareOneJVM(t *testing.T) {
	ngtest.Slow(t)
	w := newJavaWorld(t, oldestJVM(t))
	w.Serve("--classpath", w.stockNails()+":"+w.classes)
	// These race to start the worker.
	first, second := w.Start(w.Command("ng", "example.Stock", "calls")), w.Start(w.Command("ng", "example.Stock", "calls"))
	ngtest.Equal(t, first().Code+second().Code, 0)
	ngtest.Equal(t, len(w.Status().Workers), 1)

	_, popped := w.startWaiting("ng", "example.Stock", "pop")
	// A caller that gives up takes neither the JVM nor the other call with it.
	client, interrupted := w.startWaiting("ng", "example.Stock", "listen", w.Path("gone"))
	ngtest.Check(t, client.Signal(syscall.SIGINT))
	ngtest.Equal(t, interrupted().Code, -int(syscall.SIGINT))
	// A main method needs a process to itself.
	ngtest.Equal(t, w.Must("ng", "Probe", "caller", "read", "name"), "first\n")
	ngtest.Equal(t, w.Feed("item", "ng", "example.Stock", "push"), ngtest.Result{Stdout: "pushed\n"})
	ngtest.Equal(t, popped(), ngtest.Result{Stdout: "item\n"})
}

func TestJavaAsksForStdinOnlyWhenItIsRead(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, ngtest.StockClient)
	w := newJavaWorld(t, oldestJVM(t))
	w.ServeTCP("--classpath", w.stockNails()+":"+w.classes)
	w.prime(w.probe("nothing")...)
	const loop = `printf '1\n2\n3\n' | while read n; do "$@" >/dev/null; echo $n; done`
	for _, words := range [][]string{{"example.Stock", "calls"}, {"Probe", "calls"}, w.probe("calls")} {
		for _, client := range []string{ngtest.StockClient, "ng"} {
			ngtest.Equal(t, w.Must("sh", slices.Concat([]string{"-c", loop, "sh", client}, words)...), "1\n2\n3\n")
		}
	}
	for behaviour := range strings.FieldsSeq("copy descriptors child by-name") {
		ngtest.Contains(t, w.warm(javaInput, w.probe("streams "+behaviour)...).Stdout, javaInput)
	}
}

func TestJavaHeartbeatListenersHearOnlyTheClient(t *testing.T) {
	ngtest.Slow(t)
	w := newJavaWorld(t, oldestJVM(t))
	w.ServeTCP("--classpath", w.stockNails())
	// In this mode ng is like the clients that came before heartbeats. Its call lasts until another has heard three.
	_, silent := w.startWaiting("ng", "--nailgun-stdin=once", "example.Stock", "beats")
	w.Must("ng", "example.Stock", "push-after-beats")
	ngtest.Equal(t, silent(), ngtest.Result{Stdout: "0\n"})
}

func TestJavaStockListeners(t *testing.T) {
	ngtest.Slow(t)
	w := newJavaWorld(t, oldestJVM(t))
	s := w.Serve("--classpath", w.stockNails())
	// While the worker has this call too, the server does not kill it, however long a listener takes to hear its news.
	_, popped := w.startWaiting("ng", "example.Stock", "pop")

	client, wait := w.startWaiting("ng", "example.Stock", "listen", w.Path("killed"))
	ngtest.Check(t, client.Kill())
	wait()
	w.awaitFile("killed")

	client, wait = w.startWaiting("ng", "example.Newer", w.Path("interrupted-"))
	ngtest.Check(t, client.Signal(syscall.SIGINT))
	ngtest.Equal(t, wait(), ngtest.Result{Code: -int(syscall.SIGINT)})
	w.awaitFile("interrupted-SOCKET_ERROR")

	w.Must("ng", "example.Stock", "push")
	ngtest.Equal(t, popped().Code, 0)
	w.Must("ng", "example.Stock", "farewell", w.Path("farewell"))
	w.Must("ng", "ng-stop")
	s.Wait()
	w.awaitFile("farewell")
}
