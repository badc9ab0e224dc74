package nailgun.host.ending;

import java.util.concurrent.CountDownLatch;

/** How one call ends: with which code, by which thread, and whether it has spoiled the worker. */
public final class Exit {
    /** Whether the call is a stock nail's. Its exit runs no hooks, and its finally blocks do run. */
    public final boolean stock;

    /** The thread that waits for the call. */
    private final Thread runner = Thread.currentThread();
    private final CountDownLatch unwinding = new CountDownLatch(1);
    private Thread ender;
    private boolean begun;
    private boolean ended;
    private int status;
    private volatile String spoiled;

    Exit(boolean stock) {
        this.stock = stock;
    }

    /** Tells whether running the shutdown hooks falls to this thread, which it does to the first that asks. */
    synchronized boolean beginShutdown() {
        if (begun || ended) {
            return false;
        }
        begun = true;
        return true;
    }

    /** Tells whether the call is shutting down, or has ended. */
    public synchronized boolean begun() {
        return begun || ended;
    }

    /** Ends the call. The first exit code counts. */
    public synchronized void end(int code) {
        if (!ended) {
            ended = true;
            status = code;
            ender = Thread.currentThread();
            notifyAll();
            // The runner may be waiting for one of the call's threads.
            runner.interrupt();
        }
    }

    /** Waits for the end of the call and returns its exit code. */
    public synchronized int await() {
        while (!ended) {
            try {
                wait();
            } catch (InterruptedException ignored) {
                // Only the end of the call counts.
            }
        }
        Thread.interrupted();
        return status;
    }

    /** Tells whether a thread ended the call. Such a thread runs no more of the tool's code before it is fenced. */
    synchronized boolean endedBy(Thread thread) {
        return thread == ender;
    }

    /** Lets the threads that called exit unwind their stacks. */
    synchronized void allowUnwinding() {
        ender = null;
        unwinding.countDown();
    }

    void awaitUnwinding() {
        while (unwinding.getCount() > 0) {
            try {
                unwinding.await();
            } catch (InterruptedException ignored) {
                // A thread that has called exit does not come back for an interrupt.
            }
        }
    }

    /** Records why the worker cannot serve another call. The first reason counts, and null is none. */
    public void spoil(String reason) {
        if (spoiled == null) {
            spoiled = reason;
        }
    }

    public String spoiled() {
        return spoiled;
    }
}
