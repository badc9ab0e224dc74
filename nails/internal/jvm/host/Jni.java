package nailgun.host;

import java.lang.reflect.Method;
import jdk.internal.vm.annotation.Hidden;

/**
 * Calls Java methods through JNI. Unlike reflection it needs no option that would open the JDK to the tool too,
 * leaves no frame in a stack trace and costs nothing to start.
 */
final class Jni {
    // Slots of the JNI function table.
    static final int NEW_GLOBAL_REF = 21;
    static final int NEW_OBJECT = 28;
    static final int CALL_OBJECT = 34;
    static final int CALL_VOID = 61;
    static final int CALL_STATIC_OBJECT = 114;
    static final int CALL_STATIC_BOOLEAN = 117;
    static final int CALL_STATIC_VOID = 141;
    static final int GET_STATIC_OBJECT = 145;
    static final int GET_METHOD_ID = 33;
    static final int GET_STATIC_METHOD_ID = 113;
    static final int UNREGISTER_NATIVES = 216;
    private static final int FROM_REFLECTED_METHOD = 7;
    private static final int REGISTER_NATIVES = 215;

    /** The JVM's own functions. Those in the table may be replaced for a tool's native library. */
    private static long getMethodId;
    private static long getStaticMethodId;
    private static long hashCode;

    private Jni() {
    }

    /** Loads the library and lets the host, and no other module, use the JDK's internals. */
    @SuppressWarnings("restricted")
    static void start(String library) throws NoSuchMethodException {
        System.load(library);
        Module base = Object.class.getModule();
        Method method = Module.class.getDeclaredMethod("implAddExports", String.class, Module.class);
        long export = value(FROM_REFLECTED_METHOD, method, 0, 0);
        for (String name : new String[] {"jdk.internal.access", "jdk.internal.loader", "jdk.internal.misc",
            "jdk.internal.module", "jdk.internal.ref", "jdk.internal.vm", "sun.launcher"}) {
            value(CALL_VOID, base, export, name, Jni.class.getModule());
        }
        getMethodId = Native.MEMORY.getLong(Jvmti.JNI_FUNCTIONS + 8 * GET_METHOD_ID);
        getStaticMethodId = Native.MEMORY.getLong(Jvmti.JNI_FUNCTIONS + 8 * GET_STATIC_METHOD_ID);
        hashCode = Native.string("hashCode\0()I");
    }

    /** Applies the JNI function in a slot, if it returns a primitive or nothing. */
    @Hidden
    static native long value(int slot, Object target, long id, Object a, Object b);

    static native long value(int slot, Object target, long a, long b);

    static native long value(int slot, long a);

    /** Applies the JNI function in a slot, if it returns an object. */
    @Hidden
    static native Object object(int slot, Object target, long id, Object a, Object b);

    /** Calls a C function whose first parameter is a JNIEnv. */
    @Hidden
    static native Object apply(long function, Object target, long a);

    @Hidden
    static native long applyForValue(long function, Object target, long a, long b);

    /** Has the JVM initialise a class or an interface. */
    @Hidden
    static void initialise(Class<?> type) {
        applyForValue(getMethodId, type, hashCode, hashCode + "hashCode\0".length());
    }

    /** Makes a C function the body of a native method. */
    static void bind(Class<?> owner, String name, String signature, long function) {
        long both = Native.string(name + '\0' + signature);
        long entry = Native.allocate(24);
        Native.MEMORY.putLong(entry, both);
        Native.MEMORY.putLong(entry + 8, both + name.length() + 1);
        Native.MEMORY.putLong(entry + 16, function);
        value(REGISTER_NATIVES, owner, entry, 1);
    }

    /** Returns the identifier of a method, and initialises its class. */
    @Hidden
    static long method(Class<?> owner, String name, String signature) {
        return lookUp(getMethodId, owner, name, signature);
    }

    @Hidden
    static long staticMethod(Class<?> owner, String name, String signature) {
        return lookUp(getStaticMethodId, owner, name, signature);
    }

    @Hidden
    private static long lookUp(long function, Class<?> owner, String name, String signature) {
        long both = Native.string(name + '\0' + signature);
        try {
            return applyForValue(function, owner, both, both + name.length() + 1);
        } finally {
            Native.MEMORY.freeMemory(both);
        }
    }
}
