package nailgun.host.reset;

import java.lang.reflect.Member;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import jdk.internal.loader.NativeLibraries;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.classes.JdkClasses;
import nailgun.host.classes.LoadedLibraries;
import nailgun.host.classes.Loaders;
import nailgun.host.guards.Guarding;
import nailgun.host.reuse.ReusedLoaders;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Jvmti;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Linker;
import nailgun.host.sys.Native;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Upcall;

/**
 * The native libraries that a tool loads. They can initialise classes through JNI, and have static state of their own,
 * so they are unloaded after each call.
 */
final class Libraries {
    private static final Class<?> LIBRARY = Slot.type("jdk.internal.loader.NativeLibraries$NativeLibraryImpl");
    private static final Slot OF_LOADER = Slot.of(ClassLoader.class, "libraries");
    private static final Slot CLASSES = Slot.of(ClassLoader.class, "classes");
    private static final Slot BY_NAME = Slot.of(NativeLibraries.class, "libraries");
    private static final Slot HANDLE = Slot.of(LIBRARY, "handle");
    private static final long DLOPEN = Native.symbol("dlopen");
    private static final long DLCLOSE = Native.symbol("dlclose");
    private static final long DLSYM = Native.symbol("dlsym");
    private static final long ON_UNLOAD = Native.string("JNI_OnUnload");
    private static final int RTLD_LAZY_NOLOAD = 5;

    // Slots of the JNI function table.
    private static final int FIND_CLASS = 6;
    private static final int IS_SAME_OBJECT = 24;
    private static final int[] TAKING_A_CLASS = {27, Jni.GET_METHOD_ID, 94, Jni.GET_STATIC_METHOD_ID, 144};

    private final Guarding guarding;
    private final Loaders loaders;
    private final ReusedLoaders reused;
    /** The JNI function table for the time in which the tool has libraries. Some of its functions tell this object first. */
    private final long watchedFunctions = Jvmti.jniFunctions();
    /** The global references to the tool's objects. A library counts on the end of the process to drop them. */
    private final Map<Long, Object> references = new ConcurrentHashMap<>();
    /** Set from the moment at which the tool loads a library until the end of its call. */
    private boolean watching;
    private NativeThreads threads;

    Libraries(Guarding guarding, Loaders loaders, ReusedLoaders reused) {
        this.reused = reused;
        this.guarding = guarding;
        this.loaders = loaders;
    }

    void install() {
        for (int slot : TAKING_A_CLASS) {
            watch(slot, "useClass", "(Ljava/lang/Class;)J");
        }
        watch(FIND_CLASS, "findClass", "(J)J");
        watch(Jni.NEW_GLOBAL_REF, "refer", "(Ljava/lang/Object;)J");
        watch(Jni.DELETE_GLOBAL_REF, "release", "(J)J");
        String flags = Runtime.version().feature() < 19 ? "ZZ" : "Z";
        Jni.bind(NativeLibraries.class, "load", "(" + LIBRARY.descriptorString() + "Ljava/lang/String;" + flags + "Z)Z",
            Upcall.before(Native.symbol("Java_jdk_internal_loader_NativeLibraries_load"), this, "load",
                "(Ljava/lang/Class;Ljava/lang/Object;Ljava/lang/String;)J"));
        // The JDK would unload a library a second time, once its loader is garbage.
        Jni.bind(NativeLibraries.class, "unload", "(Ljava/lang/String;" + flags + "J)V",
            Upcall.before(0, this, "ignore", "()J"));
    }

    private void watch(int slot, String method, String signature) {
        long entry = watchedFunctions + 8L * slot;
        Native.MEMORY.putLong(entry, Upcall.before(Native.MEMORY.getLong(entry), this, method, signature));
    }

    private long ignore() {
        return 0;
    }

    private synchronized long load(Class<?> self, Object library, String file) {
        if (!watching && !LoadedLibraries.isOfJdk(file)) {
            watching = true;
            threads = new NativeThreads();
            Jvmti.setJniFunctions(watchedFunctions);
        }
        return 0;
    }

