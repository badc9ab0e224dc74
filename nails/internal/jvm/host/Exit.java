package nailgun.host;

import java.util.concurrent.CountDownLatch;
import jdk.internal.vm.annotation.Hidden;

/**
 * How one call ends. The worker's copy of java.lang.Runtime names this class in place of java.lang.Shutdown, so
 * every exit and halt comes to the static methods here, whoever calls it and by whatever means.
 */
public final class Exit {
    private static final Class<?> SHUTDOWN = Slot.type("java.lang.Shutdown");
    private static final Slot RUNNING_HOOK = Slot.ofStatic(SHUTDOWN, "currentRunningHook");
    private static final long EXIT = Jni.staticMethod(SHUTDOWN, "exit", "(I)V");
    private static final long HALT = Jni.staticMethod(SHUTDOWN, "halt", "(I)V");
    /** The call of a stock nail that a thread stems from, if any. */
    private static final ThreadLocal<Exit> ORIGIN = new InheritableThreadLocal<>();
    private static volatile Exit current;

    private final Thread supervisor = Thread.currentThread();
    private final boolean stock;
    private final CountDownLatch unwinding = new CountDownLatch(1);
    private Thread ender;
    private boolean begun;
    private boolean ended;
    private int status;
    private volatile String spoiled;

    /** Thrown through a thread that a real exit would have ended where it stood. */
    static class Ended extends Error {
        private static final long serialVersionUID = 1;

        Ended() {
            super("the call has ended", null, false, false);
        }
    }

    /** Makes this the call that an exit ends. A stock nail's exit runs no hooks, and its finally blocks do run. */
    Exit(boolean stock) {
        this.stock = stock;
        current = this;
    }

    /** Stands for Shutdown.exit. */
    @Hidden
    public static void exit(int status) {
        Exit exit = current();
        if (exit == null) {
            reallyExit(status);
        }
        exit.checkThread();
        exit.shutDown(status);
        exit.leave();
    }

    /** Stands for Shutdown.beforeHalt, which only serves the flight recorder. */
    public static void beforeHalt() {
    }

    /** Stands for Shutdown.halt. */
    @Hidden
    public static void halt(int status) {
        Exit exit = current();
        if (exit == null || RUNNING_HOOK.getInt(null) >= 0) {
            reallyHalt(status);
        }
        exit.checkThread();
        exit.end(status);
        exit.leave();
    }

    /** Throws an Ended again. */
    @Hidden
    public static void passOn(Object thrown) {
        if (thrown instanceof Ended ended) {
            throw ended;
        }
    }

    static void reallyExit(int status) {
        Jni.value(Jni.CALL_STATIC_VOID, SHUTDOWN, EXIT, status);
    }

    private static void reallyHalt(int status) {
        Jni.value(Jni.CALL_STATIC_VOID, SHUTDOWN, HALT, status);
    }

    /** Runs the hooks and ends the call, unless another thread is doing so. */
    @Hidden
    void shutDown(int code) {
        synchronized (this) {
            if (begun || ended) {
                return;
            }
            begun = true;
        }
        // A signal starts the JDK's own shutdown, which holds this lock until the process is gone.
        synchronized (SHUTDOWN) {
            if (!stock) {
                Hooks.run(this);
            }
            end(code);
        }
    }

    synchronized void end(int code) {
        if (!ended) {
            ended = true;
            status = code;
            ender = Thread.currentThread();
            notifyAll();
            supervisor.interrupt();
        }
    }

    /** Marks this thread, and those that it starts, as unable to end any other call. */
    void claimThread() {
        ORIGIN.set(this);
    }

    private void checkThread() {
        if (Threads.inInitialiser()) {
            spoil("the tool exited in a static initialiser");
        }
    }

    private void leave() {
        Thread.currentThread().setUncaughtExceptionHandler(Threads.SILENCE);
        while (unwinding.getCount() > 0 && !stock) {
            try {
                unwinding.await();
            } catch (InterruptedException ignored) {
                // A thread that has exited does not come back.
            }
        }
        while (!stock && !Fence.self()) {
            spoil(Fence.MISSING);
            java.util.concurrent.locks.LockSupport.park();
        }
        throw new Ended();
    }

    /** Waits for the end of the call and returns its exit code. */
    synchronized int await() {
        while (!ended) {
            try {
                wait();
            } catch (InterruptedException ignored) {
                // Only the end counts.
            }
        }
        Thread.interrupted();
        return status;
    }

    synchronized boolean begun() {
        return begun || ended;
    }

    /** Tells whether a thread ended the call: it runs no more of the tool's code before it is fenced. */
    synchronized boolean endedBy(Thread thread) {
        return thread == ender;
    }

    /** Lets the threads that called exit unwind their stacks. */
    synchronized void unwind() {
        ender = null;
        unwinding.countDown();
    }

    /** Records why the worker cannot serve another call. */
    void spoil(String reason) {
        if (spoiled == null) {
            spoiled = reason;
        }
    }

    String spoiled() {
        return spoiled;
    }

    /** Returns the call of a stock nail that this thread stems from, or else the call that is running or ran last. */
    static Exit current() {
        Exit origin = ORIGIN.get();
        return origin != null ? origin : current;
    }

    boolean stock() {
        return stock;
    }
}
