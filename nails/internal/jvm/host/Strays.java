package nailgun.host;

import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ForkJoinPool;
import java.util.concurrent.ForkJoinWorkerThread;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.locks.LockSupport;

/**
 * The threads that are still there when a call ends. A real exit would end them where they stand, which Java cannot
 * do, so they are frozen, fenced off from the world, and then made to unwind.
 */
final class Strays {
    /** How long they get to unwind, and how long the thread that called exit is left to do so by itself. */
    static final long LIMIT_MILLIS = 2000;
    private static final long GRACE_MILLIS = 1000;
    private static final String[] DELICATE = {"<clinit>", "loadClass", "linkCallSite", "processWorkerExit"};
    private static final String KEPT = "the tool keeps a thread, or its work, beyond the call";

    private final Exit exit;
    private final List<Thread> frozen = new ArrayList<>();
    private final List<Thread> doomed = new ArrayList<>();
    private Thread ender;

    /** Freezes the call's threads, and any that they start meanwhile. */
    Strays(Exit exit) {
        this.exit = exit;
        List<Thread> seen = new ArrayList<>();
        for (List<Thread> found = Threads.ofCall(); !found.isEmpty(); found.removeAll(seen)) {
            for (Thread thread : found) {
                freeze(thread);
            }
            seen.addAll(found);
            found = Threads.ofCall();
        }
        if (VirtualThreads.anyAlive()) {
            exit.spoil("a virtual thread outlived the call");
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
        } else if (!isStaticService(thread)) {
            if (!Fence.prepare()) {
                exit.spoil(Fence.MISSING);
            }
            if (Jvmti.suspend(thread)) {
                frozen.add(thread);
            }
        }
    }

    /** A pool's thread tells of its result a moment before it leaves the task. */
    private static boolean staysBusy(Thread thread) {
        for (int millis = 0; Threads.has(thread.getStackTrace(), "doExec"); millis++) {
            if (millis == 10 || thread.getState() != Thread.State.RUNNABLE) {
                return true;
            }
            Threads.join(thread, 1);
        }
        return false;
    }

    /** A daemon that a static initialiser started, and that only a later call can wake, is static state. */
    private static boolean isStaticService(Thread thread) {
        return thread.isDaemon() && thread.getState() == Thread.State.WAITING && Threads.madeByInitialiser(thread);
    }

    boolean anyFrozen() {
        return !frozen.isEmpty();
    }

    /** Fences the frozen threads. They stay frozen. */
    void fence() {
        for (Thread thread : frozen) {
            if (Fence.prepare() && !Fence.other(thread)) {
                exit.spoil(Fence.MISSING);
            }
        }
    }

    /** Ends the threads, and names what the tool must have let go if no later call is to miss them. */
    void end(Leftovers leftovers) {
        for (Thread thread : frozen) {
            Jvmti.resume(thread);
        }
        for (Thread thread : frozen) {
            account(thread, leftovers);
            thread.setUncaughtExceptionHandler(Threads.SILENCE);
        }
        doomed.addAll(frozen);
        frozen.clear();
        exit.unwind();
        long start = System.nanoTime();
        while (!doomed.isEmpty()) {
            long spent = (System.nanoTime() - start) / 1_000_000;
            if (spent > LIMIT_MILLIS) {
                leftovers.spoil("a thread would not end after the call");
                break;
            }
            for (Thread thread : doomed) {
                stop(thread, thread == ender && spent < GRACE_MILLIS);
            }
            Threads.join(doomed.get(0), 1);
            while (!doomed.isEmpty() && !doomed.get(0).isAlive()) {
                doomed.remove(0);
            }
        }
        ender = null;
    }

    private static void account(Thread thread, Leftovers leftovers) {
        Object task = Threads.task(thread);
        if (task != null && task.getClass().getEnclosingClass() == ThreadPoolExecutor.class) {
            // A pool makes a new thread when it next needs one, but would then run this call's tasks.
            ThreadPoolExecutor pool = Slot.of(task.getClass(), "this$0").get(task);
            leftovers.mustBeIdle(pool, KEPT);
        } else if (Threads.madeByInitialiser(thread)) {
            leftovers.spoil("a thread that a static initialiser started was still at work");
        } else {
            leftovers.mustBeGarbage(thread, KEPT);
            leftovers.mustBeGarbage(LockSupport.getBlocker(thread), KEPT);
        }
    }

    /**
     * Throws an error into a thread, but not while that would leave a class unusable for good. If gently, only into
     * one that has left its exit and waits for something else.
     */
    private static void stop(Thread thread, boolean gently) {
        if (gently && !isAsleep(thread) || !Jvmti.suspend(thread)) {
            return;
        }
        StackTraceElement[] stack = thread.getStackTrace();
        boolean safe = !gently || isAsleep(thread) && !Threads.has(stack, "leave");
        for (String method : DELICATE) {
            safe &= !Threads.has(stack, method);
        }
        if (safe) {
            Jvmti.stop(thread, new Exit.Ended());
        }
        Jvmti.resume(thread);
    }

    private static boolean isAsleep(Thread thread) {
        Thread.State state = thread.getState();
        return state == Thread.State.WAITING || state == Thread.State.TIMED_WAITING;
    }
}
