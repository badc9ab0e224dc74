package nailgun.host.reset;

import java.util.List;
import java.util.concurrent.ThreadPoolExecutor;
import nailgun.host.classes.JdkClasses;
import nailgun.host.ending.EndingRules;
import nailgun.host.ending.Leftovers;
import nailgun.host.ending.Origin;
import nailgun.host.sys.Stacks;

/** Where static state is reset, only the JDK's classes outlive a call with their state, so only they can miss a thread. */
final class ResettingRules implements EndingRules {
    private static final long GRACE_MILLIS = 50;
    /** The prefixes of the names of the classes that make threads on behalf of their callers. */
    private static final List<String> MAKERS = List.of("nailgun.host.", "java.lang.Thread", "java.util.concurrent.",
        "java.util.Timer", "java.security.AccessController");

    @Override
    public boolean isInJvmInitialiser(StackTraceElement[] stack) {
        for (StackTraceElement frame : stack) {
            if (Stacks.isInitialiser(frame) && JdkClasses.include(frame.getClassName())) {
                return true;
            }
        }
        return false;
    }

    @Override
    public boolean isInOneTimeInitialiser(StackTraceElement[] stack) {
        for (StackTraceElement frame : stack) {
            if (Stacks.isInitialiser(frame) && !Stacks.isOfHost(frame.getClassName())) {
                return JdkClasses.initialisesOnce(frame.getClassName());
            }
        }
        return false;
    }

    @Override
    public boolean outlivesCalls(Thread hook) {
        return false;
    }

    @Override
    public String whyHookMustRun(Thread hook) {
        return null;
    }

    @Override
    public Origin originOf(StackTraceElement[] stack) {
        for (StackTraceElement frame : stack) {
            if (!Stacks.isIn(frame, MAKERS) || Stacks.isInitialiser(frame)) {
                return JdkClasses.initialisesOnce(frame.getClassName()) ? Origin.ONE_TIME_CODE : Origin.REPEATED_CODE;
            }
        }
        return Origin.REPEATED_CODE;
    }

    @Override
    public boolean isService(Origin origin) {
        return origin != Origin.REPEATED_CODE;
    }

    @Override
    public boolean mayStay(Thread thread, Origin origin) {
        return false;
    }

    @Override
    public long graceMillis() {
        return GRACE_MILLIS;
    }

    @Override
    public boolean prepareForTimeOut(ThreadPoolExecutor pool) {
        // The tool's own subclasses may refuse what follows, and its pools are garbage anyway.
        if (!JdkClasses.include(pool.getClass()) || !JdkClasses.include(pool.getQueue().getClass())) {
            return false;
        }
        pool.getQueue().clear();
        return true;
    }

    @Override
    public void accountFor(Thread thread, Origin origin, Leftovers leftovers) {
        if (origin != Origin.REPEATED_CODE) {
            leftovers.mustBeGarbage(thread, "the JDK keeps a thread beyond the call: " + thread.getName());
        }
    }

    @Override
    public void accountForStop(Thread thread, Leftovers leftovers) {
        // Whatever the thread waits for is the tool's, and is garbage once the static fields are reset.
    }
}
