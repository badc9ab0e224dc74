package launcher

import (
	"slices"
	"strings"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
)

// mainOfTool returns the module and class that one of the JDK's launchers runs, or "" if it is not one that runs warm.
// The JDK offers most of them for repeated use, through ToolProvider. The host resets the classes of the others.
func mainOfTool(name string) string {
	switch name {
	case "jar":
		return "jdk.jartool/sun.tools.jar.Main"
	case "jarsigner":
		return "jdk.jartool/sun.security.tools.jarsigner.Main"
	case "javac":
		return "jdk.compiler/com.sun.tools.javac.Main"
	case "javadoc":
		return "jdk.javadoc/jdk.javadoc.internal.tool.Main"
	case "javap":
		return "jdk.jdeps/com.sun.tools.javap.Main"
	case "jdeps":
		return "jdk.jdeps/com.sun.tools.jdeps.Main"
	case "jmod":
		return "jdk.jlink/jdk.tools.jmod.Main"
	case "keytool":
		return "java.base/sun.security.tools.keytool.Main"
	default:
		return ""
	}
}

// CanRunWarm reports whether a file's base name is that of a launcher that can run warm.
func CanRunWarm(name string) bool { return name == "java" || mainOfTool(name) != "" }

// ParseTool makes of the command line of one of the JDK's tools the java command that its launcher would run.
func ParseTool(program process.Program, j JDK, tool string) (c Command, err error) {
	if err := checkEnvironment(program); err != nil {
		return c, err
	}
	c = Command{Mode: ModeModule, Target: mainOfTool(tool), Tool: tool}
	module, _, _ := strings.Cut(c.Target, "/")
	c.Options = []string{"-Xms8m", "-Djdk.module.main=" + module}
	if warm.Matches("javac javadoc jmod", tool) {
		c.Options = append(c.Options, "--add-modules=ALL-DEFAULT")
	}
	expands := warm.Matches("javac javadoc javap jdeps jmod", tool)
	for i := 1; i < len(program.Args) && err == nil; i++ {
		switch arg := program.Args[i]; {
		case strings.HasPrefix(arg, "-J") && isQuiet(arg[2:]):
			c.Options = append(c.Options, arg[2:])
		case strings.HasPrefix(arg, "-J"):
			err = errOption(arg)
		case expands && strings.HasPrefix(arg, "--class-path="):
			arg, err = expandWildcards(program, arg[len("--class-path="):])
			c.Args = append(c.Args, "--class-path="+arg)
		case expands && isClassPath(program.Args[i-1]) && i > 1:
			arg, err = expandWildcards(program, arg)
			c.Args = append(c.Args, arg)
		default:
			c.Args = append(c.Args, arg)
		}
	}
	c.Properties = append(launcherProperties("", slices.Concat([]string{c.Target}, c.Args)), "application.home="+j.Home)
	if err == nil && hasClassPathVariable(program) {
		var classPath string
		classPath, err = expandWildcards(program, program.Getenv("CLASSPATH"))
		c.Properties = append(c.Properties, "env.class.path="+classPath)
	}
	return c, err
}
