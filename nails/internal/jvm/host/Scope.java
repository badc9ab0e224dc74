package nailgun.host;

import java.lang.ref.Reference;
import java.lang.ref.WeakReference;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/** The rewritten classes of one class loader that outlives calls: one of the JDK's three, or a successor of the third. */
final class Scope {
    static final Scope BOOT = new Scope(null);
    static final Scope PLATFORM = new Scope(ClassLoader.getPlatformClassLoader());
    static final Scope FIRST = new Scope(ClassLoader.getSystemClassLoader());
    private static volatile Scope application = FIRST;

    final ClassLoader loader;
    final Reference<ClassLoader> reference;
    private final Map<String, Initialiser> classes = new ConcurrentHashMap<>();
    private final Map<String, Integer> sites = new HashMap<>();

    private Scope(ClassLoader loader) {
        this.loader = loader;
        reference = loader == null ? null : new WeakReference<>(loader);
    }

    /** Returns null for a loader that the tool has made. */
    static Scope of(ClassLoader loader) {
        if (loader == application.loader) {
            return application;
        }
        return loader == null ? BOOT : loader == PLATFORM.loader ? PLATFORM : loader == FIRST.loader ? FIRST : null;
    }

    static Scope application() {
        return application;
    }

    static void replaceApplication(ClassLoader successor) {
        application = new Scope(successor);
        Sites.forgetTargets();
    }

    Initialiser find(String name) {
        return classes.get(name);
    }

    /** A second definition of a name fails, so the first one counts. */
    void add(String name, Initialiser initialiser) {
        classes.putIfAbsent(name, initialiser);
    }

    /** Gives equal sites one number, so that a call passes each only once. */
    synchronized int number(Site site) {
        String key = site.owner + site.member + site.kind;
        Integer known = sites.get(key);
        if (known == null) {
            known = Sites.add(site);
            sites.put(key, known);
        }
        return known;
    }
}
