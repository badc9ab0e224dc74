/**
 * The program inside a Java worker. It runs a tool's main method again and again, in a JVM whose class path and options
 * are the tool's own. Between calls it makes the process as a new one would be, or tells the server why it cannot: the
 * worker is then spoiled, and is replaced. Start reading at Host, which puts the parts together, and go on to call.Runner.
 *
 * <p>A package uses only packages that stand before it here, and no classes form a cycle:
 * sys, wire, classes, process, ending, guards, reuse, call, reset, keep, stock.
 *
 * <p>The host is on the boot class path, where any tool could link to its public classes. So the server compiles all
 * these packages as one, and leaves only the classes public that code outside the host must call. No two classes may
 * therefore have the same simple name.
 *
 * <p>It needs a 64-bit HotSpot JVM on Linux, of release 17 or later. A first call waits for the host to start, so
 * that path avoids lambdas, streams, reflective calls and format strings.
 */
package nailgun.host;
