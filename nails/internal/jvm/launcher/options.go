package launcher

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
)

// The lists of words in this file are constants, which cost a start of ng nothing.
const (
	// valued options take a value, as the next argument or after "=".
	valued = "--add-opens --add-exports --add-reads --add-modules --enable-native-access --limit-modules"
	// quiet options set the JVM up without a word, and leave nothing to do when it exits. A star stands for any ending.
	quiet = "-D* -XX:* -Xmx* -Xms* -Xmn* -Xss* -ea -ea:* -da -da:* -esa -dsa -enableassertions* -disableassertions* " +
		"-enablesystemassertions -disablesystemassertions -server -client -Xint -Xmixed -Xbatch -Xshare:auto -Xshare:off " +
		"-Xshare:on -Xverify:* -noverify --enable-preview --sun-misc-unsafe-memory-access=* --illegal-access=*"
	// loudProperties change how the JVM starts.
	loudProperties = "-Djava.class.path* -Djava.system.class.loader* -Duser.dir* -Djava.home* -Dcom.sun.management* " +
		"-Dsun.java.* -Dsun.jnu.encoding* -Djdk.module.* -Djava.security.debug* -Djava.nio.file.spi.*"
	// jdkProperties may be read by the JDK as it starts, or by its native code, where the host does not see it.
	jdkProperties = "-Djava.* -Djavax.* -Djdk.* -Dsun.* -Dcom.sun.* -Dcom.oracle.* -Duser.* -Dos.* -Dfile.* -Dline.* -Dpath.* " +
		"-Dnative.* -Dstdin.* -Dstdout.* -Dstderr.* -Dhttp.* -Dhttps.* -Dftp.* -Dsocks* -Dawt.* -Dswing.* -Dstackwalk.* -Djvmci.* -Dgraal.*"
	// loudFlags are parts of the names of -XX flags that print, write or read files, or serve another process.
	loudFlags = "Print Log Trace Verbose Dump Record Archive AOT Flags File Command OnError Start Pause Check Native"
)

func takesValue(option string) bool {
	return isClassPath(option) || warm.Matches(valued, option) || warm.Matches("-p --module-path -m --module --source", option)
}

// isQuiet reports whether a JVM option has the same effect on each of many calls as on a single run.
func isQuiet(option string) bool {
	name, value, hasValue := strings.Cut(option, "=")
	switch {
	case name == "-Djava.security.manager":
		return value == "allow" || value == "disallow"
	case strings.HasPrefix(name, "-XX:"):
		// A dump is written only as the worker dies of the same cause.
		return strings.Contains(name, "HeapDump") && !strings.Contains(name, "GC") ||
			!slices.ContainsFunc(strings.Fields(loudFlags), func(part string) bool { return strings.Contains(name, part) })
	default:
		return hasValue && warm.Matches(valued, name) || warm.Matches(quiet, option) && !warm.Matches(loudProperties, option)
	}
}

// IsToolsProperty reports whether an option, up to its "=", defines a system property that is not the JDK's.
func IsToolsProperty(name string) bool {
	return len(name) > len("-D") && strings.HasPrefix(name, "-D") && !warm.Matches(jdkProperties, name)
}

// errOption names an option without its value, which may be a secret.
func errOption(option string) error {
	name, _, _ := strings.Cut(option, "=")
	return fmt.Errorf("the option %.60q needs a JVM of its own", name)
}

// checkEnvironment looks at the variables that add options, and at those named.
func checkEnvironment(program process.Program, more ...string) error {
	for _, name := range append(more, "JAVA_TOOL_OPTIONS", "_JAVA_OPTIONS") {
		for option := range strings.FieldsSeq(program.Getenv(name)) {
			if !isQuiet(option) || strings.ContainsAny(option, `"'`) {
				return fmt.Errorf("in %s, %w", name, errOption(option))
			}
		}
	}
	if program.Getenv("_JAVA_LAUNCHER_DEBUG") != "" {
		return errors.New("_JAVA_LAUNCHER_DEBUG is set")
	}
	return nil
}
