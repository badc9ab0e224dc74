package nailgun.host;

import java.lang.ref.Reference;
import java.lang.ref.WeakReference;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import jdk.internal.loader.NativeLibraries;

/** The classes that the worker has loaded. Their names let its successor load them before a call comes. */
final class Loaded {
    static final String JDK_LIBRARIES = System.getProperty("sun.boot.library.path") + "/";
    private static final int MAX_NAMES = 50_000;
    /** Those of the JDK's own loaders and their successors. This list is the lock for all three. */
    private static final List<String> NAMES = new ArrayList<>();
    private static final List<Class<?>> LASTING = new ArrayList<>();
    /** The loaders that the tool has made in this call, some of them more than once. */
    private static final List<Reference<ClassLoader>> LOADERS = new ArrayList<>();
    static final Set<String> LIBRARIES = Slot.ofStatic(NativeLibraries.class, "loadedLibraryNames").get(null);
    private static volatile boolean foreignFunctions;
    private static volatile boolean hasAgent;
    private static volatile int jdkCount;
    private static volatile boolean jdkInApplicationLoader;

    private Loaded() {
    }

    /** Starts the list. The function, if not 0, handles each class file. */
    static void watch(long onFile) {
        onClass(null, Object.class);
        Jvmti.watchLoading(onFile, Upcall.forEvent(Loaded.class, "onClass", "(Ljava/lang/Thread;Ljava/lang/Class;)J"));
    }

    /** Handles the tool interface's event ClassLoad. */
    static long onClass(Thread thread, Class<?> type) {
        if (Strays.frozenByThisThread()) {
            return 0;
        }
        ClassLoader loader = type.getClassLoader();
        Scope scope = Scope.of(loader);
        boolean ofJdk = scope != null && JdkClasses.include(type);
        String name = scope == null || type.isHidden() ? null : type.getName();
        Reference<ClassLoader> made = scope == null ? new WeakReference<>(loader) : null;
        synchronized (NAMES) {
            if (made != null && (LOADERS.isEmpty() || !LOADERS.get(LOADERS.size() - 1).refersTo(loader))) {
                LOADERS.add(made);
            }
            if (name != null && NAMES.size() < MAX_NAMES) {
                NAMES.add(name);
            }
            if (name != null && !ofJdk) {
                LASTING.add(type);
            }
            foreignFunctions |= name != null && name.startsWith("jdk.internal.foreign.abi.");
            hasAgent |= "sun.instrument.InstrumentationImpl".equals(name);
            jdkCount += ofJdk && name != null ? 1 : 0;
            jdkInApplicationLoader |= ofJdk && scope == Scope.FIRST;
        }
        return 0;
    }

    /** Threads of the call may be frozen, so this takes no lock. */
    static Object[] names() {
        return NAMES.toArray();
    }

    /** Returns the classes that outlive calls, other than those of the JDK. */
    static List<Class<?>> lasting() {
        synchronized (NAMES) {
            return new ArrayList<>(LASTING);
        }
    }

    /** Returns the loaders that the tool has made since the last time, if they are not yet garbage. */
    static List<ClassLoader> takeLoaders() {
        List<ClassLoader> loaders = new ArrayList<>();
        synchronized (NAMES) {
            for (Reference<ClassLoader> reference : LOADERS) {
                if (reference.get() != null) {
                    loaders.add(reference.get());
                }
            }
            LOADERS.clear();
        }
        return loaders;
    }

    /** Forgets the classes of a loader that has been replaced. */
    static void forget(ClassLoader loader) {
        synchronized (NAMES) {
            List<Class<?>> all = new ArrayList<>(LASTING);
            LASTING.clear();
            for (Class<?> type : all) {
                if (type.getClassLoader() != loader) {
                    LASTING.add(type);
                }
            }
            List<String> distinct = new ArrayList<>(new java.util.LinkedHashSet<>(NAMES));
            NAMES.clear();
            NAMES.addAll(distinct);
        }
    }

    /** Returns a native library of the tool's that is loaded, or null. */
    static String anyLibrary() {
        for (String file : LIBRARIES.toArray(new String[0])) {
            if (!file.startsWith(JDK_LIBRARIES) && !file.endsWith("/bridge.so")) {
                return file;
            }
        }
        return null;
    }

    static boolean hasAgent() {
        return hasAgent;
    }

    static boolean mayCallC() {
        return foreignFunctions || anyLibrary() != null;
    }

    /** Changes whenever a class of the JDK is loaded. */
    static int jdkCount() {
        return jdkCount;
    }

    /** Tells whether the JVM's first application loader holds a part of the JDK, such as the compiler. */
    static boolean jdkInApplicationLoader() {
        return jdkInApplicationLoader;
    }

    /** Loads and verifies a class ahead of its use. That runs none of its code. */
    static void preload(String name) {
        if (name.startsWith("sun.instrument.")) {
            return;
        }
        try {
            Triggers.link(Triggers.load(name, Scope.application().loader));
        } catch (ClassNotFoundException | LinkageError | SecurityException ignored) {
            // A call that needs it will hear why.
        }
    }
}
