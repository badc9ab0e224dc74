package nailgun.host.keep;

import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.locks.LockSupport;
import nailgun.host.ending.EndingRules;
import nailgun.host.ending.Leftovers;
import nailgun.host.ending.Origin;
import nailgun.host.sys.Stacks;

/** Where static state is kept, no static initialiser runs twice, and any static field may refer to a thread. */
final class KeepingRules implements EndingRules {
    private static final long GRACE_MILLIS = 200;
    private static final String KEPT = "the tool keeps a thread, or what one waits for, beyond the call";

    @Override
    public boolean isInJvmInitialiser(StackTraceElement[] stack) {
        return Stacks.has(stack, "<clinit>");
    }

    @Override
    public boolean isInOneTimeInitialiser(StackTraceElement[] stack) {
        return Stacks.has(stack, "<clinit>");
    }

    /** The hook of java.util.logging is added once, and closes every handler for good. */
    @Override
    public boolean outlivesCalls(Thread hook) {
        return hook.getClass().getName().equals("java.util.logging.LogManager$Cleaner");
    }

    @Override
    public String whyHookMustRun(Thread hook) {
        // Unless the hook closes the tool's handlers, each call would add one more.
        return outlivesCalls(hook) && Logging.hasOwnHandlers() ? "the tool added a java.util.logging handler" : null;
    }

    @Override
    public Origin originOf(StackTraceElement[] stack) {
        return isInOneTimeInitialiser(stack) ? Origin.ONE_TIME_CODE : Origin.REPEATED_CODE;
    }

    @Override
    public boolean isService(Origin origin) {
        return true;
    }

    /** A daemon that a static initialiser started, and that only a later call can wake, is static state. */
    @Override
    public boolean mayStay(Thread thread, Origin origin) {
        return thread.isDaemon() && thread.getState() == Thread.State.WAITING && origin == Origin.ONE_TIME_CODE;
    }

    @Override
    public long graceMillis() {
        return GRACE_MILLIS;
    }

    @Override
    public boolean prepareForTimeOut(ThreadPoolExecutor pool) {
        return true;
    }

    @Override
    public void accountFor(Thread thread, Origin origin, Leftovers leftovers) {
        if (origin == Origin.ONE_TIME_CODE) {
            leftovers.spoil("a thread that a static initialiser started was still at work");
        } else {
            leftovers.mustBeGarbage(thread, KEPT);
        }
    }

    @Override
    public void accountForStop(Thread thread, Leftovers leftovers) {
        // The thread stays in the queue of whatever it waits for.
        leftovers.mustBeGarbage(LockSupport.getBlocker(thread), KEPT);
    }
}
