package launcher

import (
	"slices"
	"strings"
	"testing"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
)

// programOf makes a program of arguments that are separated by NUL, in a directory that does not exist.
func programOf(args string, env ...string) process.Program {
	return process.Program{Args: strings.Split("java\x00"+args, "\x00"), Env: env, Dir: "/dev/null/none"}
}

func TestParseJava(t *testing.T) {
	for line, want := range map[string]string{
		"Main":                             "|.|class|Main|",
		"-cp a:b -ea Main -cp c":           "-ea|a b|class|Main|-cp c",
		"-cp a --class-path=b a.Main @x":   "|b|class|a.Main|@x",
		"-cp a -jar -Dx=1 app.jar -jar":    "-Dx=1|app.jar|jar|app.jar|-jar",
		"-p mods -m m/c -ea":               "-Djdk.module.main=m||module|m/c|-ea",
		"--source 17 script a":             "-Djdk.internal.javac.source=17 --add-modules=ALL-DEFAULT|.|module|jdk.compiler/com.sun.tools.javac.launcher.Main|script a",
		"--add-opens m/p=ALL-UNNAMED Main": "--add-opens=m/p=ALL-UNNAMED|.|class|Main|",

		"-Djava.security.manager=disallow -XX:+HeapDumpOnOutOfMemoryError M": "-Djava.security.manager=disallow -XX:+HeapDumpOnOutOfMemoryError|.|class|M|",
	} {
		c, err := ParseJava(programOf(strings.ReplaceAll(line, " ", "\x00")), JDK{})
		got := strings.Join([]string{strings.Join(c.Options, " "), strings.Join(c.ClassPath, " "), c.Mode, c.Target, strings.Join(c.Args, " ")}, "|")
		if err != nil || got != want {
			t.Errorf("%s: got %q, %v; want %q", line, got, err, want)
		}
	}
}

func TestParseJavaDeclines(t *testing.T) {
	for line := range strings.SplitSeq("-cp|-cp a|-cp=a M|-cp @file M|-cp -ea M|--class-path= M|-jar|-jar a:b.jar|@file|M.java|-m|-m=m/c|"+
		"-p=mods M|--source 17 -jar a|-javaagent:a.jar M|-agentlib:jdwp=secret M|-verbose:gc M|-Xlog:gc M|-XX:Flags=f M|-showversion M|"+
		"-XX:+HeapDumpAfterFullGC M|-Djava.security.manager M|-Djava.class.path=secret M|-Xbootclasspath/p:x M|--add-opens", "|") {
		if _, err := ParseJava(programOf(strings.ReplaceAll(line, " ", "\x00")), JDK{}); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v", line, err)
		}
	}
}

// FuzzJavaCommandLine checks that nothing of a command line is lost or invented, and that a worker gets no loud option.
func FuzzJavaCommandLine(f *testing.F) {
	for _, line := range []string{"-cp a:lib/* -Dx=1 Main a", "-jar app.jar -J-ea", "--add-opens a=b --class-path=c M", "-J-Xmx1g -cp * A.java"} {
		f.Add(strings.ReplaceAll(line, " ", "\x00"), "-Xss1m")
	}
	f.Fuzz(func(t *testing.T, args, variable string) {
		program := programOf(args, "JAVA_TOOL_OPTIONS="+variable, "CLASSPATH="+variable)
		if c, err := ParseJava(program, JDK{}); err == nil && c.Mode != ModeModule && !strings.Contains(args, "@") {
			tail := append([]string{c.Target}, c.Args...)
			if !slices.Equal(tail, program.Args[len(program.Args)-len(tail):]) || c.Target == "" || strings.ContainsAny(c.Target[:1], "-@") {
				t.Fatalf("%q became %+v", program.Args, c)
			}
			checkOptions(t, c)
			// The same command in its plainest form must mean the same.
			plain := slices.Concat(c.Options, []string{"-jar"}, tail)
			if c.Mode == ModeClass {
				plain = slices.Concat(c.Options, tail)
			}
			again, err := ParseJava(programOf(strings.Join(plain, "\x00"), "CLASSPATH="+strings.Join(c.ClassPath, ":")), JDK{})
			if err != nil || !slices.Equal(again.Options, c.Options) || !slices.Equal(again.Properties, c.Properties[:2]) {
				t.Fatalf("%+v became %+v, %v", c, again, err)
			}
		}
		if c, err := ParseTool(program, JDK{}, "jar"); err == nil {
			if len(c.Options)-2+len(c.Args) != len(program.Args)-1 {
				t.Fatalf("%q became %+v", program.Args, c)
			}
			checkOptions(t, c)
		}
	})
}

func checkOptions(t *testing.T, c Command) {
	t.Helper()
	for _, option := range c.Options {
		if !strings.HasPrefix(option, "-") || takesValue(option) || warm.Matches("-agent* -javaagent* -verbose* -Xlog* -jar -m -p", option) {
			t.Fatalf("a worker would get the option %q", option)
		}
	}
}

func TestSplitArguments(t *testing.T) {
	for text, want := range map[string]string{
		" a\tb\r\n# c\nd": "a|b|d", `a"b c"'d"' e\f`: `ab cd"|e\f`, `"a\tb\\\"\x"`: "a\tb\\\"x", "\"a\\\n \n b\"": "ab", "#": "",
		"a#b": "refused", "\"a\nb\"": "refused", "'a": "refused", `""`: "refused", "a\x00": "refused",
	} {
		words, ok := splitArguments(text)
		if got := strings.Join(words, "|"); ok && got != want || !ok && want != "refused" {
			t.Errorf("%q: got %q, %t; want %q", text, got, ok, want)
		}
	}
}
