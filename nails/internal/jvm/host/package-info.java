/**
 * The program inside a Java worker. It runs one call at a time in a JVM whose class path and options are the
 * tool's own, and between calls it puts the process back as a new one would be, or says why it cannot.
 *
 * <p>It is loaded from the boot class path of a 64-bit HotSpot JVM on Linux, release 17 or later. A first call
 * waits for it to start, so that path avoids lambdas, streams, reflective calls and format strings.
 */
package nailgun.host;
