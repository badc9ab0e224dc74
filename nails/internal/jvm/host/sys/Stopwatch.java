package nailgun.host.sys;

/** Measures how much time other threads have had, so that a busy or stalled machine does not use up their limit. */
public final class Stopwatch {
    private static final int CLOCK_PROCESS_CPUTIME_ID = 2;
    private static final long CLOCK_GETTIME = Native.symbol("clock_gettime");
    /** A stopwatch is read about once a millisecond, so in a much longer gap this process did not run. */
    private static final long LONGEST_GAP_NANOS = 4_000_000;
    /** A thread that is blocked in native code seems runnable too, so at least this part of the wall time counts. */
    private static final int SLOWEST = 4;

    private long wall = System.nanoTime();
    private long processor = processorNanos();
    private long nanos;

    /** Returns the milliseconds so far. While a thread is runnable, it counts those for which the process ran. */
    public long read(boolean runnable) {
        long gap = System.nanoTime() - wall;
        long ran = processorNanos() - processor;
        wall = System.nanoTime();
        processor += ran;
        nanos += share(gap, ran, runnable);
        return nanos / 1_000_000;
    }

    /** Returns how many nanoseconds count of a gap between two readings, in which the process ran for some. */
    static long share(long gap, long ran, boolean runnable) {
        long atMost = Math.min(gap, LONGEST_GAP_NANOS);
        return runnable ? Math.max(Math.min(ran, atMost), atMost / SLOWEST) : atMost;
    }

    private static long processorNanos() {
        long time = Native.allocate(16);
        Native.call(CLOCK_GETTIME, CLOCK_PROCESS_CPUTIME_ID, time, 0);
        long total = Native.MEMORY.getLong(time) * 1_000_000_000 + Native.MEMORY.getLong(time + 8);
        Native.MEMORY.freeMemory(time);
        return total;
    }
}
