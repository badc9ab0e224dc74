package nailgun.host;

/** Keeps what earlier calls have left in the heap from harming later ones. */
final class Heap {
    /** The collector would rather grow the heap than clear it out, and the server retires a large worker. */
    private static final long USUAL_LIMIT = 400 << 20;
    /** What loaded classes and the JDK's caches take, in a new JVM as well. */
    private static final long ALSO_COLD = 8 << 20;
    /** A thread that has just ended, or an object that waits for its cleaner, may hold all of a call's data for a moment. */
    private static final int[] PAUSES_MILLIS = {2, 20};

    private final Runtime runtime = Runtime.getRuntime();
    /** With more than this in use, a call that fits its -Xmx when cold might not. */
    private final long crowded = Host.keepsState() ? Long.MAX_VALUE
        : used() + Math.min(ALSO_COLD, runtime.maxMemory() / 8) + runtime.maxMemory() / 4;
    private long limit = USUAL_LIMIT;

    private long used() {
        return runtime.totalMemory() - runtime.freeMemory();
    }

    /** Collects garbage if there is much, and returns why the rest spoils the worker, or null. */
    String check() {
        if (runtime.totalMemory() <= limit && used() <= crowded) {
            return null;
        }
        Jvmti.collect();
        for (int i = 0; i < PAUSES_MILLIS.length && used() > crowded; i++) {
            java.util.concurrent.locks.LockSupport.parkNanos(PAUSES_MILLIS[i] * 1_000_000L);
            Jvmti.collect();
        }
        limit = Math.max(USUAL_LIMIT, runtime.totalMemory() * 3 / 2);
        return used() > crowded ? "earlier calls have left " + (used() >> 20) + " MiB of the heap in use" : null;
    }
}
