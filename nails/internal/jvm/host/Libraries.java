package nailgun.host;

import java.lang.reflect.Member;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import jdk.internal.loader.NativeLibraries;
import jdk.internal.vm.annotation.Hidden;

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
    private static final int DELETE_GLOBAL_REF = 22;
    private static final int IS_SAME_OBJECT = 24;
    private static final int[] TAKING_A_CLASS = {27, Jni.GET_METHOD_ID, 94, Jni.GET_STATIC_METHOD_ID, 144};
    /** The function table for the time in which the tool has libraries. */
    private static final long GUARDED = Jvmti.jniFunctions();

    /** The global references to the tool's objects. A library counts on the end of the process to drop them. */
    private static final Map<Long, Object> REFERENCES = new ConcurrentHashMap<>();

    private static boolean guarding;
    private static NativeThreads threads;

    private Libraries() {
    }

    static void install() {
        for (int slot : TAKING_A_CLASS) {
            guard(slot, "useClass", "(Ljava/lang/Class;)J");
        }
        guard(FIND_CLASS, "findClass", "(J)J");
        guard(Jni.NEW_GLOBAL_REF, "refer", "(Ljava/lang/Object;)J");
        guard(DELETE_GLOBAL_REF, "release", "(J)J");
        String flags = Runtime.version().feature() < 19 ? "ZZ" : "Z";
        Jni.bind(NativeLibraries.class, "load", "(" + LIBRARY.descriptorString() + "Ljava/lang/String;" + flags + "Z)Z",
            Upcall.before(Native.symbol("Java_jdk_internal_loader_NativeLibraries_load"), Libraries.class, "load",
                "(Ljava/lang/Class;Ljava/lang/Object;Ljava/lang/String;)J"));
        // The JDK would unload a library a second time, once its loader is garbage.
        Jni.bind(NativeLibraries.class, "unload", "(Ljava/lang/String;" + flags + "J)V",
            Upcall.before(0, Libraries.class, "ignore", "()J"));
    }

    private static void guard(int slot, String method, String signature) {
        long entry = GUARDED + 8L * slot;
        Native.MEMORY.putLong(entry, Upcall.before(Native.MEMORY.getLong(entry), Libraries.class, method, signature));
    }

    static long ignore() {
        return 0;
    }

    static synchronized long load(Class<?> self, Object library, String file) {
        if (!guarding && !file.startsWith(Loaded.JDK_LIBRARIES)) {
            guarding = true;
            threads = new NativeThreads();
            Jvmti.setJniFunctions(GUARDED);
        }
        return 0;
    }

    @Hidden
    static long useClass(Class<?> type) {
        Initialiser.initialise(type);
        return 0;
    }

    @Hidden
    static long findClass(long name) {
        String file = name == 0 ? "" : new String(Native.bytes(name), Libc.UTF_8);
        if (!file.startsWith("[") && Loading.mayLast(file.replace('/', '.'))) {
            try {
                Initialiser.initialise(Triggers.load(file.replace('/', '.'), Scope.application().loader));
            } catch (ClassNotFoundException ignored) {
                // FindClass fails next.
            }
        }
        return 0;
    }

    static long refer(Object object) {
        Class<?> type = object instanceof Class<?> itself ? itself
            : object instanceof Member member ? member.getDeclaringClass()
            : object == null ? Object.class : object.getClass();
        if (JdkClasses.include(type)) {
            return 0;
        }
        long original = Native.MEMORY.getLong(Jvmti.JNI_FUNCTIONS + 8 * Jni.NEW_GLOBAL_REF);
        long reference = Jni.applyForValue(original, object, 0, 0);
        REFERENCES.put(reference, object);
        return reference;
    }

    static long release(long reference) {
        REFERENCES.remove(reference);
        return 0;
    }

    private static void releaseAll() {
        for (Map.Entry<Long, Object> entry : REFERENCES.entrySet()) {
            // One that was deleted while an exception was pending is still listed.
            if ((byte) Jni.value(IS_SAME_OBJECT, entry.getValue(), entry.getKey(), 0) != 0) {
                Jni.value(DELETE_GLOBAL_REF, entry.getKey());
            }
        }
        REFERENCES.clear();
    }

    static boolean any() {
        return guarding;
    }

    /** Unloads them, and returns why that spoils the worker, or null. No thread of the tool may be running. */
    static synchronized String unloadAll(List<ClassLoader> made) {
        if (!guarding) {
            return null;
        }
        guarding = false;
        if (threads.anyNew()) {
            return "a native library of the tool left a thread running";
        }
        List<ClassLoader> loaders = new ArrayList<>(made);
        loaders.add(Scope.application().loader);
        List<String> files = new ArrayList<>();
        for (ClassLoader loader : loaders) {
            unbind(loader);
            unload(BY_NAME.get(OF_LOADER.get(loader)), files);
        }
        Jvmti.setJniFunctions(Jvmti.JNI_FUNCTIONS);
        releaseAll();
        if (Loaded.anyLibrary() != null) {
            return "the native library " + Loaded.anyLibrary() + " cannot be unloaded";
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
            if (!file.startsWith(Loaded.JDK_LIBRARIES)) {
                files.add(file);
                Loaded.LIBRARIES.remove(file);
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
