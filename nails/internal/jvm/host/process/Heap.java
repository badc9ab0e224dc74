package nailgun.host.process;

import java.util.concurrent.locks.LockSupport;
import nailgun.host.sys.Jvmti;
import nailgun.host.sys.Native;

/** Keeps what earlier calls have left in the heap from harming later ones. */
public final class Heap {
    /** The collector would rather grow the heap than clear it out, and the server retires a large worker. */
    private static final long USUAL_LIMIT = 400 << 20;
    /** What loaded classes and the JDK's caches take, in a new JVM as well. */
    private static final long ALSO_COLD = 8 << 20;
    /** A thread that has just ended, or an object that waits for its cleaner, may keep all of a call's data for a moment. */
    private static final int[] PAUSES_MILLIS = {2, 20};

    private final Runtime runtime = Runtime.getRuntime();
    /** With more than this in use, a call that fits its -Xmx when cold might not. */
    private final long crowded;
    private long limit = USUAL_LIMIT;

    private Heap(long crowded) {
        this.crowded = crowded;
    }

    /** Returns a heap of which calls may leave a quarter in use, beyond what is in use now. */
    public static Heap withRoomForLeftovers() {
        long max = Runtime.getRuntime().maxMemory();
        return new Heap(used() + Math.min(ALSO_COLD, max / 8) + max / 4);
    }

    /** Returns a heap in which the tool may keep as much as it likes. */
    public static Heap withoutLimit() {
        return new Heap(Long.MAX_VALUE);
    }

    /** Returns to the system what the heap and the JVM's compilers no longer use. */
    public static void giveBack() {
        Jvmti.collect();
        long trim = Native.find("malloc_trim");
        if (trim != 0) {
            Native.call(trim, 0, 0, 0);
        }
    }

    private static long used() {
        return Runtime.getRuntime().totalMemory() - Runtime.getRuntime().freeMemory();
    }

    /** Collects garbage if there is much, and returns why the rest spoils the worker, or null. */
    public String check() {
        if (runtime.totalMemory() <= limit && used() <= crowded) {
            return null;
        }
        Jvmti.collect();
        for (int i = 0; i < PAUSES_MILLIS.length && used() > crowded; i++) {
            LockSupport.parkNanos(PAUSES_MILLIS[i] * 1_000_000L);
            Jvmti.collect();
        }
        limit = Math.max(USUAL_LIMIT, runtime.totalMemory() * 3 / 2);
        return used() > crowded ? "earlier calls have left " + (used() >> 20) + " MiB of the heap in use" : null;
    }
}
