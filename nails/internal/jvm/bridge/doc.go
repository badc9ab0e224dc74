// Package bridge writes the shared library through which the Java host calls C. The JDK's own way to do that differs in
// every release from 17 to 22, and takes longer to start than the JVM; and users may have no C compiler. So the library is
// laid out here, from five routines that Go's assembler has compiled, and a seccomp filter. Start at [Library].
package bridge
