package jvm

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
	modeClass  = "class"  // the target is a class with a main method
	modeJar    = "jar"    // the target is a jar whose manifest names that class
	modeModule = "module" // the target is a module, and perhaps a slash and a class
	modeNails  = "nails"  // each call names a class
)

// A command is the command line of java or of another of the JDK's launchers, taken apart as that would.
type command struct {
	// options are those of the JVM, except the ones that the next fields hold.
	options []string
	// classPath has its wildcards expanded. An empty entry is the working directory.
	classPath []string
	// modulePath and bootPath have the entries of --module-path and -Xbootclasspath/a.
	modulePath, bootPath []string
	mode, target         string
	args                 []string
	// properties are those that the launcher derives from the command line, as name=value.
	properties []string
	// tool names the JDK's own tool that the command runs, if it does.
	tool string
	// shared says that calls which name a class go to one worker, even while it has others.
	shared bool
}

// A javaLine is the command line of java while it is being read.
type javaLine struct {
	command
	program process.Program
	words   []string
	// expanded counts the first words, which came from a file and so name no further file.
	expanded int
	// path is the class path, if the command or CLASSPATH gives one.
	path   *string
	source bool
}

// parseJava takes a java command line apart, or says why it must run cold.
func parseJava(program process.Program, j jdk) (command, error) {
	if err := checkEnvironment(program, "JDK_JAVA_OPTIONS"); err != nil {
		return command{}, err
	}
	l := &javaLine{command: command{mode: modeClass}, program: program, words: program.Args[1:]}
	if hasClassPathVariable(program) {
		l.path = new(program.Getenv("CLASSPATH"))
	}
	for l.target == "" {
		word, err := l.next()
		switch {
		case err != nil:
		case word == "":
			err = errors.New("the command names no class or jar")
		case strings.HasPrefix(word, "-"):
			err = l.readOption(word)
		default:
			l.target = word
		}
		if err != nil {
			return command{}, err
		}
	}
	l.args = l.words
	return l.finish(j)
}

// next returns the next word, with "@file" replaced by the words in that file, or "" at the end.
func (l *javaLine) next() (string, error) {
	for len(l.words) > 0 {
		word := l.words[0]
		l.words = l.words[1:]
		if l.expanded--; l.expanded >= 0 || !strings.HasPrefix(word, "@") || word == "@" {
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
		l.mode = modeJar
	case isClassPath(name):
		l.path = &value
	case name == "-p" || name == "--module-path":
		l.modulePath = strings.Split(value, ":")
	case (name == "-m" || name == "--module") && l.mode == modeClass:
		l.mode, l.target = modeModule, value
	case name == "--source":
		l.source, l.options = true, append(l.options, "-Djdk.internal.javac.source="+value)
	case isBootPath:
		l.bootPath = append(l.bootPath, strings.Split(bootPath, ":")...)
	case !isQuiet(option):
		return errOption(option)
	default:
		l.options = append(l.options, option)
	}
	return nil
}

// finish works out the class path and the properties.
func (l *javaLine) finish(j jdk) (command, error) {
	switch {
	case l.mode == modeJar && strings.ContainsAny(l.target, ":*"):
		return command{}, errors.New("the jar's name holds a colon or a star")
	case l.source && l.mode != modeClass:
		return command{}, errOption("--source")
	case l.mode == modeJar:
		l.path = &l.target
	case l.mode == modeModule:
		module, _, _ := strings.Cut(l.target, "/")
		l.options = append(l.options, "-Djdk.module.main="+module)
	case l.source || strings.HasSuffix(l.target, ".java"):
		if err := l.launchSource(j); err != nil {
			return command{}, err
		}
	}
	var classPath string
	if l.path == nil && (l.mode != modeModule || l.tool != "") {
		classPath = "."
	} else if l.path != nil {
		var err error
		if classPath, err = expandWildcards(l.program, *l.path); err != nil {
			return command{}, err
		}
	}
	// With a main module, an empty class path is not the working directory.
	if classPath != "" || l.mode != modeModule || l.tool != "" {
		l.classPath = strings.Split(classPath, ":")
	}
	l.properties = launcherProperties(classPath, slices.Concat([]string{l.target}, l.args))
	if l.modulePath != nil {
		l.properties = append(l.properties, "jdk.module.path="+strings.Join(l.modulePath, ":"))
	}
	return l.command, nil
}

// launchSource makes of "java Foo.java" the command that compiles and runs the file.
func (l *javaLine) launchSource(j jdk) error {
	if _, err := os.Stat(l.program.Abs(l.target)); err != nil && !l.source || l.program.Sandbox != nil {
		return errors.New("the launcher's source file is absent, or may lie outside the grants")
	}
	class := "Main"
	if j.release() >= 22 {
		class = "SourceLauncher"
	}
	if j.release() >= 23 {
		l.options = append(l.options, "-Dsun.java.launcher.mode=source")
	}
	l.options = append(l.options, "--add-modules=ALL-DEFAULT")
	l.args = slices.Concat([]string{l.target}, l.args)
	l.mode, l.target, l.tool = modeModule, "jdk.compiler/com.sun.tools.javac.launcher."+class, "source launcher"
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
