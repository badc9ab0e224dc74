package jvm

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"nailgun/nails/internal/process"
)

// The ways in which the host finds the tool.
const (
	modeClass = "class" // the target is a class with a main method
	modeJar   = "jar"   // the target is a jar whose manifest names that class
	modeNails = "nails" // each call names a class
)

// A command is a java or javac command line, taken apart as the launcher would.
type command struct {
	// options are those of the JVM.
	options []string
	// classPath has its wildcards expanded. An empty entry is the working directory.
	classPath    []string
	mode, target string
	args         []string
	// properties are those that the launcher derives from the command line, as name=value.
	properties []string
}

// parseJava takes a java command line apart, or says why it must run cold.
func parseJava(program process.Program) (c command, err error) {
	if err := checkEnvironment(program, "JDK_JAVA_OPTIONS"); err != nil {
		return c, err
	}
	args, classPath := program.Args[1:], "."
	if hasClassPathVariable(program) {
		classPath = program.Getenv("CLASSPATH")
	}
	c.mode = modeClass
	for len(args) > 0 && strings.HasPrefix(args[0], "-") {
		option := args[0]
		args = args[1:]
		if takesValue(option) {
			if len(args) == 0 || args[0] == "" && !isClassPath(option) || strings.HasPrefix(args[0], "-") || strings.HasPrefix(args[0], "@") {
				return c, fmt.Errorf("the option %q has no plain value", option)
			}
			option, args = option+"="+args[0], args[1:]
		} else if name, _, _ := strings.Cut(option, "="); name == "-cp" || name == "-classpath" {
			return c, errOption(option)
		}
		switch name, value, _ := strings.Cut(option, "="); {
		case option == "-jar":
			c.mode = modeJar
		case isClassPath(name) && option != "--class-path=":
			classPath = value
		case !isQuiet(option):
			return c, errOption(option)
		default:
			c.options = append(c.options, option)
		}
	}
	switch {
	case len(args) == 0 || args[0] == "":
		return c, errors.New("the command names no class or jar")
	case strings.HasPrefix(args[0], "@"):
		return c, errors.New("the launcher's options are in a file")
	case c.mode == modeClass && strings.HasSuffix(args[0], ".java"):
		return c, errors.New("the launcher compiles a source file")
	case c.mode == modeJar && strings.ContainsAny(args[0], ":*"):
		return c, errors.New("the jar's name holds a colon or a star")
	case c.mode == modeJar:
		classPath = args[0]
	}
	if classPath, err = expandWildcards(program, classPath); err != nil {
		return c, err
	}
	c.classPath, c.target, c.args = strings.Split(classPath, ":"), args[0], args[1:]
	c.properties = launcherProperties(classPath, args)
	return c, nil
}

// launcherProperties returns the properties of a command whose words begin with the class or jar.
func launcherProperties(classPath string, words []string) []string {
	return []string{"java.class.path=" + classPath, "sun.java.command=" + strings.Join(words, " ")}
}

// parseJavac makes of a javac command line the java command that its launcher would run.
func parseJavac(program process.Program, j jdk) (c command, err error) {
	const module, class = "jdk.compiler", "com.sun.tools.javac.Main"
	if err := checkEnvironment(program); err != nil {
		return c, err
	}
	c = command{mode: modeClass, target: class, classPath: []string{noClassPath}}
	for i := 1; i < len(program.Args) && err == nil; i++ {
		switch arg := program.Args[i]; {
		case strings.HasPrefix(arg, "-J") && isQuiet(arg[2:]):
			c.options = append(c.options, arg[2:])
		case strings.HasPrefix(arg, "-J"):
			err = errOption(arg)
		case strings.HasPrefix(arg, "--class-path="):
			arg, err = expandWildcards(program, arg[len("--class-path="):])
			c.args = append(c.args, "--class-path="+arg)
		case isClassPath(program.Args[i-1]) && i > 1:
			arg, err = expandWildcards(program, arg)
			c.args = append(c.args, arg)
		default:
			c.args = append(c.args, arg)
		}
	}
	c.properties = append(launcherProperties("", slices.Concat([]string{module + "/" + class}, c.args)),
		"application.home="+j.home, "jdk.module.main="+module)
	if err == nil && hasClassPathVariable(program) {
		var classPath string
		classPath, err = expandWildcards(program, program.Getenv("CLASSPATH"))
		c.properties = append(c.properties, "env.class.path="+classPath)
	}
	return c, err
}

// hasClassPathVariable tells an empty CLASSPATH from none, as the launcher does.
func hasClassPathVariable(program process.Program) bool {
	return slices.ContainsFunc(program.Env, func(entry string) bool { return strings.HasPrefix(entry, "CLASSPATH=") })
}

// noClassPath is an entry that cannot exist. Without any, the JVM would take the working directory.
const noClassPath = "/dev/null/none"

func isClassPath(option string) bool {
	return option == "-cp" || option == "-classpath" || option == "--class-path"
}
