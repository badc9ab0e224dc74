package nailgun.host.ending;

import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ForkJoinPool;
import java.util.concurrent.ForkJoinWorkerThread;
import java.util.concurrent.atomic.AtomicInteger;
import nailgun.host.classes.JdkClasses;
import nailgun.host.sys.Fence;
import nailgun.host.sys.Freezer;
import nailgun.host.sys.Jvmti;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Stacks;
import nailgun.host.sys.Stopwatch;
import nailgun.host.sys.Threads;

/**
 * The threads that are still there when a call ends. A real exit would end them where they stand, which Java cannot
 * do, so they are frozen, fenced off from the world, and then made to unwind.
 */
public final class Strays {
    /** How long the threads get to unwind, and how long one of the common pool gets to leave a task that is done. */
    private static final long LIMIT_MILLIS = 400;
    private static final long LEAVING_MILLIS = 50;
    /** The methods, of the JDK and of the host, in which an error would leave a class or a pool half made. */
    private static final List<String> DELICATE =
        List.of("loadClass", "onClassFile", "onClass", "rewritePassing", "redefineInCall", "settle", "obtain",
            "beforeLookUp", "linkCallSite", "processWorkerExit");
    /** From release 25 on, the common pool has a thread for its delayed tasks, which it starts when it finds none. */
    private static final Slot SCHEDULER =
        Runtime.version().feature() < 25 ? null : Slot.of(ForkJoinPool.class, "delayScheduler");

    static {
        // Loading this class takes a lock that a frozen thread may own.
        Methods.initialise(Stop.class);
    }

    private final Exit exit;
    private final CallThreads threads;
    private final EndingRules rules;
    private final Fence fence;
    private final Freezer freezer;
    private final AtomicInteger brokenClasses = new AtomicInteger();
    private final List<Thread> frozen = new ArrayList<>();
    private final List<Thread> doomed = new ArrayList<>();
    /** The thread that called exit, if any. It waits there, and unwinds by itself. */
    private Thread ender;
    private boolean anyStopped;

    /** Freezes the call's threads, and any that they start meanwhile. */
    Strays(Exit exit, CallThreads threads, EndingRules rules, Fence fence, Freezer freezer) {
        this.exit = exit;
        this.threads = threads;
        this.rules = rules;
        this.fence = fence;
        this.freezer = freezer;
        freezer.begin();
        List<Thread> seen = new ArrayList<>();
        List<Thread> found = threads.list();
        while (!found.isEmpty()) {
            for (Thread thread : found) {
                if (thread.getThreadGroup() != null) {
                    freeze(thread);
                }
            }
            seen.addAll(found);
            found = threads.list();
            found.removeAll(seen);
        }
        if (VirtualThreads.mayBeAlive()) {
            exit.spoil("a virtual thread may have outlived the call");
        }
    }

    private void freeze(Thread thread) {
        if (thread instanceof ForkJoinWorkerThread worker && worker.getPool() == ForkJoinPool.commonPool()) {
            if (staysBusy(thread)) {
                exit.spoil("a task of the common fork-join pool outlived the call");
            }
        } else if (exit.endedBy(thread)) {
            ender = thread;
            doomed.add(thread);
        } else if (!rules.mayStay(thread, threads.originOf(thread))) {
            if (!fence.prepare()) {
                exit.spoil(Fence.MISSING);
            }
            if (Jvmti.suspend(thread)) {
                frozen.add(thread);
            }
        }
    }

    /** A pool's thread tells of its result a moment before it leaves the task. */
    private static boolean staysBusy(Thread thread) {
        Stopwatch stopwatch = new Stopwatch();
        while (true) {
            // Read later, the state could be that of a thread that has left the task and waits for the next.
            boolean runnable = thread.getState() == Thread.State.RUNNABLE;
            if (!Stacks.has(thread.getStackTrace(), "doExec")) {
                return false;
            } else if (!runnable || stopwatch.read(true) >= LEAVING_MILLIS) {
                return true;
            }
            Threads.join(thread, 1);
        }
    }

    public boolean anyFrozen() {
        return !frozen.isEmpty();
    }

    /** Tells whether an error has been thrown into a thread. */
    public boolean anyStopped() {
        return anyStopped;
    }

    /** Fences the frozen threads. They stay frozen. */
    public void fence() {
        for (Thread thread : frozen) {
            if (exit.spoiled() == null && !fence.other(thread)) {
                exit.spoil(Fence.MISSING);
            }
        }
    }

