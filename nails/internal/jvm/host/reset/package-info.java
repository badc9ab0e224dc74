/**
 * The usual state policy: each call finds static state as a new JVM would have it. The package guards resets the
 * tool's classes. This one resets what a call leaves in the JDK and in native libraries, or spoils the worker where it
 * cannot. Start at ResettingPolicy.
 *
 * <p>Each call finds these as in a new JVM: system properties, the standard streams, the default locale, time zone, charset
 * and uncaught-exception handler; shutdown hooks, deleteOnExit, finalisers, file locks, signal handlers and the security
 * manager; logging, preferences, JDBC drivers, security providers, MBeans, ImageIO's plug-ins and URL handlers; the
 * defaults for authentication, proxies, cookies and TLS; thread groups, the numbers in thread names, time-zone providers,
 * logger finders, the addresses of host names and the indexes of archives.
 *
 * <p>Besides what JdkStatics finds, a call spoils the worker if the JDK has started a thread for its own use, which it
 * would miss; if it exits inside one of the JDK's static initialisers, or makes the main thread group a daemon; and if it
 * gives System.setProperties a subclass of Properties, or a table from which the JDK then keeps a value.
 */
package nailgun.host.reset;
