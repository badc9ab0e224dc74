package nailgun.host.classes;

import java.util.IdentityHashMap;
import java.util.Map;

/**
 * The class loaders that outlive calls: the boot loader, the platform loader, the application loader that the JVM
 * started with, the one that may have replaced it, and those of the tool's own that are reused.
 * Their classes are called lasting.
 */
public final class Loaders {
    public static final ClassLoader PLATFORM = ClassLoader.getPlatformClassLoader();
    public static final ClassLoader FIRST_APPLICATION = ClassLoader.getSystemClassLoader();

    private volatile ClassLoader application = FIRST_APPLICATION;
    /** A loader may override equals and hashCode, so this is compared by identity, and replaced to change it. */
    private volatile Map<ClassLoader, Boolean> reused = new IdentityHashMap<>();

    public ClassLoader application() {
        return application;
    }

    public void replaceApplication(ClassLoader successor) {
        application = successor;
    }

    public synchronized void addReused(ClassLoader loader) {
        Map<ClassLoader, Boolean> next = new IdentityHashMap<>(reused);
        next.put(loader, true);
        reused = next;
    }

    public synchronized void removeReused(ClassLoader loader) {
        Map<ClassLoader, Boolean> next = new IdentityHashMap<>(reused);
        next.remove(loader);
        reused = next;
    }

    public boolean isReused(ClassLoader loader) {
        return !reused.isEmpty() && reused.containsKey(loader);
    }

    public boolean isLasting(ClassLoader loader) {
        return loader == application || loader == null || loader == PLATFORM || loader == FIRST_APPLICATION
                || isReused(loader);
    }
}
