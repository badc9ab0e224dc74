package nailgun.host.classes;

import java.lang.ref.Reference;
import java.lang.ref.WeakReference;
import java.util.ArrayList;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import nailgun.host.sys.Freezer;
import nailgun.host.sys.Jvmti;
import nailgun.host.sys.Linker;
import nailgun.host.sys.Native;
import nailgun.host.sys.Upcall;

/** The classes that the worker has loaded. Their names let the next worker load them before a call comes. */
public final class LoadedClasses {
    private static final int MAX_NAMES = 50_000;

    private final Loaders loaders;
    private final Freezer freezer;
    /** The names of the lasting classes, the JDK's too. This list is the lock for all the lists. */
    private final List<String> names = new ArrayList<>();
    private final List<Class<?>> lastingOfTool = new ArrayList<>();
    private final List<Class<?>> newOfJdk = new ArrayList<>();
    private final List<Class<?>> uninitialisedOfJdk = new ArrayList<>();
    /** The loaders that the tool has made in this call, some of them more than once. */
    private final List<Reference<ClassLoader>> madeLoaders = new ArrayList<>();
    private volatile boolean foreignFunctions;
    private volatile boolean hasAgent;
    private volatile int jdkCount;
    private volatile boolean jdkInApplicationLoader;

    public LoadedClasses(Loaders loaders, Freezer freezer) {
        this.loaders = loaders;
        this.freezer = freezer;
    }

    /** Starts listing classes. The C function, unless it is 0, gets each class file before the JVM parses it. */
    public void watch(long onFile) {
        // The handler must find loaded all the classes that it needs, or it would be called for those too.
        onClass(null, Object.class);
        Jvmti.watchLoading(onFile, Upcall.forEvent(this, "onClass", "(Ljava/lang/Thread;Ljava/lang/Class;)J"));
    }

    /** Handles the tool interface's event ClassLoad. */
    private long onClass(Thread thread, Class<?> type) {
        if (freezer.isCurrentThread()) {
            return 0;
        }
        ClassLoader loader = type.getClassLoader();
        boolean lasting = loaders.isLasting(loader);
        boolean ofJdk = lasting && JdkClasses.include(type);
        // Whatever may load a class is done before the lock is taken.
        String name = lasting && !type.isHidden() ? type.getName() : null;
        // The event comes again for each further loader that asks for a class.
        boolean newInJdk = ofJdk && name != null && (Jvmti.status(type) & Jvmti.CLASS_INITIALISED) == 0;
        Reference<ClassLoader> made = lasting ? null : new WeakReference<>(loader);
        synchronized (names) {
            if (made != null && (madeLoaders.isEmpty() || !madeLoaders.get(madeLoaders.size() - 1).refersTo(loader))) {
                madeLoaders.add(made);
            }
            if (name != null) {
                addLasting(type, name, ofJdk);
            }
            if (newInJdk) {
                newOfJdk.add(type);
                uninitialisedOfJdk.add(type);
            }
            jdkInApplicationLoader |= ofJdk && loader == Loaders.FIRST_APPLICATION;
        }
        return 0;
    }

    private void addLasting(Class<?> type, String name, boolean ofJdk) {
        if (names.size() < MAX_NAMES && !loaders.isReused(type.getClassLoader())) {
            names.add(name);
        }
        if (ofJdk) {
            jdkCount++;
        } else {
            lastingOfTool.add(type);
        }
        foreignFunctions |= name.startsWith("jdk.internal.foreign.abi.");
        hasAgent |= name.equals("sun.instrument.InstrumentationImpl");
    }

    /** Returns the names of the lasting classes. Threads of the call may be frozen, so this takes no lock. */
    public Object[] names() {
        return names.toArray();
    }

    /** Returns the lasting classes, other than those of the JDK. */
    public List<Class<?>> lasting() {
        synchronized (names) {
            return new ArrayList<>(lastingOfTool);
        }
    }

    /** Returns the classes of the JDK that have been loaded since this was last asked. */
    public List<Class<?>> takeJdkClasses() {
        synchronized (names) {
            List<Class<?>> taken = new ArrayList<>(newOfJdk);
            newOfJdk.clear();
            return taken;
        }
    }

    /**
     * Names a lasting class whose initialisation has failed, which the JVM never tries again, or returns null. Those of
     * the tool are many, and can fail only where an error was thrown into a thread, so they are looked at on request.
     */
    public String findFailed(boolean ofToolToo) {
        List<Class<?>> candidates;
        synchronized (names) {
            candidates = new ArrayList<>(uninitialisedOfJdk);
            uninitialisedOfJdk.clear();
            for (Class<?> type : candidates) {
                if (Native.MEMORY.shouldBeInitialized(type)) {
                    uninitialisedOfJdk.add(type);
                }
            }
            if (ofToolToo) {
                candidates.addAll(lastingOfTool);
            }
        }
        for (Class<?> type : candidates) {
            if ((Jvmti.status(type) & Jvmti.CLASS_ERROR) != 0) {
                return "the class " + type.getName() + " failed to initialise";
            }
        }
        return null;
    }

    /** Returns the loaders that the tool has made since this was last asked, unless they are garbage by now. */
    public List<ClassLoader> takeLoaders() {
        List<ClassLoader> alive = new ArrayList<>();
        synchronized (names) {
            for (Reference<ClassLoader> reference : madeLoaders) {
                ClassLoader loader = reference.get();
                if (loader != null) {
                    alive.add(loader);
                }
            }
            madeLoaders.clear();
        }
        return alive;
    }

    /** Forgets the classes of a loader that has been replaced. Their names stay, once each. */
    public void forget(ClassLoader loader) {
        synchronized (names) {
            List<Class<?>> all = new ArrayList<>(lastingOfTool);
            lastingOfTool.clear();
            for (Class<?> type : all) {
                if (type.getClassLoader() != loader) {
                    lastingOfTool.add(type);
                }
            }
            dropRepeatedNames();
        }
    }

    /** Forgets some classes of a loader that stays. */
    public void forget(Set<Class<?>> types) {
        synchronized (names) {
            lastingOfTool.removeAll(types);
            dropRepeatedNames();
        }
    }

    private void dropRepeatedNames() {
        List<String> distinct = new ArrayList<>(new LinkedHashSet<>(names));
        names.clear();
        names.addAll(distinct);
    }

    public boolean hasAgent() {
        return hasAgent;
    }

    public boolean toolMayCallC() {
        return foreignFunctions || LoadedLibraries.anyOfTool() != null;
    }

    /** Changes whenever a class of the JDK is loaded. */
    public int jdkCount() {
        return jdkCount;
    }

    /** Tells whether the JVM's first application loader has loaded a part of the JDK, such as the compiler. */
    public boolean jdkInApplicationLoader() {
        return jdkInApplicationLoader;
    }

    /** Loads and verifies a class ahead of its use. That runs none of its code. */
    public void preload(String name) {
        if (name.startsWith("sun.instrument.")) {
            // It would look as if an agent had been attached.
            return;
        }
        try {
            Linker.link(Linker.load(name, loaders.application()));
        } catch (ClassNotFoundException | LinkageError | SecurityException ignored) {
            // A call that needs the class will get the same error.
        }
    }
}
