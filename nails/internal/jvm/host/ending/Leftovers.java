package nailgun.host.ending;

import java.io.Closeable;
import java.lang.ref.Reference;
import java.lang.ref.WeakReference;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.locks.LockSupport;
import nailgun.host.sys.Jvmti;

/**
 * Objects that one call has used up. They do no harm as garbage; if the tool can still reach one, the next call
 * would find it, so the worker is spoiled. The garbage collector is the judge.
 */
public final class Leftovers {
    /** The JVM refers to a thread, and so to its task, for a moment after it has ended. */
    private static final int[] PAUSES_MILLIS = {0, 2, 20, 200, 400, 800};
    /** The later pauses are for a busy machine. A stream is not worth them, since the next call waits meanwhile. */
    private static final int STREAM_PAUSES = 4;

    private final Exit exit;
    private final Map<Reference<Object>, String> spent = new LinkedHashMap<>();

    public Leftovers(Exit exit) {
        this.exit = exit;
    }

    public void spoil(String reason) {
        exit.spoil(reason);
    }

    public void mustBeGarbage(Object object, String reason) {
        if (object != null) {
            spent.put(new WeakReference<>(object), reason);
        }
    }

    public boolean any() {
        return !spent.isEmpty();
    }

    /** Call it when the call's threads have ended. */
    public void judge() {
        for (int i = 0; i < PAUSES_MILLIS.length && !spent.isEmpty() && exit.spoiled() == null; i++) {
            if (i >= STREAM_PAUSES && onlyStreams()) {
                break;
            }
            LockSupport.parkNanos(PAUSES_MILLIS[i] * 1_000_000L);
            Jvmti.collect();
            for (Reference<Object> reference : List.copyOf(spent.keySet())) {
                if (reference.refersTo(null)) {
                    spent.remove(reference);
                }
            }
        }
        for (String reason : spent.values()) {
            exit.spoil(reason);
        }
    }

    private boolean onlyStreams() {
        for (Reference<Object> reference : spent.keySet()) {
            if (!(reference.get() instanceof Closeable)) {
                return false;
            }
        }
        return true;
    }
}
