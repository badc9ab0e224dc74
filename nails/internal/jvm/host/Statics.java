package nailgun.host;

import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ExecutorService;

/**
 * Watches the tool's classes for static state that is known to break the next call: a class that failed to
 * initialise, and a thread pool that was shut down so that the JVM could exit, as by Clojure's shutdown-agents.
 */
final class Statics {
    private final List<Class<?>> owners = new ArrayList<>();
    private final List<Long> fields = new ArrayList<>();
    private List<Class<?>> uninitialised = new ArrayList<>();

    /** Takes the classes that a call has loaded, and returns why the worker is spoiled, or null. */
    String check(List<Class<?>> loaded) {
        List<Class<?>> candidates = uninitialised;
        candidates.addAll(loaded);
        uninitialised = new ArrayList<>(candidates.size());
        for (Class<?> type : candidates) {
            int status = Jvmti.status(type);
            if ((status & Jvmti.CLASS_ERROR) != 0) {
                return "the class " + type.getName() + " failed to initialise";
            } else if ((status & Jvmti.CLASS_INITIALISED) == 0) {
                uninitialised.add(type);
                continue;
            }
            for (long field : Jvmti.staticFields(type, "Ljava/util/concurrent/")) {
                owners.add(type);
                fields.add(field);
            }
        }
        for (int i = 0; i < fields.size(); i++) {
            Object value = Jni.object(Jni.GET_STATIC_OBJECT, owners.get(i), fields.get(i), null, null);
            if (value instanceof ExecutorService pool && pool.isShutdown()) {
                return "the tool shut down a thread pool in a static field of " + owners.get(i).getName();
            }
        }
        return null;
    }
}
