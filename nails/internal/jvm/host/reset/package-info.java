/**
 * The usual state policy: each call finds static state as a new JVM would have it. The package guards resets the
 * tool's classes. This one resets what a call leaves in the JDK and in native libraries, or spoils the worker where it
 * cannot. Start at ResettingPolicy.
 */
package nailgun.host.reset;
