package jvm_test

import (
	"os"
	"slices"
	"testing"

	"nailgun/internal/ngtest"
)

const (
	saxonJar   = "/usr/share/java/Saxon-HE.jar"
	clojureJar = "/usr/share/java/clojure.jar"
	helloJava  = "public class Hello {\n    public static void main(String[] args) {\n        System.out.println(\"hello\");\n    }\n}\n"
)

// saxon writes a stylesheet and a document, and returns the command that transforms it.
func (w *javaWorld) saxon(items string) []string {
	ngtest.Need(w.T, saxonJar)
	stylesheet, err := os.ReadFile("testdata/tools/list.xsl")
	ngtest.Check(w.T, err)
	w.Write("list.xsl", string(stylesheet))
	w.Write("in.xml", "<items>"+items+"</items>")
	return []string{"java", "-cp", saxonJar, "net.sf.saxon.Transform", "-s:in.xml", "-xsl:list.xsl"}
}

func TestJavaJavac(t *testing.T) {
	ngtest.Slow(t)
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
			caller, class := w.In(c.dir, c.env...), w.Path(c.dir+"/Hello.class")
			w.Write(c.dir+"/Hello.java", c.source)
			words := slices.Concat([]string{"javac"}, c.args, []string{"Hello.java"})
			take := func() string {
				content, _ := os.ReadFile(class)
				_ = os.Remove(class)
				return string(content)
			}
			want, wantClass := caller.Run("javac", words[1:]...), take()
			ngtest.Equal(t, caller.warm("", words...), want)
			ngtest.Equal(t, take(), wantClass)
			ngtest.Equal(t, want.Code, c.code)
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
	other := w.In("other")
	ngtest.Contains(t, other.warmAsBare("", other.saxon("<item>a</item><item>b</item>")...).Stdout, "<list>a,b</list>")
	ngtest.Equal(t, other.warmAsBare("", other.saxon("<item>")...).Code, 2)
	words := w.saxon("<item>edited</item>")
	want := w.warmAsBare("", words...).Stdout
	ngtest.Equal(t, w.warm("", append(words, "-o:out.xml")...), ngtest.Result{})
	ngtest.Equal(t, w.Read("out.xml"), want)
	words[4] = "-s:-"
	ngtest.Contains(t, w.warmAsBare("<items><item>piped</item></items>", words...).Stdout, "piped")
}

func TestJavaCheckstyle(t *testing.T) {
	skipSlowJavaTool(t)
	ngtest.Need(t, "checkstyle")
	w := servedJavaWorld(t)
	words := []string{"checkstyle", "-c", "/sun_checks.xml", "Hello.java"}
	w.Write("Hello.java", helloJava)
	w.prime(words...)
	ngtest.Contains(t, w.warmAsBare("", words...).Stdout, "FinalParameters")
	w.Write("other/Hello.java", "class Hello {\n\tint tabbed;\n}\n")
	ngtest.Contains(t, w.In("other").warmAsBare("", words...).Stdout, "other/Hello.java:2:1", "FileTabCharacter")
	w.Write("Hello.java", "class {")
	ngtest.Contains(t, w.warmAsBare("", words...).Stderr, "CheckstyleException")
}

func TestJavaClojure(t *testing.T) {
	skipSlowJavaTool(t)
	ngtest.Need(t, "clojure")
	// Unless told otherwise, it names a temporary file in each report of an error.
	w := servedJavaWorld(t).In(".", "JAVA_TOOL_OPTIONS=-Dclojure.main.report=none")
	w.prime("clojure", "-e", "1")
	w.Write("other/name", "second")
	w.Write("other/show.clj", `(println (slurp "name") (System/getenv "WHO") *command-line-args*)`)
	ngtest.Equal(t, w.In("other", "WHO=me").warmAsBare("", "clojure", "show.clj", "a").Stdout, "second me (a)\n")
	w.Write("other/show.clj", `(println "edited") (/ 1 0)`)
	failed := w.In("other").warmAsBare("", "clojure", "show.clj")
	ngtest.Equal(t, ngtest.Result{Stdout: failed.Stdout, Code: failed.Code}, ngtest.Result{Stdout: "edited\n", Code: 1})
	ngtest.Equal(t, w.warmAsBare("", "clojure", "-e", `(try (System/exit 4) (finally (spit "mark" "")))`).Code, 4)
	w.untouched("System/exit")

	// Each of these leaves Clojure's own static fields unfit for another call.
	for script, want := range map[string]string{"(println (read-line))": "one\n", "(println @(future 1)) (shutdown-agents)": "1\n"} {
		for range 2 {
			ngtest.Equal(t, w.Feed(javaInput, "ng", "clojure", "-e", script).Stdout, want)
		}
	}
}
