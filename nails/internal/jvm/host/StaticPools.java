package nailgun.host;

import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ExecutorService;

/**
 * Watches the thread pools in the tool's static fields. Tools shut those down to be able to exit, as Clojure's
 * shutdown-agents does, and the next call would have its tasks refused.
 */
final class StaticPools {
    private final List<Class<?>> owners = new ArrayList<>();
    private final List<Long> fields = new ArrayList<>();
    private List<Class<?>> unlinked = new ArrayList<>();

    void watch(List<Class<?>> loaded) {
        if (loaded.isEmpty()) {
            return;
        }
        List<Class<?>> candidates = unlinked;
        candidates.addAll(loaded);
        unlinked = new ArrayList<>();
        for (Class<?> type : candidates) {
            List<Long> found = Jvmti.staticFields(type, "Ljava/util/concurrent/");
            if (found == null) {
                unlinked.add(type);
                continue;
            }
            for (long field : found) {
                owners.add(type);
                fields.add(field);
            }
        }
    }

    /** Returns the name of a class whose pool is shut down, or null. */
    String shutDown() {
        for (int i = 0; i < fields.size(); i++) {
            Object value = Jni.object(Jni.GET_STATIC_OBJECT, owners.get(i), fields.get(i), null, null);
            if (value instanceof ExecutorService pool && pool.isShutdown()) {
                return owners.get(i).getName();
            }
        }
        return null;
    }
}
