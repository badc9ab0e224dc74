package main

import (
	"strings"
)

// The stock Nailgun, as Debian packages it.
const (
	stockClient = "ng-nailgun"
	stockJar    = "/usr/share/java/nailgun-server.jar"
	// stockJava is a JDK that still has a security manager, which the stock server needs.
	stockJava = "/usr/lib/jvm/default-java/bin/java"
)

// serveStock starts the stock server on the world's socket, or on a free port, with
// more entries on its class path, and points the world's clients at it.
func (w *world) serveStock(tcp bool, classPath ...string) {
	w.t.Helper()
	need(w.t, stockJar, stockJava)
	address := w.getenv("NAILGUN_SERVER")
	if tcp {
		address = "127.0.0.1:0"
	}
	classPath = append(classPath, stockJar, "/usr/share/java/jna.jar", "/usr/share/java/jna-platform.jar")
	s := w.startServer(w.command(stockJava, "-cp", strings.Join(classPath, ":"), "com.martiansoftware.nailgun.NGServer", address))
	if tcp {
		w.usePort(s.port())
	}
	eventually(w.t, "the stock server answers", func() bool { return w.run("ng", "ng-version").code == 0 })
}
