package nailgun.host.process;

import java.util.Timer;
import java.util.concurrent.ForkJoinPool;
import java.util.concurrent.atomic.AtomicInteger;
import nailgun.host.sys.Slot;

/** The counters behind names such as Thread-0, Timer-0 and pool-1-thread-1, as they were at one moment. */
final class ThreadNumbers {
    private static final Slot[] PLAIN = {
        Runtime.version().feature() < 19
            ? Slot.ofStatic(Thread.class, "threadInitNumber")
            : Slot.ofStatic(Slot.type("java.lang.Thread$ThreadNumbering"), "next"),
        Slot.ofStatic(ForkJoinPool.class, "poolIds"),
    };
    private static final Slot POOLS =
        Slot.ofStatic(Slot.type("java.util.concurrent.Executors$DefaultThreadFactory"), "poolNumber");
    private static final Slot TIMERS = Slot.ofStatic(Timer.class, "nextSerialNumber");
    private static final Class<?> CLEANER_FACTORY = Slot.type("jdk.internal.ref.CleanerImpl$InnocuousThreadFactory");
    private static final Slot CLEANER_FACTORY_INSTANCE = Slot.ofStatic(CLEANER_FACTORY, "factory");
    private static final Slot CLEANERS = Slot.of(CLEANER_FACTORY, "cleanerThreadNumber");
    /** The values with which the atomic counters begin, in the order in which atomic lists them. */
    private static final int[] FIRST_VALUES = {1, 0, 0};

    private final int[] plainValues = new int[PLAIN.length];
    private final int[] atomicValues = FIRST_VALUES.clone();

    ThreadNumbers() {
        for (int i = 0; i < PLAIN.length; i++) {
            plainValues[i] = PLAIN[i].getInt(null);
        }
        AtomicInteger[] counters = atomic();
        for (int i = 0; i < counters.length; i++) {
            if (counters[i] != null) {
                atomicValues[i] = counters[i].get();
            }
        }
    }

    /** A counter is null while its class is not initialised. */
    private static AtomicInteger[] atomic() {
        Object factory = CLEANER_FACTORY_INSTANCE.get(null);
        return new AtomicInteger[] {POOLS.get(null), TIMERS.get(null), factory == null ? null : CLEANERS.get(factory)};
    }

    void restore() {
        for (int i = 0; i < PLAIN.length; i++) {
            PLAIN[i].setInt(null, plainValues[i]);
        }
        AtomicInteger[] counters = atomic();
        for (int i = 0; i < counters.length; i++) {
            if (counters[i] != null) {
                counters[i].set(atomicValues[i]);
            }
        }
    }
}
