package nailgun.host.sys;

/** Makes C functions that call methods of the host's objects, from copies of the routine nailgun_upcall. */
public final class Upcall {
    /** Where the routine finds its data, from its own start. */
    private static final int DATA = 256;
    private static final int SIZE = DATA + 40;
    // Slots of the JNI function table.
    private static final int CALL_OBJECT_A = 36;
    private static final int CALL_LONG_A = 54;
    /** An argument of mprotect. */
    private static final int READ_EXECUTE = 5;
    private static final long ROUTINE = Native.symbol("nailgun_upcall");
    private static final long MPROTECT = Native.symbol("mprotect");

    private Upcall() {
    }

    /**
     * Returns a function whose first parameter is a JNIEnv. The method gets the others, and returns an object or a long.
     * If that is null or 0, and there is an original function, the original runs next, as if it had been called itself.
     */
    public static long before(long original, Object receiver, String name, String signature) {
        return make(0, original, receiver, name, signature);
    }

    /** Returns a handler for an event of the tool interface, whose JNIEnv comes second. */
    public static long forEvent(Object receiver, String name, String signature) {
        return make(1, 0, receiver, name, signature);
    }

    private static long make(int envIndex, long original, Object receiver, String name, String signature) {
        long function = Native.mapZeros(SIZE);
        Native.MEMORY.copyMemory(ROUTINE, function, DATA);
        Native.MEMORY.putLong(function + DATA, 8L * envIndex);
        Native.MEMORY.putLong(function + DATA + 8, Jni.value(Jni.NEW_GLOBAL_REF, receiver, 0, 0));
        Native.MEMORY.putLong(function + DATA + 16, Methods.of(receiver.getClass(), name, signature));
        int call = signature.endsWith(")J") ? CALL_LONG_A : CALL_OBJECT_A;
        Native.MEMORY.putLong(function + DATA + 24, 8L * call);
        Native.MEMORY.putLong(function + DATA + 32, original);
        if ((int) Native.call(MPROTECT, function, SIZE, READ_EXECUTE) != 0) {
            throw new UnsupportedOperationException("the worker may not make memory executable");
        }
        return function;
    }
}
