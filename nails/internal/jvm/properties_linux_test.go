package jvm_test

import (
	"strconv"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

// showFixed prints what depends on three properties that the JDK reads only once. It keeps the first in a static field
// on first use, and reads the others in static initialisers.
const showFixed = `System.out.println(java.awt.GraphicsEnvironment.isHeadless()
	+ " " + java.util.concurrent.ForkJoinPool.getCommonPoolParallelism() + " " + java.util.Locale.getAvailableLocales().length);`

func fixedProperties() [][2]string {
	return [][2]string{
		{"java.awt.headless", "false"}, {"java.util.concurrent.ForkJoinPool.common.parallelism", "77"}, {"java.locale.providers", "SPI"},
	}
}

// asBare expects a call, warm or not, to show what the bare command does, and returns its output.
func (w *javaWorld) asBare(words ...string) string {
	w.T.Helper()
	want := w.Run(words[0], words[1:]...)
	ngtest.Equal(w.T, w.Run("ng", words...), want)
	return want.Stdout
}

func TestJavaPropertyInArgumentsGetsAWorkerThatHasNotReadIt(t *testing.T) {
	ngtest.Slow(t)
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		w.javac("classes", "Main", `public static void main(String[] args) {
			if (args.length > 0) { System.setProperty(args[0], args[1]); }`+showFixed+"}")
		words := []string{"java", "-cp", "classes", "Main"}
		w.prime(words...)
		plain := w.warmAsBare("", words...)
		for _, property := range fixedProperties() {
			if w.asBare(append(words, property[:]...)...) == plain.Stdout {
				t.Errorf("%s has no effect", property[0])
			}
			ngtest.Equal(t, w.Run("ng", words...), plain)
		}
	})
}

func TestJavaPropertyInCodeCostsAWorkerThatHasReadIt(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	w.javac("classes", "Main", `public static void main(String[] args) throws Exception {
		// Neither of these is a reason: the JDK reads the first each time, and takes the second's value anyway.
		System.setProperty("javax.xml.parsers.SAXParserFactory", "com.sun.org.apache.xerces.internal.jaxp.SAXParserFactoryImpl");
		System.setProperty("java.awt.headless", "true");
		System.out.println(javax.xml.parsers.SAXParserFactory.newInstance().isValidating() + " " + java.awt.GraphicsEnvironment.isHeadless());
		if (args.length > 1) { System.setProperty("java.util.concurrent.ForkJoinPool.common.parallelism", args[1]); }
		if (args.length > 0) { System.out.println(java.util.concurrent.ForkJoinPool.getCommonPoolParallelism()); } }`)
	words := []string{"java", "-cp", "classes", "Main"}
	w.prime(words...)
	w.warmAsBare("", words...)
	w.warmAsBare("", append(words, "show")...)
	ngtest.Contains(t, w.warmAsBare("", append(words, "show", "77")...).Stdout, "77")
	log := w.Read(w.log)
	ngtest.Contains(t, log, "may set the property java.util.concurrent.ForkJoinPool.common.parallelism")
	ngtest.Equal(t, strings.Contains(log, "headless") || strings.Contains(log, "javax.xml"), false)
}

func TestJavaPropertyThatCannotBeForeseenGetsOneWarning(t *testing.T) {
	ngtest.Slow(t)
	w := servedJavaWorld(t)
	w.javac("classes", "Main", `public static void main(String[] args) throws Exception {
		System.getProperties().load(System.in);`+showFixed+"}")
	words := []string{"java", "-cp", "classes", "Main"}
	const input = "java.awt.headless=false"
	w.prime(words...)
	w.warmAsBare("", words...)
	ngtest.Contains(t, w.warm(input, words...).Stderr, "set the system property java.awt.headless, which this warm JVM had already read")
	// Each of these costs its worker. With one command line for all, the server would soon stop giving it any.
	for i, stdin := range []string{input, "", input} {
		w.warmAsBare(stdin, append(words, strconv.Itoa(i))...)
	}
}

func TestJavaCallsThatDifferInTheToolsPropertiesShareAWorker(t *testing.T) {
	ngtest.Slow(t)
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		define := func(value string) {
			w.options = []string{"-Dproject=" + value, "-ea", "-Dtool.home=/" + value, "-Dtwice=1", "-Dtwice=2", "-Dflag", "-Djaxp.debug=false"}
		}
		define("first")
		w.prime(w.probe("nothing")...)
		worker := w.worker()
		for _, value := range []string{"second", "", "a=b \u00e9"} {
			define(value)
			ngtest.Contains(t, w.warmAsBare("", w.probe("caller listing")...).Stdout, "-Dtool.home=/"+value)
		}
		ngtest.Equal(t, w.worker(), worker)

		// This one has no name of the JDK's, but a static initialiser of the JDK reads it.
		w.warmAsBare("", w.probe("jdk xml")...)
		w.options[len(w.options)-1] = "-Djaxp.debug=true"
		ngtest.Contains(t, w.coldAsBare("jaxp.debug changed", w.probe("jdk xml")...).Stderr, "JAXP: ")
	})
}
