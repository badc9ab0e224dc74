package nailgun.host.ending;

import java.util.IdentityHashMap;
import java.util.Map;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Threads;

/**
 * The thread pools whose threads are left when a call ends. An idle thread is made to time out, which leaves its
 * pool whole: one that the JDK or the tool keeps starts new threads when it next needs them.
 */
final class Pools {
    private static final String QUEUED = "the tool left tasks in a thread pool that it keeps";
    private static final Class<?> WORKER = Slot.type("java.util.concurrent.ThreadPoolExecutor$Worker");
    private static final Slot POOL = Slot.of(WORKER, "this$0");
    private static final Slot CONTROL = Slot.of(ThreadPoolExecutor.class, "ctl");
    private static final int THREAD_COUNT_MASK = (1 << 29) - 1;

    private final EndingRules rules;
    private final Leftovers leftovers;
    private final Map<ThreadPoolExecutor, Patience> changed = new IdentityHashMap<>();
    private final Map<Thread, ThreadPoolExecutor> leaving = new IdentityHashMap<>();

    /** How long a pool's threads wait for a task. */
    private static final class Patience {
        private final long nanos;
        private final boolean ofCoreThreads;

        Patience(ThreadPoolExecutor pool) {
            nanos = pool.getKeepAliveTime(TimeUnit.NANOSECONDS);
            ofCoreThreads = pool.allowsCoreThreadTimeOut();
        }
    }

    Pools(EndingRules rules, Leftovers leftovers) {
        this.rules = rules;
        this.leftovers = leftovers;
    }

    /** Tells whether a thread is a pool's, and if so has it leave once it is idle. */
    boolean dismiss(Thread thread) {
        Object task = Threads.task(thread);
        if (!WORKER.isInstance(task)) {
            return false;
        }
        ThreadPoolExecutor pool = POOL.get(task);
        if (!rules.prepareForTimeOut(pool)) {
            return false;
        }
        if (!pool.getQueue().isEmpty()) {
            leftovers.mustBeGarbage(pool, QUEUED);
            return true;
        }
        leaving.put(thread, pool);
        if (changed.putIfAbsent(pool, new Patience(pool)) == null) {
            pool.setKeepAliveTime(1, TimeUnit.NANOSECONDS);
            pool.allowCoreThreadTimeOut(true);
        }
        return true;
    }

    /** Tells whether a thread ends by itself when it has no task. */
    boolean isLeaving(Thread thread) {
        return leaving.containsKey(thread);
    }

    /** Gives the pools their own time-outs back. Call it when the threads have ended. */
    void restore() {
        for (Map.Entry<ThreadPoolExecutor, Patience> entry : changed.entrySet()) {
            ThreadPoolExecutor pool = entry.getKey();
            pool.allowCoreThreadTimeOut(entry.getValue().ofCoreThreads);
            pool.setKeepAliveTime(entry.getValue().nanos, TimeUnit.NANOSECONDS);
            // A pool that still counts a thread would wait for that one to take the next task.
            int counted = CONTROL.<Number>get(pool).intValue() & THREAD_COUNT_MASK;
            if (counted != 0 || !pool.getQueue().isEmpty()) {
                leftovers.mustBeGarbage(pool, QUEUED);
            }
        }
    }
}
