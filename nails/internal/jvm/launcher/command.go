// Package launcher reads the command lines of java and of the JDK's other launchers, as those would read them. A worker
// is started without the caller's launcher, so what that does before the JVM starts has to be done here: argument files,
// wildcards, and the properties that come from the command line. Whatever is not known to be the same for many calls as for
// one is an error, and the call then runs cold. Start at [Of] and [ParseJava].
package launcher

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"nailgun/nails/internal/process"
)

// The ways in which the host finds the tool.
const (
	ModeClass  = "class"  // the target is a class with a main method
	ModeJar    = "jar"    // the target is a jar whose manifest names that class
	ModeModule = "module" // the target is a module, and perhaps a slash and a class
	ModeNails  = "nails"  // each call names a class
)

// A Command is the command line of java or of another of the JDK's launchers, taken apart as that would.
type Command struct {
	// Options are those of the JVM, except the ones that the next fields describe.
	Options []string
	// ClassPath has its wildcards expanded. An empty entry is the working directory.
	ClassPath []string
	// ModulePath and BootPath have the entries of --module-path and -Xbootclasspath/a.
	ModulePath, BootPath []string
	Mode, Target         string
	Args                 []string
	// Properties are those that the launcher derives from the command line, as name=value.
	Properties []string
	// Tool names the JDK's own tool that the command runs, if it does.
	Tool string
	// Shared says that calls which name a class go to one worker, even while it has other calls.
	Shared bool
}

// A javaLine is the command line of java while it is being read.
type javaLine struct {
	Command
	program process.Program
	words   []string
	// expanded counts the first words, which came from a file and so name no further file.
	expanded int
	// path is the class path, if the command or CLASSPATH gives one.
	path   *string
	source bool
}

// ParseJava takes a java command line apart, or says why it must run cold.
func ParseJava(program process.Program, j JDK) (Command, error) {
	if err := checkEnvironment(program, "JDK_JAVA_OPTIONS"); err != nil {
		return Command{}, err
	}
	l := &javaLine{Command: Command{Mode: ModeClass}, program: program, words: program.Args[1:]}
	if hasClassPathVariable(program) {
		l.path = new(program.Getenv("CLASSPATH"))
	}
	for l.Target == "" {
		word, err := l.next()
		switch {
		case err != nil:
		case word == "":
			err = errors.New("the command names no class or jar")
		case strings.HasPrefix(word, "-"):
			err = l.readOption(word)
		default:
			l.Target = word
		}
		if err != nil {
			return Command{}, err
		}
	}
	l.Args = l.words
	return l.finish(j)
}

// ParseClass returns the command for a call that names a class. Its program is "java -cp PATH CLASS ARGUMENT...".
func ParseClass(program process.Program, shared bool) (Command, error) {
	classPath, err := expandWildcards(program, program.Args[2])
	if err == nil {
		err = checkEnvironment(program, "JDK_JAVA_OPTIONS")
	}
	return Command{
		Mode: ModeNails, ClassPath: strings.Split(classPath, ":"), Target: program.Args[3], Args: program.Args[4:],
		Properties: launcherProperties(classPath, program.Args[3:]), Shared: shared,
	}, err
}

// next returns the next word, with "@file" replaced by the words in that file, or "" at the end.
func (l *javaLine) next() (string, error) {
	for len(l.words) > 0 {
		word := l.words[0]
		l.words = l.words[1:]
		l.expanded--
		if l.expanded >= 0 || !strings.HasPrefix(word, "@") || word == "@" {
			return word, nil
		}
		if strings.HasPrefix(word, "@@") {
			return word[1:], nil
		}
		words, err := readArgumentFile(l.program, word[1:])
		if err != nil {
			return "", err
		}
		l.words, l.expanded = slices.Concat(words, l.words), len(words)
	}
	return "", nil
}

