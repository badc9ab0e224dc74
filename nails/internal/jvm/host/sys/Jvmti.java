package nailgun.host.sys;

import java.lang.reflect.Modifier;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import jdk.internal.misc.VM;

/** What only the JVM's tool interface can do. The methods that fill OUT are only for the thread that runs calls. */
public final class Jvmti {
    public static final int CLASS_INITIALISED = 4;
    public static final int CLASS_ERROR = 8;

    // Function numbers, as the JVM TI specification gives them.
    private static final int SET_EVENT_NOTIFICATION_MODE = 2;
    private static final int SUSPEND_THREAD = 5;
    private static final int RESUME_THREAD = 6;
    private static final int STOP_THREAD = 7;
    private static final int ALLOCATE = 46;
    private static final int DEALLOCATE = 47;
    private static final int GET_CLASS_STATUS = 49;
    private static final int GET_CLASS_FIELDS = 53;
    private static final int GET_FIELD_NAME = 60;
    private static final int GET_FIELD_MODIFIERS = 62;
    private static final int GET_METHOD_NAME = 64;
    private static final int REDEFINE_CLASSES = 87;
    private static final int GET_STACK_TRACE = 104;
    private static final int FORCE_GARBAGE_COLLECTION = 108;
    private static final int SET_JNI_FUNCTION_TABLE = 120;
    private static final int GET_JNI_FUNCTION_TABLE = 121;
    private static final int SET_EVENT_CALLBACKS = 122;
    private static final int ADD_CAPABILITIES = 142;

    // Event numbers.
    private static final int FIRST_EVENT = 50;
    private static final int CLASS_FILE_LOAD_HOOK = 54;
    private static final int CLASS_LOAD = 55;

    private static final int VERSION = 0x30010200;
    private static final int WRONG_PHASE = 112;
    private static final int GET_ENV_SLOT = 6;
    private static final long CAN_REDEFINE_SIGNAL_AND_SUSPEND = 1 << 9 | 1 << 10 | 1 << 20;
    private static final int DEFINITION_SIZE = 24;
    private static final int FRAME_SIZE = 16;
    private static final int NEAREST_FRAMES = 16;
    private static final long OUT = Native.allocate(32);
    public static final long VM = findVm();
    private static final long ENV = connect();
    /** A copy of the JNI function table as the JVM made it. */
    public static final long JNI_FUNCTIONS = jniFunctions();

    private Jvmti() {
    }

    private static long findVm() {
        Native.call(Native.symbol("JNI_GetCreatedJavaVMs"), OUT, 1, OUT + 8);
        return Native.MEMORY.getLong(OUT);
    }

    private static long connect() {
        require(Native.call(slot(VM, GET_ENV_SLOT), VM, OUT, VERSION));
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
        if (unlessEnding(error) != 0) {
            throw new UnsupportedOperationException("JVM TI error " + (int) error);
        }
    }

    /**
     * Returns a function's error. A JVM that is ending, as after a signal, refuses all functions a moment before it stops
     * its threads. The tool must not see that, so the thread stops here.
     */
    private static int unlessEnding(long error) {
        while ((int) error == WRONG_PHASE) {
            Native.MEMORY.park(false, 0);
        }
        return (int) error;
    }

    /** Returns a new copy of the JNI function table. */
    public static long jniFunctions() {
        require(Native.call(function(GET_JNI_FUNCTION_TABLE), ENV, OUT, 0));
        return Native.MEMORY.getLong(OUT);
    }

    public static long originalJniFunction(int slot) {
        return Native.MEMORY.getLong(JNI_FUNCTIONS + 8L * slot);
    }

    public static void setJniFunctions(long table) {
        require(Native.call(function(SET_JNI_FUNCTION_TABLE), ENV, table, 0));
    }

    /** Has onFile, unless it is 0, called with each class file before it is parsed, and onClass with each new class. */
    public static void watchLoading(long onFile, long onClass) {
        int size = 8 * (CLASS_LOAD - FIRST_EVENT + 1);
        long callbacks = Native.allocate(size);
        Native.MEMORY.putLong(callbacks + 8 * (CLASS_FILE_LOAD_HOOK - FIRST_EVENT), onFile);
        Native.MEMORY.putLong(callbacks + 8 * (CLASS_LOAD - FIRST_EVENT), onClass);
        require(Native.call(function(SET_EVENT_CALLBACKS), ENV, callbacks, size));
        require(Native.call(function(SET_EVENT_NOTIFICATION_MODE), ENV, 1, CLASS_LOAD, 0, 0));
        if (onFile != 0) {
            require(Native.call(function(SET_EVENT_NOTIFICATION_MODE), ENV, 1, CLASS_FILE_LOAD_HOOK, 0, 0));
        }
    }

    /** Copies bytes into memory that the JVM will free, and stores their address. */
    public static void give(byte[] bytes, long addressOut) {
        require(Native.call(function(ALLOCATE), ENV, bytes.length, addressOut));
        Native.copy(bytes, Native.MEMORY.getLong(addressOut));
    }

