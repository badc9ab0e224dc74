package nailgun.host;

/**
 * Cuts one thread off from the world for the rest of its life, with a seccomp filter of its own. It can still
 * unwind, give up its locks and load classes, but cannot write, delete, connect or start anything.
 */
final class Fence {
    static final String MISSING = "threads cannot be fenced here (that takes seccomp, and glibc for other threads)";

    private static final int SIGNAL = 60;
    private static final int SA_SIGINFO = 4;
    private static final long HANDLER = Native.symbol("nailgun_fence");
    private static final long QUEUE_SIGNAL = Native.find("pthread_sigqueue");
    private static final int RECEIPT = 16;
    private static final long PROGRAM = program();
    /** A siginfo_t whose value is a program, as the handler expects. */
    private static final long INFO = Native.allocate(128);

    private static long osThreadOffset = -1;
    private static long pthreadOffset = -1;
    private static Boolean reachesOthers;

    static {
        Native.MEMORY.putLong(INFO + 24, program());
    }

    private Fence() {
    }

    /** Returns a struct sock_fprog, followed by the word in which the handler leaves its receipt. */
    private static long program() {
        long filter = Native.symbol("nailgun_filter");
        long program = Native.allocate(RECEIPT + 8);
        Native.MEMORY.putLong(program, Native.MEMORY.getLong(filter));
        Native.MEMORY.putLong(program + 8, filter + 8);
        return program;
    }

    /** Fences the current thread, and tells whether the kernel agreed. */
    static boolean self() {
        return Native.call(HANDLER, SIGNAL, INFO, 0) == 0;
    }

    /** Tells whether other threads can be reached. Call it before suspending any. */
    static boolean prepare() {
        if (reachesOthers == null) {
            findOffsets();
            long action = Native.allocate(152);
            Native.MEMORY.putLong(action, HANDLER);
            Native.MEMORY.putInt(action + 136, SA_SIGINFO);
            reachesOthers = QUEUE_SIGNAL != 0 && osThreadOffset >= 0 && pthreadOffset >= 0
                && (int) Native.call(Native.symbol("sigaction"), SIGNAL, action, 0) == 0;
        }
        return reachesOthers;
    }

    /**
     * Fences a suspended thread, by a signal. That also breaks a read or write that it is blocked in, so once the
     * receipt is there, the thread has let go of the caller's streams.
     */
    static boolean other(Thread thread) {
        long osThread = Native.MEMORY.getLong(Slot.of(Thread.class, "eetop").getLong(thread) + osThreadOffset);
        Native.MEMORY.putLongVolatile(null, PROGRAM + RECEIPT, 0);
        if ((int) Native.call(QUEUE_SIGNAL, Native.MEMORY.getLong(osThread + pthreadOffset), SIGNAL, PROGRAM) != 0) {
            return false;
        }
        Stopwatch stopwatch = new Stopwatch();
        while (Native.MEMORY.getLongVolatile(null, PROGRAM + RECEIPT) == 0 && stopwatch.read(true) < Strays.LIMIT_MILLIS) {
            Native.MEMORY.park(false, 20_000);
        }
        return Native.MEMORY.getLongVolatile(null, PROGRAM + RECEIPT) == -1;
    }

    /** Reads the way from a Java thread to its pthread in the table that HotSpot exports for debuggers. */
    private static void findOffsets() {
        long typeName = exported("gHotSpotVMStructEntryTypeNameOffset");
        long fieldName = exported("gHotSpotVMStructEntryFieldNameOffset");
        long offset = exported("gHotSpotVMStructEntryOffsetOffset");
        long stride = exported("gHotSpotVMStructEntryArrayStride");
        for (long at = exported("gHotSpotVMStructs"); Native.MEMORY.getLong(at + typeName) != 0; at += stride) {
            long field = Native.MEMORY.getLong(at + fieldName);
            if (Native.startsWith(field, "_osthread\0")) {
                osThreadOffset = Native.MEMORY.getLong(at + offset);
            } else if (Native.startsWith(field, "_pthread_id\0")) {
                pthreadOffset = Native.MEMORY.getLong(at + offset);
            }
        }
    }

    private static long exported(String name) {
        return Native.MEMORY.getLong(Native.symbol(name));
    }
}
