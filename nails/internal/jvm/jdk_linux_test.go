package jvm_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"nailgun/internal/ngtest"
)

func TestJavaStateInTheJDKIsReset(t *testing.T) {
	ngtest.Slow(t)
	onEveryRelease(t, func(t *testing.T, w *javaWorld) {
		w.Write("src/Item.java", "public class Item extends Leaks implements java.io.Serializable {}")
		w.Must("ng", "javac", "-d", "plug", "-cp", w.classes, "src/Item.java")
		w.showAfterAnother("leak", "bean-logger awt-logger")
		w.Write("services/META-INF/services/java.lang.System$LoggerFinder", "Leaks$Finder\n")
		w.classes += ":" + w.Path("services")
		w.options = []string{"--add-opens=java.base/java.util=ALL-UNNAMED", "--add-opens=java.base/java.nio.charset=ALL-UNNAMED"}
		w.showAfterAnother("leak", "locale thread-names two-loaders first-properties logger-finder charset platform-assertions members")
		for range 2 {
			ngtest.Equal(t, w.warm("", w.probe("leak variables")...).Stdout, "null\n")
		}

		for _, name := range []string{"one", "two"} {
			w.Write(name+"/"+name, "")
			w.jar("app.war", "", name)
			ngtest.Check(t, os.Chtimes(w.Path("app.war"), time.Unix(1, 0), time.Unix(1, 0)))
			ngtest.Contains(t, w.warm("", w.probe("leak archive")...).Stdout, name)
			w.warm("", w.probe("nothing")...) // This call waits until the worker has tidied up.
		}

		// Each call writes this file in its own directory.
		w.options = []string{"-Djdk.net.hosts.file=hosts"}
		w.Mkdir("a")
		w.Mkdir("bb")
		w.In("a").prime(w.probe("nothing")...)
		for _, who := range []string{"a", "bb"} {
			got := w.In(who, "WHO="+who).warm("", w.probe("leak host-name")...)
			ngtest.Equal(t, got, w.In(who, "WHO="+who).Run("java", w.probe("leak host-name")[1:]...))
		}
	})
}

func TestJavaUnknownStateInTheJDKCostsTheWorker(t *testing.T) {
	ngtest.Slow(t)
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		w.classes += ":."
		w.options = []string{"-Duser.home=" + w.Dir, "--add-opens=java.base/java.lang=ALL-UNNAMED"}
		w.prime(w.probe("nothing")...)
		for name, reason := range map[string]string{
			"tls": "static state", "jndi": "static state", "mime": "static state", "kerberos": "static state",
			"http-logger": "static state", "listener": "added a listener", "all-properties": "replaced the system properties",
			"own-properties": "replaced the system properties", "switch": "changed a switch", "flag": "changed a switch",
			"opens": "module java.base", "thread": "JDK's thread",
		} {
			w.In(".", "WHO=first").costsTheWorker(reason, w.probe("leak "+name)...)
			if got := w.In(".", "WHO=second").warmAsBare("", w.probe("leak "+name)...); got.Code != 0 {
				t.Errorf("%s: %+v", name, got)
			}
		}
	})
}

func TestJavaSecurityPropertyThatTheJDKHasKept(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t).In(".", "NAME=networkaddress.cache.ttl")
	w.prime(w.probe("nothing")...)
	w.warmAsBare("", w.probe("leak security-read")...)
	ngtest.Contains(t, w.warm("", w.probe("leak security-set")...).Stderr, "networkaddress.cache.ttl, which this warm JVM had already read")
	w.warmAsBare("", w.probe("leak security-set")...)

	w.options = []string{"-Djava.security.properties=" + w.Write("my.security", "")}
	w.prime(w.probe("nothing")...)
	w.warm("", w.probe("nothing")...)
	w.Write("my.security", "networkaddress.cache.ttl=5\n")
	w.coldAsBare("no worker", w.probe("nothing")...)
}

func TestJavaNewFontTakesANewWorker(t *testing.T) {
	ngtest.Slow(t)
	fonts, _ := filepath.Glob("/usr/share/fonts/truetype/dejavu/*.ttf")
	if len(fonts) < 2 {
		ngtest.Missing(t, "the DejaVu fonts")
	}
	w := servedJavaWorld(t)
	w.Write("fonts/one.ttf", w.Read(fonts[0]))
	settings := "<fontconfig><dir>" + w.Path("fonts") + "</dir><cachedir>" + w.Path("font-cache") + "</cachedir></fontconfig>"
	w = w.In(".", "FONTCONFIG_FILE="+w.Write("fonts.conf", settings))
	w.options = []string{"-Duser.home=" + w.Dir}
	w.prime(w.probe("leak fonts")...)
	before := w.warmAsBare("", w.probe("leak fonts")...)
	w.warmAsBare("", w.probe("leak fonts")...)
	w.Write("fonts/two.ttf", w.Read(fonts[1]))
	ngtest.Equal(t, w.coldAsBare("fonts", w.probe("leak fonts")...) == before, false)
}

func TestJavaHashOrderIsTheSameInEveryWarmCall(t *testing.T) {
	ngtest.Slow(t)
	onEveryRelease(t, func(t *testing.T, w *javaWorld) {
		w.prime(w.probe("nothing")...)
		order := w.warm("", w.probe("leak enum-order")...)
		codes := w.warm("", w.probe("leak object-codes")...)
		for i := range 4 {
			ngtest.Equal(t, w.In(".", "WHO="+strings.Repeat("x", i)).warm("", w.probe("leak enum-order")...), order)
			ngtest.Equal(t, w.warm("", w.probe("leak object-codes")...), codes)
		}
	})
}
