/**
 * Ends a call as a JVM would end, while the JVM lives on: it catches exit and halt, runs the shutdown hooks, and gets rid
 * of the threads that remain. Start at Ending, then read CallShutdown and Strays.
 */
package nailgun.host.ending;
