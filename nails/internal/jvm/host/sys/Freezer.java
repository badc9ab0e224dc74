package nailgun.host.sys;

/** Knows which thread, if any, has suspended the threads of a call. It must take no lock, since one of them may own it. */
public final class Freezer {
    private volatile Thread thread;

    public void begin() {
        thread = Thread.currentThread();
    }

    public void end() {
        thread = null;
    }

    public boolean isCurrentThread() {
        return thread == Thread.currentThread();
    }
}
