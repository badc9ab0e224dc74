package nailgun.host.sys;

import jdk.internal.vm.annotation.Hidden;

/**
 * Calls Java methods through JNI. Unlike reflection it needs no option that would open the JDK to the tool too,
 * leaves no frame in a stack trace and costs nothing to start. Methods finds the identifiers that it needs.
 */
public final class Jni {
    // Slots of the JNI function table.
    public static final int NEW_GLOBAL_REF = 21;
    public static final int DELETE_GLOBAL_REF = 22;
    static final int GET_OBJECT = 95;
    public static final int NEW_OBJECT = 28;
    public static final int CALL_OBJECT = 34;
    public static final int CALL_VOID = 61;
    static final int CALL_VOID_WITH_ARRAY = 63;
    public static final int CALL_STATIC_OBJECT = 114;
    public static final int CALL_STATIC_BOOLEAN = 117;
    public static final int CALL_STATIC_VOID = 141;
    static final int GET_STATIC_OBJECT = 145;
    public static final int GET_METHOD_ID = 33;
    public static final int GET_STATIC_METHOD_ID = 113;
    public static final int UNREGISTER_NATIVES = 216;
    static final int FROM_REFLECTED_METHOD = 7;
    private static final int REGISTER_NATIVES = 215;

    private Jni() {
    }

    /** Applies the JNI function in a slot, if it returns a primitive or nothing. */
    @Hidden
    public static native long value(int slot, Object target, long id, Object a, Object b);

    @Hidden
    public static native long value(int slot, Object target, long a, long b);

    public static native long value(int slot, long a);

    /** Applies the JNI function in a slot, if it returns an object. */
    @Hidden
    public static native Object object(int slot, Object target, long id, Object a, Object b);

    /** Calls a C function whose first parameter is a JNIEnv. */
    @Hidden
    public static native Object apply(long function, Object target, long a);

    @Hidden
    public static native long applyForValue(long function, Object target, long a, long b);

    /** Makes a C function the body of a native method. */
    public static void bind(Class<?> owner, String name, String signature, long function) {
        long both = Native.string(name + '\0' + signature);
        long entry = Native.allocate(24);
        Native.MEMORY.putLong(entry, both);
        Native.MEMORY.putLong(entry + 8, both + name.length() + 1);
        Native.MEMORY.putLong(entry + 16, function);
        value(REGISTER_NATIVES, owner, entry, 1);
    }
}
