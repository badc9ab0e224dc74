package nailgun.host;

import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ForkJoinPool;
import java.util.concurrent.ForkJoinWorkerThread;
import java.util.concurrent.locks.LockSupport;

/**
 * The threads that are still there when a call ends. A real exit would end them where they stand, which Java cannot
 * do, so they are frozen, fenced off from the world, and then made to unwind.
 */
final class Strays {
    /** How long they get to unwind, and how long the thread that called exit is left to do so by itself. */
    private static final long LIMIT_MILLIS = 400;
    private static final long GRACE_MILLIS = Host.keepsState() ? 200 : 50;
    private static final long LEAVING_MILLIS = 50;
    private static final List<String> DELICATE =
        List.of("loadClass", "onClassFile", "onClass", "passing", "linkCallSite", "processWorkerExit");
    private static final String KEPT = "the tool keeps a thread, or what one waits for, beyond the call";
    /** From release 25 on, the common pool has a thread for its delayed tasks, which it starts when it finds none. */
    private static final Slot SCHEDULER =
        Runtime.version().feature() < 25 ? null : Slot.of(ForkJoinPool.class, "delayScheduler");

    private static volatile Thread freezer;

    private final Exit exit;
    private final List<Thread> frozen = new ArrayList<>();
    private final List<Thread> doomed = new ArrayList<>();
    private Thread ender;

    /**
     * The error that is thrown into a thread. It can arrive inside the JVM's initialisation of a class, where no frame
     * shows that yet, and the class then fails for good. The JVM asks such an error for its stack trace.
     */
    private static final class Stop extends Exit.Ended {
        private static final long serialVersionUID = 1;
        private static volatile boolean brokeClass;

        @Override
        public StackTraceElement[] getStackTrace() {
            brokeClass = true;
            return super.getStackTrace();
        }
    }

    /** Freezes the call's threads, and any that they start meanwhile. */
    Strays(Exit exit) {
        this.exit = exit;
        // This loads the class now: a frozen thread may hold a lock that loading takes.
        Stop.brokeClass = false;
        freezer = Thread.currentThread();
        List<Thread> seen = new ArrayList<>();
        for (List<Thread> found = Threads.ofCall(); !found.isEmpty(); found.removeAll(seen)) {
            for (Thread thread : found) {
                if (thread.getThreadGroup() != null) {
                    freeze(thread);
                }
            }
            seen.addAll(found);
            found = Threads.ofCall();
        }
        if (VirtualThreads.mayBeAlive()) {
            exit.spoil("a virtual thread may have outlived the call");
        }
    }

    /** Tells whether this thread has frozen others, and so must take no lock that they could hold. */
    static boolean frozenByThisThread() {
        return freezer == Thread.currentThread();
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
        Stopwatch stopwatch = new Stopwatch();
        while (true) {
            // Read later, the state could be that of a thread that has left the task and waits for the next.
            boolean runnable = thread.getState() == Thread.State.RUNNABLE;
            if (!Threads.has(thread.getStackTrace(), "doExec")) {
                return false;
            } else if (!runnable || stopwatch.read(true) >= LEAVING_MILLIS) {
                return true;
            }
            Threads.join(thread, 1);
        }
    }

    /** A daemon that a static initialiser started, and that only a later call can wake, is static state. */
    private static boolean isStaticService(Thread thread) {
        return Host.keepsState() && thread.isDaemon() && thread.getState() == Thread.State.WAITING
            && Threads.madeByInitialiser(thread);
    }

    boolean anyFrozen() {
        return !frozen.isEmpty();
    }

    /** Fences the frozen threads. They stay frozen. */
    void fence() {
        for (Thread thread : frozen) {
            if (exit.spoiled() == null && !Fence.other(thread)) {
                exit.spoil(Fence.MISSING);
            }
        }
    }

    /** Ends the threads, and names what the tool must have let go if no later call is to miss them. */
    void end(Leftovers leftovers) {
        if (exit.spoiled() != null) {
            // They may not be fenced. The worker is about to exit.
            return;
        }
        for (Thread thread : frozen) {
            thread.setUncaughtExceptionHandler(Threads.SILENCE);
            Jvmti.resume(thread);
        }
        doomed.addAll(frozen);
        frozen.clear();
        freezer = null;
        Pools pools = new Pools(leftovers);
        for (Thread thread : doomed) {
            if (!pools.dismiss(thread) && thread != ender) {
                account(thread, leftovers);
            }
        }
        exit.unwind();
        Stopwatch stopwatch = new Stopwatch();
        for (long spent = 0; !doomed.isEmpty() && exit.spoiled() == null; spent = stopwatch.read(anyRunnable())) {
            if (spent > LIMIT_MILLIS) {
                leftovers.spoil("a thread would not end after the call: " + doomed.get(0).getName());
            }
            for (Thread thread : doomed) {
                boolean gently = thread == ender && spent < GRACE_MILLIS;
                if ((!gently || isAsleep(thread)) && Jvmti.suspend(thread)) {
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
        }
        ender = null;
        if (Stop.brokeClass) {
            leftovers.spoil("a thread was ended as it began to initialise a class");
        }
        if (exit.spoiled() == null) {
            pools.restore();
        }
    }

    private static void account(Thread thread, Leftovers leftovers) {
        if (SCHEDULER != null && SCHEDULER.get(ForkJoinPool.commonPool()) == thread) {
            SCHEDULER.set(ForkJoinPool.commonPool(), null);
        } else if (!Host.keepsState()) {
            if (!Threads.isToolsOwn(thread)) {
                leftovers.mustBeGarbage(thread, "the JDK keeps a thread beyond the call: " + thread.getName());
            }
        } else if (Threads.madeByInitialiser(thread)) {
            leftovers.spoil("a thread that a static initialiser started was still at work");
        } else {
            leftovers.mustBeGarbage(thread, KEPT);
        }
    }

    /** A thread that runs in a Java method of the JDK's may be about to enter a static initialiser there. */
    private static boolean mayBeInitialisingJdk(Thread thread) {
        StackTraceElement[] stack = thread.getStackTrace();
        return !isAsleep(thread) && stack.length > 0 && !stack[0].isNativeMethod()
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
    private static void stop(Thread thread, boolean gently, Pools pools, Leftovers leftovers) {
        StackTraceElement[] stack = thread.getStackTrace();
        if (stack.length == 0 || gently && (!isAsleep(thread) || Threads.has(stack, "leave"))
            || pools.isLeaving(thread) && (Threads.has(stack, "getTask") || !Threads.has(stack, "runWorker"))
            || isDelicate(stack, isAsleep(thread))) {
            return;
        }
        if (Host.keepsState()) {
            // It stays in the queue of whatever it waits for.
            leftovers.mustBeGarbage(LockSupport.getBlocker(thread), KEPT);
        }
        Jvmti.stop(thread, new Stop());
    }

    private static boolean isDelicate(StackTraceElement[] stack, boolean asleep) {
        if (Threads.hasInitialiser(stack)) {
            return true;
        }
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

    private static boolean isAsleep(Thread thread) {
        Thread.State state = thread.getState();
        return state == Thread.State.WAITING || state == Thread.State.TIMED_WAITING;
    }
}
