package nailgun.host.guards;

import java.lang.ref.Reference;
import java.lang.ref.WeakReference;
import java.util.HashMap;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** The rewritten classes of one class loader that outlives calls. */
final class Scope {
    final ClassLoader loader;
    /** Refers to the loader. It is null for the boot loader. */
    final Reference<ClassLoader> reference;
    /** The numbers of the sites in these classes. Sites fills this, under its own lock. */
    final Map<String, Integer> siteNumbers = new HashMap<>();
    private final Map<String, Initialiser> classes = new ConcurrentHashMap<>();

    Scope(ClassLoader loader) {
        this.loader = loader;
        reference = loader == null ? null : new WeakReference<>(loader);
    }

    Initialiser find(String name) {
        return classes.get(name);
    }

    /** A second definition of a name fails, so the first one counts. */
    void add(String name, Initialiser initialiser) {
        classes.putIfAbsent(name, initialiser);
    }

    Set<Map.Entry<String, Initialiser>> entries() {
        return classes.entrySet();
    }

    void removeAll(Set<String> names) {
        classes.keySet().removeAll(names);
    }
}