    public static void redefine(Class<?> target, byte[] definition) {
        require(tryRedefine(List.of(target), List.of(definition)));
    }

    /** Gives classes new code, all of them or none. Returns the tool interface's error, or 0. */
    public static int tryRedefine(List<Class<?>> targets, List<byte[]> files) {
        long definitions = Native.allocate((long) DEFINITION_SIZE * targets.size());
        for (int i = 0; i < targets.size(); i++) {
            long definition = definitions + (long) DEFINITION_SIZE * i;
            long reference = Jni.applyForValue(originalJniFunction(Jni.NEW_GLOBAL_REF), targets.get(i), 0, 0);
            Native.MEMORY.putLong(definition, reference);
            Native.MEMORY.putLong(definition + 8, files.get(i).length);
            Native.MEMORY.putLong(definition + 16, Native.string(files.get(i)));
        }
        int error = unlessEnding(Native.call(function(REDEFINE_CLASSES), ENV, targets.size(), definitions));
        for (int i = 0; i < targets.size(); i++) {
            long definition = definitions + (long) DEFINITION_SIZE * i;
            Jni.value(Jni.DELETE_GLOBAL_REF, Native.MEMORY.getLong(definition));
            Native.MEMORY.freeMemory(Native.MEMORY.getLong(definition + 16));
        }
        Native.MEMORY.freeMemory(definitions);
        return error;
    }

    /** Returns false if the thread has ended. */
    public static boolean suspend(Thread thread) {
        return (int) Native.call(function(SUSPEND_THREAD), ENV, thread, null) == 0;
    }

    public static void resume(Thread thread) {
        Native.call(function(RESUME_THREAD), ENV, thread, null);
    }

    public static void stop(Thread thread, Throwable cause) {
        Native.call(function(STOP_THREAD), ENV, thread, cause);
    }

    /** Collects garbage, also under -XX:+DisableExplicitGC. */
    public static void collect() {
        Native.call(function(FORCE_GARBAGE_COLLECTION), ENV, 0, 0);
    }

    public static int status(Class<?> type) {
        long out = Native.MEMORY.allocateMemory(4);
        long error = Native.call(function(GET_CLASS_STATUS), ENV, type, out, 0, 0, 0);
        int status = Native.MEMORY.getInt(out);
        Native.MEMORY.freeMemory(out);
        require(error);
        return status;
    }

    /** Returns the static references whose type's descriptor has a prefix. */
    public static List<DeclaredField> staticFields(Class<?> owner, String prefix) {
        List<DeclaredField> found = new ArrayList<>();
        for (DeclaredField field : fields(owner)) {
            if (Modifier.isStatic(field.modifiers) && field.isReference() && field.signature.startsWith(prefix)) {
                found.add(field);
            }
        }
        return found;
    }

    /** Returns the fields that a linked class declares. */
    public static List<DeclaredField> fields(Class<?> owner) {
        long out = Native.allocate(16);
        require(Native.call(function(GET_CLASS_FIELDS), ENV, owner, out, out + 8, 0, 0));
        int count = Native.MEMORY.getInt(out);
        long fields = Native.MEMORY.getLong(out + 8);
        List<DeclaredField> found = new ArrayList<>();
        for (int i = 0; i < count; i++) {
            long field = Native.MEMORY.getLong(fields + 8L * i);
            require(Native.call(function(GET_FIELD_NAME), ENV, owner, field, out, out + 8, 0));
            String name = takeString(Native.MEMORY.getLong(out));
            String signature = takeString(Native.MEMORY.getLong(out + 8));
            require(Native.call(function(GET_FIELD_MODIFIERS), ENV, owner, field, out, 0, 0));
            found.add(new DeclaredField(owner, field, name, signature, Native.MEMORY.getInt(out)));
        }
        Native.call(function(DEALLOCATE), ENV, fields, 0);
        Native.MEMORY.freeMemory(out);
        return found;
    }

    /** Returns the name of the nearest method on this thread's stack that has none of the given names, or "". */
    public static String callerOutside(Set<String> names) {
        long out = Native.allocate(FRAME_SIZE * (NEAREST_FRAMES + 1L));
        long frames = out + FRAME_SIZE;
        require(Native.call(function(GET_STACK_TRACE), ENV, 0, 0, NEAREST_FRAMES, frames, out));
        String found = "";
        for (int i = 0; i < Native.MEMORY.getInt(out) && found.isEmpty(); i++) {
            long method = Native.MEMORY.getLong(frames + (long) FRAME_SIZE * i);
            require(Native.call(function(GET_METHOD_NAME), ENV, method, out + 8, 0, 0));
            String name = takeString(Native.MEMORY.getLong(out + 8));
            found = names.contains(name) ? "" : name;
        }
        Native.MEMORY.freeMemory(out);
        return found;
    }

    private static String takeString(long address) {
        String text = new String(Native.bytes(address), StandardCharsets.UTF_8);
        Native.call(function(DEALLOCATE), ENV, address, 0);
        return text;
    }
}
