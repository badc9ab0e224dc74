package nailgun.host;

import java.util.ArrayList;
import java.util.List;

/** What only the JVM's tool interface can do. One thread at a time may use it. */
final class Jvmti {
    static final int CLASS_INITIALISED = 4;
    static final int CLASS_ERROR = 8;

    // Function numbers, as the JVM TI specification gives them.
    private static final int SUSPEND_THREAD = 5;
    private static final int RESUME_THREAD = 6;
    private static final int STOP_THREAD = 7;
    private static final int DEALLOCATE = 47;
    private static final int GET_CLASS_STATUS = 49;
    private static final int GET_CLASS_FIELDS = 53;
    private static final int GET_FIELD_NAME = 60;
    private static final int GET_FIELD_MODIFIERS = 62;
    private static final int REDEFINE_CLASSES = 87;
    private static final int FORCE_GARBAGE_COLLECTION = 108;
    private static final int ADD_CAPABILITIES = 142;

    private static final int VERSION = 0x30010200;
    private static final int GET_ENV_SLOT = 6;
    private static final long CAN_REDEFINE_SIGNAL_AND_SUSPEND = 1 << 9 | 1 << 10 | 1 << 20;
    private static final long OUT = Native.allocate(32);
    private static final long ENV = connect();

    private Jvmti() {
    }

    private static long connect() {
        Native.call(Native.symbol("JNI_GetCreatedJavaVMs"), OUT, 1, OUT + 8);
        long vm = Native.MEMORY.getLong(OUT);
        require(Native.call(slot(vm, GET_ENV_SLOT), vm, OUT, VERSION));
        long env = Native.MEMORY.getLong(OUT);
        Native.MEMORY.putLong(OUT, CAN_REDEFINE_SIGNAL_AND_SUSPEND);
        Native.MEMORY.putLong(OUT + 8, 0);
        require(Native.call(slot(env, ADD_CAPABILITIES - 1), env, OUT, 0));
        return env;
    }

    private static long slot(long table, int index) {
        return Native.MEMORY.getLong(Native.MEMORY.getLong(table) + 8L * index);
    }

    private static long function(int number) {
        return slot(ENV, number - 1);
    }

    private static void require(long error) {
        if ((int) error != 0) {
            throw new UnsupportedOperationException("JVM TI error " + (int) error);
        }
    }

    static void redefine(Class<?> target, byte[] definition) {
        long bytes = Native.string(definition);
        Native.MEMORY.putLong(OUT, Jni.value(Jni.NEW_GLOBAL_REF, target, 0, 0));
        Native.MEMORY.putLong(OUT + 8, definition.length);
        Native.MEMORY.putLong(OUT + 16, bytes);
        require(Native.call(function(REDEFINE_CLASSES), ENV, 1, OUT));
        Native.MEMORY.freeMemory(bytes);
    }

    /** Returns false if the thread has ended. */
    static boolean suspend(Thread thread) {
        return (int) Native.call(function(SUSPEND_THREAD), ENV, thread, null) == 0;
    }

    static void resume(Thread thread) {
        Native.call(function(RESUME_THREAD), ENV, thread, null);
    }

    static void stop(Thread thread, Throwable cause) {
        Native.call(function(STOP_THREAD), ENV, thread, cause);
    }

    /** Collects garbage, also under -XX:+DisableExplicitGC. */
    static void collect() {
        Native.call(function(FORCE_GARBAGE_COLLECTION), ENV, 0, 0);
    }

    static int status(Class<?> type) {
        require(Native.call(function(GET_CLASS_STATUS), ENV, type, OUT, 0, 0, 0));
        return Native.MEMORY.getInt(OUT);
    }

    /** Returns the static fields whose type's signature has a prefix. Reflection would load every field's type. */
    static List<Long> staticFields(Class<?> owner, String prefix) {
        require(Native.call(function(GET_CLASS_FIELDS), ENV, owner, OUT, OUT + 8, 0, 0));
        int count = Native.MEMORY.getInt(OUT);
        long fields = Native.MEMORY.getLong(OUT + 8);
        List<Long> found = new ArrayList<>();
        for (int i = 0; i < count; i++) {
            long field = Native.MEMORY.getLong(fields + 8L * i);
            require(Native.call(function(GET_FIELD_NAME), ENV, owner, field, 0, OUT, 0));
            long signature = Native.MEMORY.getLong(OUT);
            if (Native.startsWith(signature, prefix)) {
                require(Native.call(function(GET_FIELD_MODIFIERS), ENV, owner, field, OUT, 0, 0));
                if (java.lang.reflect.Modifier.isStatic(Native.MEMORY.getInt(OUT))) {
                    found.add(field);
                }
            }
            Native.call(function(DEALLOCATE), ENV, signature, 0);
        }
        Native.call(function(DEALLOCATE), ENV, fields, 0);
        return found;
    }
}
