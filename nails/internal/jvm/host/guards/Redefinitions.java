package nailgun.host.guards;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import nailgun.host.classes.ClassPath;
import nailgun.host.classes.LoadedClasses;
import nailgun.host.sys.Libc;

/**
 * Gives a lasting class the code of its class file when that has changed. The JVM can do so if the class keeps its shape:
 * the same supertypes, fields and methods. All other classes then stay loaded, and keep their compiled code.
 */
final class Redefinitions implements Initialisers.FirstUse {
    /** How many classes one loader may have redefined. Each leaves some memory behind, which only a new loader frees. */
    private static final int LIMIT = 200;

    private final ClassPath classPath;
    private final Scopes scopes;
    private final Loading loading;
    private final LoadedClasses loaded;
    private final Evictions evictions;
    /** The classes that the current call has asked the application loader for by name. This set is its own lock. */
    private final Set<String> lookedUp = new HashSet<>();
    private volatile boolean inCall;
    private int count;

    Redefinitions(ClassPath classPath, Scopes scopes, Loading loading, LoadedClasses loaded, Evictions evictions) {
        this.evictions = evictions;
        this.classPath = classPath;
        this.scopes = scopes;
        this.loading = loading;
        this.loaded = loaded;
    }

    /** Catches up with the class path's directories between calls. If this returns false, some must be loaded anew. */
    synchronized boolean catchUp() {
        List<String> names = classPath.changedClasses();
        if (names == null || count + names.size() > LIMIT) {
            return false;
        }
        Map<String, Class<?>> byName = new HashMap<>();
        for (Class<?> type : loaded.lasting()) {
            if (type.getClassLoader() == scopes.application().loader) {
                byName.put(type.getName(), type);
            }
        }
        List<Class<?>> types = new ArrayList<>();
        for (String name : names) {
            if (byName.containsKey(name)) {
                types.add(byName.get(name));
            } else if (scopes.application().find(name) != null || classPath.gave(name)) {
                // The JVM may remember that it could not define the class.
                return false;
            } else {
                classPath.renew(name);
            }
        }
        if (types.isEmpty() || redefine(types)) {
            return true;
        }
        // Their stamps may be those of the new files by now.
        for (Class<?> type : types) {
            classPath.distrust(type.getName());
        }
        return false;
    }

    void beginCall() {
        inCall = true;
    }

    void endCall() {
        inCall = false;
        lookedUp.clear();
    }

    /**
     * A new JVM would load the class now, and so would find a file that the call itself has written. That may have any
     * members, so the old class is evicted if it can be. Strays looks for this method's name on stacks.
     */
    void beforeLookUp(ClassLoader loader, String name) {
        Scope scope = scopes.application();
        if (!inCall || loader != scope.loader) {
            return;
        }
        synchronized (lookedUp) {
            Initialiser old = lookedUp.contains(name) ? null : scope.find(name);
            if (old != null && !old.ofJdk && !old.hasBegun() && classPath.wouldFindOther(name)) {
                Set<String> evicted = evictions.evict(List.of(name), lookedUp);
                if (evicted == null) {
                    // At its first use it may still get the new code.
                    return;
                }
                for (String each : evicted) {
                    classPath.forget(each);
                }
            }
            lookedUp.add(name);
        }
    }

    private boolean wasLookedUp(String name) {
        synchronized (lookedUp) {
            return lookedUp.contains(name);
        }
    }

    /** A new JVM would load the class now, unless the call has looked it up before. */
    @Override
    public void beforeFirstUse(Class<?> type) {
        if (type.getClassLoader() == scopes.application().loader && classPath.hasDirectory()
                && !wasLookedUp(type.getName()) && classPath.wouldFindOther(type.getName())) {
            redefineInCall(type);
        }
    }

    /** Strays looks for this method's name on stacks. */
    private synchronized void redefineInCall(Class<?> type) {
        loading.noteMadeByTool(type.getName());
        if (!redefine(List.of(type))) {
            Libc.warn("the class " + type.getName() + " changed during this call, but this warm JVM had already loaded it",
                "run the command again; it will load the class anew");
        }
    }

    private boolean redefine(List<Class<?>> types) {
        List<byte[]> files = new ArrayList<>();
        for (Class<?> type : types) {
            classPath.renew(type.getName());
            byte[] original = classPath.read(type.getName());
            byte[] file = original == null ? null : loading.rewriteAgain(type, original);
            if (file == null) {
                return false;
            }
            files.add(file);
        }
        if (!loading.redefine(types, files)) {
            return false;
        }
        count += types.size();
        return true;
    }

    synchronized void loaderReplaced() {
        count = 0;
    }
}
