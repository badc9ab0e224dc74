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
    private volatile Scope[] ofTool = {application};
    private volatile int call;

    /** Returns the number of the current call. */
    int call() {
        return call;
    }

    synchronized void beginCall() {
        call++;
    }

    /** Returns null for a class that does not last, or has not been rewritten. */
    Initialiser find(Class<?> type) {
        Scope scope = of(type.getClassLoader());
        return scope == null ? null : scope.find(type.getName());
    }

    /** Returns the scopes of the application loader and the reused ones. */
    Scope[] ofTool() {
        return ofTool;
    }

    private void listOfTool() {
        Scope[] all = reused.values().toArray(new Scope[reused.size() + 1]);
        all[all.length - 1] = application;
        ofTool = all;
    }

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
        listOfTool();
    }

    synchronized void removeReused(ClassLoader loader) {
        Map<ClassLoader, Scope> next = new IdentityHashMap<>(reused);
        next.remove(loader);
        reused = next;
        listOfTool();
    }

    Scope application() {
        return application;
    }

    synchronized void replaceApplication(ClassLoader successor) {
        application = new Scope(successor);
        listOfTool();
    }
}
