package nailgun.host.ending;

import nailgun.host.sys.Fence;
import nailgun.host.sys.Freezer;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Stacks;
import nailgun.host.sys.Stopwatch;
import nailgun.host.sys.Threads;

/** Takes over the ways in which a JVM ends, so that they end only the current call. A worker has one. */
public final class Ending {
    public final Hooks hooks;
    public final CallThreads threads;

    private final EndingRules rules;
    private final CallShutdown shutdown;
    private final Fence fence;
    private final Freezer freezer;

    /** The class file is that of java.lang.Runtime, as Pack has changed it. */
    public Ending(EndingRules rules, Exits exits, Fence fence, Freezer freezer, byte[] runtimeClass) {
        Methods.initialiseAll(Leftovers.class, Origin.class, Pools.class, Stacks.class, Stopwatch.class, Strays.class,
            Threads.class, VirtualThreads.class);
        this.rules = rules;
        this.fence = fence;
        this.freezer = freezer;
        hooks = new Hooks(exits, rules);
        threads = new CallThreads(rules);
        shutdown = new CallShutdown(exits, hooks, rules, fence);
        RuntimeCalls.install(shutdown, hooks, runtimeClass);
    }

    /** Runs the hooks of a call whose last non-daemon thread has ended, and ends the call. */
    public void endWithoutExit(Exit exit, int status) {
        shutdown.endWithoutExit(exit, status);
    }

    /** Suspends the threads that a call has left. */
    public Strays freeze(Exit exit) {
        return new Strays(exit, threads, rules, fence, freezer);
    }

    /** Ends the JVM itself, and runs the hooks that have outlived calls. */
    public void exitJvm() {
        CallShutdown.exitJvm(0);
    }
}
