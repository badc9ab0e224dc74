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
    /** A struct sock_fprog. */
    private static final long PROGRAM = Native.allocate(16);
    /** A siginfo_t whose value is the program, as the handler expects. */
    private static final long INFO = Native.allocate(128);

    private static long osThreadOffset = -1;
    private static long pthreadOffset = -1;
    private static Boolean reachesOthers;

    static {
        long filter = Native.symbol("nailgun_filter");
        Native.MEMORY.putLong(PROGRAM, Native.MEMORY.getLong(filter));
        Native.MEMORY.putLong(PROGRAM + 8, filter + 8);
        Native.MEMORY.putLong(INFO + 24, PROGRAM);
    }

    private Fence() {
    }

    /** Fences the current thread, and tells whether the kernel agreed. */
    static boolean self() {
        return Native.call(HANDLER, SIGNAL, INFO, 0) == 0;
    }

    /** Tells whether other threads can be fenced. Call it before suspending any. */
    static boolean prepare() {
        if (reachesOthers == null) {
            findOffsets();
            long action = Native.allocate(152);
            Native.MEMORY.putLong(action, HANDLER);
            Native.MEMORY.putInt(action + 136, SA_SIGINFO);
            reachesOthers = QUEUE_SIGNAL != 0 && osThreadOffset >= 0 && pthreadOffset >= 0 && worksOnTrial()
                && (int) Native.call(Native.symbol("sigaction"), SIGNAL, action, 0) == 0;
        }
        return reachesOthers;
    }

    private static boolean worksOnTrial() {
        boolean[] works = {false};
        Thread trial = new Thread(Threads.SYSTEM, "nailgun trial") {
            @Override
            public void run() {
                works[0] = self();
            }
        };
        trial.start();
        Threads.join(trial, 0);
        return works[0];
    }

    /**
     * Fences a suspended thread before it runs again. The signal also breaks a read or write that it is blocked in,
     * which would otherwise go on with the caller's stream.
     */
    static boolean other(Thread thread) {
        long osThread = Native.MEMORY.getLong(Slot.of(Thread.class, "eetop").getLong(thread) + osThreadOffset);
        return (int) Native.call(QUEUE_SIGNAL, Native.MEMORY.getLong(osThread + pthreadOffset), SIGNAL, PROGRAM) == 0;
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
