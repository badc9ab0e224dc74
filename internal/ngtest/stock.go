package ngtest

import (
	"path/filepath"
	"strings"
)

// The stock Nailgun, as Debian packages it.
const (
	StockClient = "ng-nailgun"
	StockJar    = "/usr/share/java/nailgun-server.jar"
	// StockJava is a JDK that still has a security manager, which the stock server needs.
	StockJava = "/usr/lib/jvm/default-java/bin/java"
)

// ServeStock starts the stock server on the world's socket, or on a free port, with
// more entries on its class path, and points the world's clients at it.
func (w *World) ServeStock(tcp bool, classPath ...string) {
	w.T.Helper()
	Need(w.T, StockJar, StockJava)
	address := w.Getenv("NAILGUN_SERVER")
	if tcp {
		address = "127.0.0.1:0"
	}
	classPath = append(classPath, StockJar, "/usr/share/java/jna.jar", "/usr/share/java/jna-platform.jar")
	s := w.StartServer(w.Command(StockJava, "-cp", strings.Join(classPath, ":"), "com.martiansoftware.nailgun.NGServer", address))
	if tcp {
		w.UsePort(s.Port())
	}
	Eventually(w.T, "the stock server answers", func() bool { return w.Run("ng", "ng-version").Code == 0 })
}

// CompileProbe builds a nail for the stock server, and returns its class path.
func (w *World) CompileProbe() string {
	w.T.Helper()
	javac := filepath.Join(filepath.Dir(StockJava), "javac")
	Need(w.T, StockJar, javac)
	source := Source("internal/ngtest/testdata/Probe.java")
	w.Must(javac, "-cp", StockJar, "-d", "probe", source)
	return w.Path("probe")
}