func (l *javaLine) readOption(option string) error {
	name, value, joined := strings.Cut(option, "=")
	if takesValue(option) {
		if len(l.words) == 0 || l.words[0] == "" && !isClassPath(option) || strings.HasPrefix(l.words[0], "-") || strings.HasPrefix(l.words[0], "@") {
			return fmt.Errorf("the option %q has no plain value", option)
		}
		value, _ = l.next()
		option = name + "=" + value
	} else if joined && takesValue(name) && (value == "" || !strings.HasPrefix(name, "--")) {
		return errOption(option)
	}
	switch bootPath, isBootPath := strings.CutPrefix(option, "-Xbootclasspath/a:"); {
	case option == "-jar":
		l.Mode = ModeJar
	case isClassPath(name):
		l.path = &value
	case name == "-p" || name == "--module-path":
		l.ModulePath = strings.Split(value, ":")
	case (name == "-m" || name == "--module") && l.Mode == ModeClass:
		l.Mode, l.Target = ModeModule, value
	case name == "--source":
		l.source, l.Options = true, append(l.Options, "-Djdk.internal.javac.source="+value)
	case isBootPath:
		l.BootPath = append(l.BootPath, strings.Split(bootPath, ":")...)
	case !isQuiet(option):
		return errOption(option)
	default:
		l.Options = append(l.Options, option)
	}
	return nil
}

// finish works out the class path and the properties.
func (l *javaLine) finish(j JDK) (Command, error) {
	switch {
	case l.Mode == ModeJar && strings.ContainsAny(l.Target, ":*"):
		return Command{}, errors.New("the jar's name holds a colon or a star")
	case l.source && l.Mode != ModeClass:
		return Command{}, errOption("--source")
	case l.Mode == ModeJar:
		l.path = &l.Target
	case l.Mode == ModeModule:
		module, _, _ := strings.Cut(l.Target, "/")
		l.Options = append(l.Options, "-Djdk.module.main="+module)
	case l.source || strings.HasSuffix(l.Target, ".java"):
		if err := l.launchSource(j); err != nil {
			return Command{}, err
		}
	}
	var classPath string
	if l.path == nil && (l.Mode != ModeModule || l.Tool != "") {
		classPath = "."
	} else if l.path != nil {
		var err error
		if classPath, err = expandWildcards(l.program, *l.path); err != nil {
			return Command{}, err
		}
	}
	// With a main module, an empty class path is not the working directory.
	if classPath != "" || l.Mode != ModeModule || l.Tool != "" {
		l.ClassPath = strings.Split(classPath, ":")
	}
	l.Properties = launcherProperties(classPath, slices.Concat([]string{l.Target}, l.Args))
	if l.ModulePath != nil {
		l.Properties = append(l.Properties, "jdk.module.path="+strings.Join(l.ModulePath, ":"))
	}
	return l.Command, nil
}

// launchSource makes of "java Foo.java" the command that compiles and runs the file.
func (l *javaLine) launchSource(j JDK) error {
	if _, err := os.Stat(l.program.Abs(l.Target)); err != nil && !l.source || l.program.Sandbox != nil {
		return errors.New("the launcher's source file is absent, or may lie outside the grants")
	}
	class := "Main"
	if j.Release() >= 22 {
		class = "SourceLauncher"
	}
	if j.Release() >= 23 {
		l.Options = append(l.Options, "-Dsun.java.launcher.mode=source")
	}
	l.Options = append(l.Options, "--add-modules=ALL-DEFAULT")
	l.Args = slices.Concat([]string{l.Target}, l.Args)
	l.Mode, l.Target, l.Tool = ModeModule, "jdk.compiler/com.sun.tools.javac.launcher."+class, "source launcher"
	return nil
}

// launcherProperties returns the properties of a command whose words begin with the class or jar.
func launcherProperties(classPath string, words []string) []string {
	return []string{"java.class.path=" + classPath, "sun.java.command=" + strings.Join(words, " ")}
}

// hasClassPathVariable tells an empty CLASSPATH from none, as the launcher does.
func hasClassPathVariable(program process.Program) bool {
	return slices.ContainsFunc(program.Env, func(entry string) bool { return strings.HasPrefix(entry, "CLASSPATH=") })
}

func isClassPath(option string) bool {
	return option == "-cp" || option == "-classpath" || option == "--class-path"
}
