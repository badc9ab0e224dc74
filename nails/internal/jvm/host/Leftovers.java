package nailgun.host;

import java.lang.ref.Reference;
import java.lang.ref.WeakReference;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ThreadPoolExecutor;

/**
 * Objects that one call has used up. They do no harm as garbage; if the tool can still reach one, the next call
 * would find it, so the worker is spoiled. The garbage collector is the judge.
 */
final class Leftovers {
    /** The JVM holds on to a thread, and so to its task, for a moment after it has ended. */
    private static final int[] PAUSES_MILLIS = {0, 2, 20, 200};

    private final Exit exit;
    private final Map<Reference<Object>, String> spent = new LinkedHashMap<>();
    private final Map<ThreadPoolExecutor, String> pools = new LinkedHashMap<>();

    Leftovers(Exit exit) {
        this.exit = exit;
    }

    void spoil(String reason) {
        exit.spoil(reason);
    }

    void mustBeGarbage(Object object, String reason) {
        spent.put(new WeakReference<>(object), reason);
    }

    /** The pool must have nothing queued, or be garbage. */
    void mustBeIdle(ThreadPoolExecutor pool, String reason) {
        pools.put(pool, reason);
    }

    /** Call it when the call's threads have ended. */
    void judge() {
        dropIdlePools();
        String reason = null;
        for (int i = 0; i < PAUSES_MILLIS.length && !spent.isEmpty() && exit.spoiled() == null; i++) {
            java.util.concurrent.locks.LockSupport.parkNanos(PAUSES_MILLIS[i] * 1_000_000L);
            Jvmti.collect();
            reason = reachable();
            if (reason == null) {
                return;
            }
        }
        exit.spoil(reason);
    }

    private void dropIdlePools() {
        List<ThreadPoolExecutor> all = new ArrayList<>(pools.keySet());
        for (ThreadPoolExecutor pool : all) {
            if (!pool.getQueue().isEmpty()) {
                mustBeGarbage(pool, pools.get(pool));
            }
        }
        pools.clear();
    }

    private String reachable() {
        for (Map.Entry<Reference<Object>, String> entry : spent.entrySet()) {
            if (!entry.getKey().refersTo(null)) {
                return entry.getValue();
            }
        }
        return null;
    }
}
