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

    /** Calls a method or a constructor without a result. An argument for an int or a boolean comes as an int[] of one. */
    @Hidden
    public static void call(Object receiver, long method, String descriptor, Object[] arguments) {
        long values = Native.allocate(Long.BYTES * (arguments.length + 1L));
        long[] references = new long[arguments.length];
        for (int i = 0, at = 1; i < arguments.length; i++) {
            boolean primitive = descriptor.charAt(at) == 'I' || descriptor.charAt(at) == 'Z';
            if (!primitive) {
                references[i] = Jni.applyForValue(Jvmti.originalJniFunction(Jni.NEW_GLOBAL_REF), arguments[i], 0, 0);
            }
            Native.MEMORY.putLong(values + (long) Long.BYTES * i, primitive ? ((int[]) arguments[i])[0] : references[i]);
            while (descriptor.charAt(at) == '[') {
                at++;
            }
            at = 1 + (descriptor.charAt(at) == 'L' ? descriptor.indexOf(';', at) : at);
        }
        try {
            Jni.value(Jni.CALL_VOID_WITH_ARRAY, receiver, method, values);
        } finally {
            for (long reference : references) {
                Jni.value(Jni.DELETE_GLOBAL_REF, reference);
            }
            Native.MEMORY.freeMemory(values);
        }
    }
}
