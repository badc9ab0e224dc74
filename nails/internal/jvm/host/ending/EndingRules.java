package nailgun.host.ending;

import java.util.concurrent.ThreadPoolExecutor;

/** The decisions about a call's threads and hooks that depend on which static state outlives the call. */
public interface EndingRules {
    /** Tells whether a stack is inside a static initialiser that the JVM runs. If that fails, its class is lost for good. */
    boolean isInJvmInitialiser(StackTraceElement[] stack);

    /** Tells whether the code on a stack runs for a static initialiser that no later call will run. */
    boolean isInOneTimeInitialiser(StackTraceElement[] stack);

    /** Tells whether a shutdown hook waits for the end of the worker, and not for that of the call which added it. */
    boolean outlivesCalls(Thread hook);

    /** Returns why a hook that outlives calls has to run now, which spoils the worker, or null. */
    String whyHookMustRun(Thread hook);

    /** Returns the origin of a thread that the code on this stack is making. */
    Origin originOf(StackTraceElement[] stack);

    /** Tells whether a daemon in the system thread group is one of the JDK's services, which outlive calls. */
    boolean isService(Origin origin);

    /** Tells whether a thread that the tool has made may outlive the call. */
    boolean mayStay(Thread thread, Origin origin);

    /** Returns for how long the thread that called exit is left to unwind by itself. */
    long graceMillis();

    /** Readies a pool for its idle threads to time out. Returns false if they must be stopped like any other thread. */
    boolean prepareForTimeOut(ThreadPoolExecutor pool);

    /** Names what a later call could miss, now that a thread is to be ended. */
    void accountFor(Thread thread, Origin origin, Leftovers leftovers);

    /** Names what a suspended thread will leave broken when an error is thrown into it. */
    void accountForStop(Thread thread, Leftovers leftovers);
}
