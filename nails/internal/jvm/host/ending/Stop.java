package nailgun.host.ending;

import java.util.concurrent.atomic.AtomicInteger;

/**
 * The error that is thrown into a thread. It can arrive inside the JVM's initialisation of a class, where no frame shows
 * that yet, and the class then fails for good. LoadedClasses finds such a class, unless it was loaded before the host.
 * For those it counts that the JVM asks such an error for its stack trace.
 */
final class Stop extends Ended {
    private static final long serialVersionUID = 1;

    private final AtomicInteger brokenClasses;

    Stop(AtomicInteger brokenClasses) {
        this.brokenClasses = brokenClasses;
    }

    @Override
    public StackTraceElement[] getStackTrace() {
        brokenClasses.incrementAndGet();
        return super.getStackTrace();
    }
}
