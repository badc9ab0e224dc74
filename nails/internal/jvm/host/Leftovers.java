package nailgun.host;

import java.lang.ref.Reference;
import java.lang.ref.WeakReference;
import java.util.LinkedHashMap;
import java.util.Map;

/**
 * Objects that one call has used up. They do no harm as garbage; if the tool can still reach one, the next call
 * would find it, so the worker is spoiled. The garbage collector is the judge.
 */
final class Leftovers {
    /** The JVM holds on to a thread, and so to its task, for a moment after it has ended. */
    private static final int[] PAUSES_MILLIS = {0, 2, 20, 200};

    private final Exit exit;
    private final Map<Reference<Object>, String> spent = new LinkedHashMap<>();

    Leftovers(Exit exit) {
        this.exit = exit;
    }

    void spoil(String reason) {
        exit.spoil(reason);
    }

    void mustBeGarbage(Object object, String reason) {
        if (object != null) {
            spent.put(new WeakReference<>(object), reason);
        }
    }

    /** Call it when the call's threads have ended. */
    void judge() {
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

    private String reachable() {
        for (Map.Entry<Reference<Object>, String> entry : spent.entrySet()) {
            if (!entry.getKey().refersTo(null)) {
                return entry.getValue();
            }
        }
        return null;
    }
}
