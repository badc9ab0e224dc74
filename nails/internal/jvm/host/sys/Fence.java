package nailgun.host.sys;

/**
 * Cuts one thread off from the world for the rest of its life, with a seccomp filter of its own. It can still
 * unwind, give up its locks and load classes, but cannot write, delete, connect or start anything.
 */
public final class Fence {
    public static final String MISSING = "threads cannot be fenced here (that takes seccomp, and glibc for other threads)";

    private static final int SIGNAL = 60;
    private static final int SA_SIGINFO = 4;
    private static final long HANDLER = Native.symbol("nailgun_fence");
    private static final long QUEUE_SIGNAL = Native.find("pthread_sigqueue");
    private static final int RECEIPT = 16;
    private static final long RECEIPT_MILLIS = 2000;
    /** Stands in the filter for the one descriptor above 2 that may be written. */
    private static final int PLACEHOLDER = 0x7fffffff;
    private static final long FILTER = Native.symbol("nailgun_filter");
    private static final int FILTER_SIZE = 8 * (int) Native.MEMORY.getLong(FILTER);

    /** The way from a Java thread to its pthread. */
    private static final Slot JVM_THREAD = Slot.of(Thread.class, "eetop");
    private static final long OS_THREAD = HotSpot.offset("_osthread");
    private static final long PTHREAD = HotSpot.offset("_pthread_id");

    private final long instructions = Native.string(Native.bytes(FILTER + 8, FILTER_SIZE));
    private final long programForOthers = newProgram();
    /** A siginfo_t whose value is a program, as the handler expects. */
    private final long infoForSelf = Native.allocate(128);
    /** Null until the signal's handler has been installed. */
    private Boolean reachesOthers;

    public Fence() {
        Native.MEMORY.putLong(infoForSelf + 24, newProgram());
    }

    /** Returns a struct sock_fprog, followed by the word in which the handler leaves its receipt. */
    private long newProgram() {
        long program = Native.allocate(RECEIPT + 8);
        Native.MEMORY.putLong(program, FILTER_SIZE / 8);
        Native.MEMORY.putLong(program + 8, instructions);
        return program;
    }

    /** Lets fenced threads write to one descriptor, so that the classes that they load are rewritten too. */
    public void allowWriting(int fd) {
        for (long operand = instructions + 4; operand < instructions + FILTER_SIZE; operand += 8) {
            if (Native.MEMORY.getInt(operand) == PLACEHOLDER) {
                Native.MEMORY.putInt(operand, fd);
            }
        }
    }

    /** Fences the current thread, and tells whether the kernel agreed. */
    public boolean self() {
        return Native.call(HANDLER, SIGNAL, infoForSelf, 0) == 0;
    }

    /** Tells whether other threads can be reached. Call it before suspending any. */
    public boolean prepare() {
        if (reachesOthers == null) {
            long action = Native.allocate(152);
            Native.MEMORY.putLong(action, HANDLER);
            Native.MEMORY.putInt(action + 136, SA_SIGINFO);
            reachesOthers = QUEUE_SIGNAL != 0 && OS_THREAD >= 0 && PTHREAD >= 0
                && (int) Native.call(Native.symbol("sigaction"), SIGNAL, action, 0) == 0;
        }
        return reachesOthers;
    }

    /**
     * Fences a suspended thread, by a signal. That also breaks a read or write that it is blocked in, so once the
     * receipt is there, the thread has let go of the caller's streams.
     */
    public boolean other(Thread thread) {
        long osThread = Native.MEMORY.getLong(JVM_THREAD.getLong(thread) + OS_THREAD);
        Native.MEMORY.putLongVolatile(null, programForOthers + RECEIPT, 0);
        if ((int) Native.call(QUEUE_SIGNAL, Native.MEMORY.getLong(osThread + PTHREAD), SIGNAL, programForOthers) != 0) {
            return false;
        }
        Stopwatch stopwatch = new Stopwatch();
        while (receipt() == 0 && stopwatch.read(true) < RECEIPT_MILLIS) {
            Native.MEMORY.park(false, 20_000);
        }
        return receipt() == -1;
    }

    /** Returns 0 until the handler has run, and then -1 if the kernel has taken the filter. */
    private long receipt() {
        return Native.MEMORY.getLongVolatile(null, programForOthers + RECEIPT);
    }
}
