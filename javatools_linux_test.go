package main

import (
	"os"
	"slices"
	"testing"
)

const (
	saxonJar   = "/usr/share/java/Saxon-HE.jar"
	clojureJar = "/usr/share/java/clojure.jar"
	helloJava  = "public class Hello {\n    public static void main(String[] args) {\n        System.out.println(\"hello\");\n    }\n}\n"
)

// saxon writes a stylesheet and a document, and returns the command that transforms it.
func (w *javaWorld) saxon(items string) []string {
	need(w.t, saxonJar)
	stylesheet, err := os.ReadFile("testdata/java/tools/list.xsl")
	check(w.t, err)
	w.write("list.xsl", string(stylesheet))
	w.write("in.xml", "<items>"+items+"</items>")
	return []string{"java", "-cp", saxonJar, "net.sf.saxon.Transform", "-s:in.xml", "-xsl:list.xsl"}
}

func TestJavaJavac(t *testing.T) {
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		w.jar("lib/probe.jar", "", w.classes)
		w.prime("javac", "--version")
		for i, c := range []struct {
			dir, source string
			env, args   []string
			code        int
		}{
			{"one", helloJava, nil, nil, 0},
			{"one", "class Hello { int broken = \"\u00e9\"; }", nil, nil, 1},
			{"two", "class Hello { Probe used; }", nil, []string{"--class-path", "../lib/*", "-g"}, 0},
			{"two", "class Hello { Probe edited; }", []string{"CLASSPATH=../lib/*"}, nil, 0},
			{"two", "class Hello { Probe unseen; }", nil, nil, 1},
			{"two", "", nil, []string{"--nonsense"}, 2},
		} {
			if i > 1 && testing.Short() {
				break
			}
			caller, class := w.in(c.dir, c.env...), w.path(c.dir+"/Hello.class")
			w.write(c.dir+"/Hello.java", c.source)
			words := slices.Concat([]string{"javac"}, c.args, []string{"Hello.java"})
			take := func() string {
				content, _ := os.ReadFile(class)
				_ = os.Remove(class)
				return string(content)
			}
			want, wantClass := caller.run("javac", words[1:]...), take()
			equal(t, caller.warm("", words...), want)
			equal(t, take(), wantClass)
			equal(t, want.code, c.code)
		}
	})
}

// skipSlowJavaTool keeps a real tool out of the short run: the server does nothing for it that it does not do for the probes.
func skipSlowJavaTool(t *testing.T) {
	if testing.Short() {
		t.Skip("the tool is slow to start")
	}
}

func TestJavaSaxon(t *testing.T) {
	skipSlowJavaTool(t)
	w := servedJavaWorld(t)
	w.prime(w.saxon("")...)
	other := w.in("other")
	contains(t, other.warmAsBare("", other.saxon("<item>a</item><item>b</item>")...).stdout, "<list>a,b</list>")
	equal(t, other.warmAsBare("", other.saxon("<item>")...).code, 2)
	words := w.saxon("<item>edited</item>")
	want := w.warmAsBare("", words...).stdout
	equal(t, w.warm("", append(words, "-o:out.xml")...), result{})
	equal(t, w.read("out.xml"), want)
	words[4] = "-s:-"
	contains(t, w.warmAsBare("<items><item>piped</item></items>", words...).stdout, "piped")
}

func TestJavaCheckstyle(t *testing.T) {
	skipSlowJavaTool(t)
	need(t, "checkstyle")
	w := servedJavaWorld(t)
	words := []string{"checkstyle", "-c", "/sun_checks.xml", "Hello.java"}
	w.write("Hello.java", helloJava)
	w.prime(words...)
	contains(t, w.warmAsBare("", words...).stdout, "FinalParameters")
	w.write("other/Hello.java", "class Hello {\n\tint tabbed;\n}\n")
	contains(t, w.in("other").warmAsBare("", words...).stdout, "other/Hello.java:2:1", "FileTabCharacter")
	w.write("Hello.java", "class {")
	contains(t, w.warmAsBare("", words...).stderr, "CheckstyleException")
}

func TestJavaClojure(t *testing.T) {
	skipSlowJavaTool(t)
	need(t, "clojure")
	// Unless told otherwise, it names a temporary file in each report of an error.
	w := servedJavaWorld(t).in(".", "JAVA_TOOL_OPTIONS=-Dclojure.main.report=none")
	w.prime("clojure", "-e", "1")
	w.write("other/name", "second")
	w.write("other/show.clj", `(println (slurp "name") (System/getenv "WHO") *command-line-args*)`)
	equal(t, w.in("other", "WHO=me").warmAsBare("", "clojure", "show.clj", "a").stdout, "second me (a)\n")
	w.write("other/show.clj", `(println "edited") (/ 1 0)`)
	failed := w.in("other").warmAsBare("", "clojure", "show.clj")
	equal(t, result{stdout: failed.stdout, code: failed.code}, result{stdout: "edited\n", code: 1})
	equal(t, w.warmAsBare("", "clojure", "-e", `(try (System/exit 4) (finally (spit "mark" "")))`).code, 4)
	w.untouched("System/exit")

	// Each of these leaves Clojure's own static fields unfit for another call.
	for script, want := range map[string]string{"(println (read-line))": "one\n", "(println @(future 1)) (shutdown-agents)": "1\n"} {
		for range 2 {
			equal(t, w.feed(javaInput, "ng", "clojure", "-e", script).stdout, want)
		}
	}
}