    @Hidden
    private long useClass(Class<?> type) {
        guarding.initialise(type);
        return 0;
    }

    @Hidden
    private long findClass(long name) {
        String file = name == 0 ? "" : new String(Native.bytes(name), Libc.UTF_8);
        String className = file.replace('/', '.');
        if (file.startsWith("[") || JdkClasses.include(className)) {
            return 0;
        }
        // FindClass asks the loader of the library.
        ClassLoader asked = guarding.mayLast(className) ? loaders.application() : null;
        for (ClassLoader loader : reused.inUse()) {
            asked = BY_NAME.<Map<?, ?>>get(OF_LOADER.get(loader)).isEmpty() ? asked : loader;
        }
        try {
            guarding.initialise(asked == null ? null : Linker.load(className, asked));
        } catch (ClassNotFoundException ignored) {
            // FindClass fails next.
        }
        return 0;
    }

    private long refer(Object object) {
        if (object == null || JdkClasses.include(classConcerned(object))) {
            return 0;
        }
        long original = Jvmti.originalJniFunction(Jni.NEW_GLOBAL_REF);
        long reference = Jni.applyForValue(original, object, 0, 0);
        references.put(reference, object);
        return reference;
    }

    private static Class<?> classConcerned(Object object) {
        if (object instanceof Class<?> type) {
            return type;
        }
        return object instanceof Member member ? member.getDeclaringClass() : object.getClass();
    }

    private long release(long reference) {
        references.remove(reference);
        return 0;
    }

    private void releaseAll() {
        for (Map.Entry<Long, Object> entry : references.entrySet()) {
            // A reference that was deleted while an exception was pending is still listed.
            if ((byte) Jni.value(IS_SAME_OBJECT, entry.getValue(), entry.getKey(), 0) != 0) {
                Jni.value(Jni.DELETE_GLOBAL_REF, entry.getKey());
            }
        }
        references.clear();
    }

    boolean any() {
        return watching;
    }

    /** Unloads the libraries, and returns why the worker is spoiled, or null. No thread of the tool may be running. */
    synchronized String unloadAll(List<ClassLoader> made) {
        if (!watching) {
            return null;
        }
        watching = false;
        if (threads.anyNew()) {
            return "a native library of the tool left a thread running";
        }
        List<ClassLoader> all = new ArrayList<>(made);
        all.add(loaders.application());
        List<String> files = new ArrayList<>();
        for (ClassLoader loader : all) {
            unbind(loader);
            unload(BY_NAME.get(OF_LOADER.get(loader)), files);
        }
        Jvmti.setJniFunctions(Jvmti.JNI_FUNCTIONS);
        releaseAll();
        if (LoadedLibraries.anyOfTool() != null) {
            return "the native library " + LoadedLibraries.anyOfTool() + " cannot be unloaded";
        }
        for (String file : files) {
            long path = Native.string(file.getBytes(Libc.NAMES));
            long handle = Native.call(DLOPEN, path, RTLD_LAZY_NOLOAD, 0);
            Native.MEMORY.freeMemory(path);
            if (handle != 0) {
                return "the native library " + file + " cannot be unloaded";
            }
        }
        return null;
    }

    private static void unbind(ClassLoader loader) {
        for (Object type : CLASSES.<List<?>>get(loader).toArray()) {
            if (!JdkClasses.include((Class<?>) type)) {
                Jni.value(Jni.UNREGISTER_NATIVES, type, 0, 0);
            }
        }
    }

    private static void unload(Map<String, Object> libraries, List<String> files) {
        for (String file : libraries.keySet().toArray(new String[0])) {
            if (!LoadedLibraries.isOfJdk(file)) {
                files.add(file);
                LoadedLibraries.forget(file);
                long handle = HANDLE.getLong(libraries.remove(file));
                long farewell = Native.call(DLSYM, handle, ON_UNLOAD, 0);
                if (farewell != 0) {
                    Native.call(farewell, Jvmti.VM, 0, 0);
                }
                Native.call(DLCLOSE, handle, 0, 0);
            }
        }
    }
}
