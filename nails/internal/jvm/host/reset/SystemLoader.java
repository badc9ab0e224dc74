package nailgun.host.reset;

import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ForkJoinWorkerThread;
import jdk.internal.module.ServicesCatalog;
import nailgun.host.classes.ClassPath;
import nailgun.host.classes.JdkClasses;
import nailgun.host.classes.LoadedClasses;
import nailgun.host.classes.Loaders;
import nailgun.host.classes.Stale;
import nailgun.host.guards.Guarding;
import nailgun.host.reuse.ReusedLoaders;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Threads;
import nailgun.host.wire.Link;

/**
 * Makes the system class loader find what a new one would. A class in a directory that has changed gets its new code if
 * the JVM can do that. If not, it is evicted with the classes that mention it, or as a last resort the loader is replaced.
 */
final class SystemLoader {
    private static final Class<?> TYPE = Slot.type("jdk.internal.loader.ClassLoaders$AppClassLoader");
    private static final long CREATE =
        Methods.of(TYPE, "<init>", "(Ljdk/internal/loader/BuiltinClassLoader;Ljdk/internal/loader/URLClassPath;)V");
    private static final Slot INSTALLED = Slot.ofStatic(ClassLoader.class, "scl");

    private final ClassPath classPath;
    private final Loaders loaders;
    private final LoadedClasses loaded;
    private final Guarding guarding;
    private final ReusedLoaders reused;
    private final Growth growth;
    /** Whether the current loader has evicted any class. If that fails later, it has only run out of room. */
    private boolean hasEvicted;
    /** Set while the edits are of a kind for which eviction fails even in a new loader. */
    private boolean evictionFails;

    SystemLoader(ClassPath classPath, Loaders loaders, LoadedClasses loaded, Guarding guarding, ReusedLoaders reused,
        Growth growth) {
        this.growth = growth;
        this.reused = reused;
        this.classPath = classPath;
        this.loaders = loaders;
        this.loaded = loaded;
        this.guarding = guarding;
    }

    /** Moves to a call's class path, whose jars are the worker's. Returns why that takes a new worker, or null. */
    Stale follow(String[] entries) {
        Stale reason = classPath.whyStale();
        if (reason != null) {
            growth.noteEdit();
        }
        if (!classPath.hasEntries(entries)) {
            reason = reason != null ? reason : Stale.because("the class path changed");
        } else if (reason == null || guarding.catchUp()) {
            return null;
        }
        Set<String> changed = classPath.move(entries);
        if (changed != null && evict(changed)) {
            return null;
        }
        if (!canBeReplaced()) {
            return reason;
        }
        replace(entries);
        return null;
    }

    private boolean evict(Collection<String> changed) {
        if (changed.isEmpty()) {
            return true;
        }
        reused.dropAll();
        Set<String> evicted = guarding.evict(changed);
        if (evicted == null) {
            evictionFails = !hasEvicted;
            return false;
        }
        hasEvicted = true;
        for (String name : evicted) {
            classPath.forget(name);
        }
        return true;
    }

    /** Modules stay with the first loader, and their code would go on finding its classes. */
    private boolean canBeReplaced() {
        return !loaded.jdkInApplicationLoader() && !JdkClasses.usesModulePath();
    }

    /**
     * Evicts the classes that the last call has made or missed. Where eviction fails, it replaces the loader if the next
     * call is likely to need that, and the new loader loads the classes of the jars ahead, until a call comes.
     */
    void workAhead(Link link) {
        if (!evict(guarding.takeLikelyWritten(classPath.hasDirectory()))) {
            classPath.outdate("the tool made a class for the system class loader");
        }
        evictionFails &= guarding.takeShapeChange();
        boolean likely = evictionFails || classPath.isOutdated();
        if (!likely || !canBeReplaced()) {
            return;
        }
        List<String> names = new ArrayList<>();
        for (Class<?> type : loaded.lasting()) {
            if (!guarding.wasInDirectory(type.getName()) && !loaders.isReused(type.getClassLoader())) {
                names.add(type.getName());
            }
        }
        replace(classPath.entries());
        for (int i = 0; i < names.size() && !link.hasNews(0); i++) {
            loaded.preload(names.get(i));
        }
        guarding.resetClasses();
    }

    private void replace(String[] entries) {
        hasEvicted = false;
        reused.dropAll();
        ClassLoader old = loaders.application();
        ClassLoader next = (ClassLoader) Jni.object(Jni.NEW_OBJECT, TYPE, CREATE, old.getParent(), null);
        ServicesCatalog.putServicesCatalog(next, ServicesCatalog.getServicesCatalog(old));
        INSTALLED.set(null, next);
        loaders.replaceApplication(next);
        classPath.restart(entries);
        guarding.replaceApplicationLoader(next);
        loaded.forget(old);
        for (Thread thread : Threads.all()) {
            if (thread == Thread.currentThread() || thread instanceof ForkJoinWorkerThread) {
                Threads.setContextLoader(thread, next);
            }
        }
    }

    /** Returns why the worker is spoiled after a call, or null. */
    String objection() {
        boolean replaced = loaders.application() != Loaders.FIRST_APPLICATION;
        return replaced && loaded.jdkInApplicationLoader()
            ? "the tool used one of the JDK's tools after its classes had changed" : null;
    }
}
