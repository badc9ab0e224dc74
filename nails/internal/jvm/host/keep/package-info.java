/**
 * The state policy for keep_state and for stock nails: static fields live on from call to call, and no class is
 * rewritten. It spoils the worker when a call leaves state that is known to break the next. Start at KeepingPolicy.
 *
 * <p>The JDK's settings and registrations stay too, as do the system properties that a static initialiser sets. The worker
 * is spoiled by state that is known to break the next call:
 * <ul>
 * <li>a reader of stdin that has been used, or a closed stdout, in a static field;
 * <li>a thread, socket, lock, writable file, or a pool that is shut down or has tasks, if the tool still refers to it;
 * <li>a static initialiser that failed, exited or added a shutdown hook;
 * <li>a signal handler, security manager, URL handler factory, logging handler, MBean or zip file system.
 * </ul>
 */
package nailgun.host.keep;
