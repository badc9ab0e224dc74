package nailgun.host.sys;

import jdk.internal.vm.annotation.Hidden;

/** Finds the identifiers with which Jni calls methods, private ones too. Finding a method initialises its class. */
public final class Methods {
    // The JVM's own functions. Those in the current table may have been replaced for a tool's native library.
    private static final long GET_METHOD_ID = Jvmti.originalJniFunction(Jni.GET_METHOD_ID);
    private static final long GET_STATIC_METHOD_ID = Jvmti.originalJniFunction(Jni.GET_STATIC_METHOD_ID);
    // A method that every class and interface has.
    private static final long HASH_CODE = Native.string("hashCode");
    private static final long RETURNS_INT = Native.string("()I");

    private Methods() {
    }

    /** Has the JVM initialise a class or an interface. */
    @Hidden
    public static void initialise(Class<?> type) {
        Jni.applyForValue(GET_METHOD_ID, type, HASH_CODE, RETURNS_INT);
    }

    /**
     * Initialises classes of the host that look up private members of the JDK. A member that this JDK lacks must be
     * missed as the worker starts, and not in the middle of a call.
     */
    public static void initialiseAll(Class<?>... types) {
        for (Class<?> type : types) {
            initialise(type);
        }
    }

    @Hidden
    public static long of(Class<?> owner, String name, String signature) {
        return lookUp(GET_METHOD_ID, owner, name, signature);
    }

    @Hidden
    public static long ofStatic(Class<?> owner, String name, String signature) {
        return lookUp(GET_STATIC_METHOD_ID, owner, name, signature);
    }

    @Hidden
    private static long lookUp(long function, Class<?> owner, String name, String signature) {
        long both = Native.string(name + '\0' + signature);
        try {
            return Jni.applyForValue(function, owner, both, both + name.length() + 1);
        } finally {
            Native.MEMORY.freeMemory(both);
        }
    }
}