    /** Ends the threads, and names what the tool must have let go if no later call is to miss them. */
    public void end(Leftovers leftovers) {
        if (exit.spoiled() != null) {
            // The threads may not be fenced, so they stay frozen. The worker is about to exit.
            return;
        }
        for (Thread thread : frozen) {
            thread.setUncaughtExceptionHandler(Threads.SILENCE);
            Jvmti.resume(thread);
        }
        doomed.addAll(frozen);
        frozen.clear();
        freezer.end();
        Pools pools = new Pools(rules, leftovers);
        for (Thread thread : doomed) {
            if (!pools.dismiss(thread) && thread != ender) {
                account(thread, leftovers);
            }
        }
        exit.allowUnwinding();
        unwindAll(pools, leftovers);
        ender = null;
        if (brokenClasses.get() > 0) {
            leftovers.spoil("a thread was ended as it began to initialise a class");
        }
        if (exit.spoiled() == null) {
            pools.restore();
        }
    }

    /** Throws errors into the threads until all have ended, or their time is up. */
    private void unwindAll(Pools pools, Leftovers leftovers) {
        Stopwatch stopwatch = new Stopwatch();
        long spent = 0;
        while (!doomed.isEmpty() && exit.spoiled() == null) {
            if (spent > LIMIT_MILLIS) {
                leftovers.spoil("a thread would not end after the call: " + doomed.get(0).getName());
            }
            for (Thread thread : doomed) {
                boolean gently = thread == ender && spent < rules.graceMillis();
                if ((!gently || Threads.isAsleep(thread)) && Jvmti.suspend(thread)) {
                    if (spent > LIMIT_MILLIS / 2 || !mayBeInitialisingJdk(thread)) {
                        stop(thread, gently, pools, leftovers);
                    }
                    Jvmti.resume(thread);
                }
            }
            Threads.join(doomed.get(0), 1);
            while (!doomed.isEmpty() && !doomed.get(0).isAlive()) {
                doomed.remove(0);
            }
            spent = stopwatch.read(anyRunnable());
        }
    }

    private void account(Thread thread, Leftovers leftovers) {
        if (SCHEDULER != null && SCHEDULER.get(ForkJoinPool.commonPool()) == thread) {
            SCHEDULER.set(ForkJoinPool.commonPool(), null);
        } else {
            rules.accountFor(thread, threads.originOf(thread), leftovers);
        }
    }

    /** A thread that runs in a Java method of the JDK's may be about to enter a static initialiser there. */
    private static boolean mayBeInitialisingJdk(Thread thread) {
        StackTraceElement[] stack = thread.getStackTrace();
        return !Threads.isAsleep(thread) && stack.length > 0 && !stack[0].isNativeMethod()
            && JdkClasses.include(stack[0].getClassName());
    }

    private boolean anyRunnable() {
        for (Thread thread : doomed) {
            if (thread.getState() == Thread.State.RUNNABLE) {
                return true;
            }
        }
        return false;
    }

    /**
     * Throws an error into a suspended thread, but not where that would break a class, a lock or a pool for good.
     * If gently, only into one that has left its exit and waits for something else.
     */
    private void stop(Thread thread, boolean gently, Pools pools, Leftovers leftovers) {
        StackTraceElement[] stack = thread.getStackTrace();
        if (stack.length == 0 || gently && (!Threads.isAsleep(thread) || Stacks.has(stack, "leaveCall"))
            || pools.isLeaving(thread) && (Stacks.has(stack, "getTask") || !Stacks.has(stack, "runWorker"))
            || rules.isInJvmInitialiser(stack) || isDelicate(stack, Threads.isAsleep(thread))) {
            return;
        }
        rules.accountForStop(thread, leftovers);
        anyStopped = true;
        Jvmti.stop(thread, new Stop(brokenClasses));
    }

    private static boolean isDelicate(StackTraceElement[] stack, boolean asleep) {
        boolean inJdk = true;
        for (StackTraceElement frame : stack) {
            inJdk &= "java.base".equals(frame.getModuleName());
            if (DELICATE.contains(frame.getMethodName())
                || inJdk && !asleep && frame.getClassName().startsWith("java.util.concurrent.")) {
                return true;
            }
        }
        // A thread that is on its way out is taking itself off its group's list.
        StackTraceElement bottom = stack[stack.length - 1];
        return bottom.getClassName().equals("java.lang.Thread") && !bottom.getMethodName().startsWith("run");
    }
}
