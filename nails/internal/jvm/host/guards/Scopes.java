package nailgun.host.guards;

import java.util.IdentityHashMap;
import java.util.Map;
import nailgun.host.classes.Loaders;

/** Has a scope for each of the loaders that Loaders describes. */
final class Scopes {
    private final Scope boot = new Scope(null);
    private final Scope platform = new Scope(Loaders.PLATFORM);
    private final Scope firstApplication = new Scope(Loaders.FIRST_APPLICATION);
    private volatile Scope application = firstApplication;
    /** It is replaced to change it. */
    private volatile Map<ClassLoader, Scope> reused = new IdentityHashMap<>();

    /** Returns null for a loader whose classes end with the call. */
    Scope of(ClassLoader loader) {
        Scope current = application;
        if (loader == current.loader) {
            return current;
        } else if (loader == null) {
            return boot;
        } else if (loader == platform.loader) {
            return platform;
        }
        return loader == firstApplication.loader ? firstApplication : ofReused(loader);
    }

    Scope ofReused(ClassLoader loader) {
        return reused.isEmpty() ? null : reused.get(loader);
    }

    synchronized void addReused(ClassLoader loader) {
        Map<ClassLoader, Scope> next = new IdentityHashMap<>(reused);
        next.put(loader, new Scope(loader));
        reused = next;
    }

    synchronized void removeReused(ClassLoader loader) {
        Map<ClassLoader, Scope> next = new IdentityHashMap<>(reused);
        next.remove(loader);
        reused = next;
    }

    Scope application() {
        return application;
    }

    void replaceApplication(ClassLoader successor) {
        application = new Scope(successor);
    }
}
