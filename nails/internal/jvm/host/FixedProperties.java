package nailgun.host;

import java.io.FileOutputStream;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/**
 * The system properties that the JDK has read once and for all: in a static initialiser, or to fill a static field
 * on first use. A later call could not change such a fixed property, and a call cannot move to a new JVM once it has
 * begun. So a worker is given up as soon as it has fixed a property that the tool is known to set: from the calls so
 * far, from its class files or from a call's arguments. If a call sets one even so, its user is warned.
 */
final class FixedProperties {
    private static final Object UNKNOWN = new Object();
    /** The beginnings of the names of the classes that set a property on behalf of their callers. */
    private static final List<String> RELAYS = List.of("nailgun.host.", "java.lang.System", "java.util.",
        "java.lang.reflect.", "java.lang.invoke.", "jdk.internal.reflect.", "jdk.internal.util.xml.", "jdk.dynalink.");

    /** Those that earlier calls have fixed. */
    private static final Set<String> FIXED = ConcurrentHashMap.newKeySet();
    /** Those that the JDK has read in this call, and what shows whether it has kept each. */
    private static final Map<String, List<Reader>> READERS = new ConcurrentHashMap<>();
    /** How many classes the JDK had when each property was last read. Code that has not read it yet comes with a new one. */
    private static final Map<String, Integer> LOOKED = new ConcurrentHashMap<>();

    /** Those that a call has changed, in this worker or in one before it. */
    private static final Set<String> CHANGED = ConcurrentHashMap.newKeySet();
    /** What the tool's classes may assign, each as name=value or as a name alone. */
    private static final Set<String> IN_CODE = ConcurrentHashMap.newKeySet();

    private static volatile Map<Object, Object> given = Map.of();

    private FixedProperties() {
    }

    /** A class of the JDK that was on the stack when a property was read. */
    private static final class Reader {
        private final Class<?> type;
        /** Its static fields that were null then. If this is null itself, the class was being initialised. */
        private final List<Long> unset;

        Reader(Class<?> type, boolean initialising) {
            this.type = type;
            unset = initialising ? null : stillNull(Jvmti.staticFields(type, ""));
        }

        private List<Long> stillNull(List<Long> fields) {
            List<Long> found = new ArrayList<>();
            for (long field : fields) {
                if (Jni.object(Jni.GET_STATIC_OBJECT, type, field, null, null) == null) {
                    found.add(field);
                }
            }
            return found;
        }

        boolean hasKept() {
            return unset == null || stillNull(unset).size() < unset.size();
        }
    }

    static void beginCall(Map<Object, Object> properties) {
        given = properties;
    }

    static boolean has(String name) {
        return FIXED.contains(name);
    }

    static void noteInCode(String assignment) {
        IN_CODE.add(assignment);
    }

    static void noteChanged(List<String> names) {
        CHANGED.addAll(names);
    }

    static void noteRead(String name) {
        Integer count = Loaded.jdkCount();
        if (Strays.frozenByThisThread() || FIXED.contains(name) || count.equals(LOOKED.put(name, count))) {
            return;
        }
        List<Reader> readers = new ArrayList<>(READERS.getOrDefault(name, List.of()));
        for (StackTraceElement frame : new Throwable().getStackTrace()) {
            String className = frame.getClassName();
            boolean initialising = frame.getMethodName().equals("<clinit>");
            if (className.startsWith("nailgun.host.") || className.equals("java.lang.System")) {
                continue;
            } else if (!JdkClasses.keepsState(className)) {
                break;
            }
            Class<?> type = JdkClasses.find(className);
            if (type != null && (initialising || !includes(readers, type))) {
                readers.add(new Reader(type, initialising));
            }
            if (initialising) {
                break;
            }
        }
        if (!readers.isEmpty()) {
            READERS.put(name, readers);
        }
    }

    private static boolean includes(List<Reader> readers, Class<?> type) {
        for (Reader reader : readers) {
            if (reader.type == type) {
                return true;
            }
        }
        return false;
    }

    static void noteAssignment(String name, Object value) {
        if (!differs(name, value) || !CHANGED.contains(name) && isJdkAssigning()) {
            return;
        }
        // The read that counts may come next, with no new class before it.
        LOOKED.remove(name);
        if (CHANGED.add(name) && FIXED.contains(name)) {
            String warning = "ng: warning: the program set the system property " + name + ", which this warm JVM had"
                + " already read, so it may have no effect\nng: hint: run the command again; it will get a new JVM\n";
            try {
                new FileOutputStream(Libc.descriptor(2)).write(warning.getBytes(Libc.UTF_8));
            } catch (IOException ignored) {
                // Nobody reads the caller's stderr.
            }
        }
    }

    /** The JDK passes some values from one of its parts to another as properties, as it starts AWT for example. */
    private static boolean isJdkAssigning() {
        for (StackTraceElement frame : new Throwable().getStackTrace()) {
            boolean relays = false;
            for (String start : RELAYS) {
                relays |= frame.getClassName().startsWith(start);
            }
            if (!relays) {
                return JdkClasses.keepsState(frame.getClassName());
            }
        }
        return false;
    }

    /** Tells whether a value means something else than the one that the call began with. */
    private static boolean differs(String name, Object value) {
        Object usual = given.get(name);
        if (usual == null && name.equals("java.awt.headless") && System.getenv("DISPLAY") == null) {
            return value != null && !value.equals("true");
        }
        return !Objects.equals(value, usual);
    }

    /** Tells whether endCall may find a reason. */
    static boolean inDoubt(String[] args) {
        return anySet(READERS.keySet(), args) != null || anySet(FIXED, args) != null;
    }

    /** Returns why the worker is spoiled, or null. Call it when the JDK's defaults have been put back. */
    static String endCall(String[] args) {
        for (Map.Entry<String, List<Reader>> entry : READERS.entrySet()) {
            for (Reader reader : entry.getValue()) {
                if (reader.hasKept()) {
                    FIXED.add(entry.getKey());
                }
            }
        }
        READERS.clear();
        return conflict(args);
    }

    /** Returns why a call with these arguments needs a new worker, or null. */
    static String conflict(String[] args) {
        String name = anySet(FIXED, args);
        return name == null ? null : "the tool may set the property " + name + ", which the JDK reads only once";
    }

    /** Returns one of the names that the tool may give another value, or null. */
    private static String anySet(Set<String> names, String[] args) {
        for (String name : CHANGED) {
            if (names.contains(name)) {
                return name;
            }
        }
        for (String assignment : IN_CODE) {
            int equals = assignment.indexOf('=');
            String name = equals < 0 ? assignment : assignment.substring(0, equals);
            if (names.contains(name) && differs(name, equals < 0 ? UNKNOWN : assignment.substring(equals + 1))) {
                return name;
            }
        }
        String line = String.join("\0", args) + '\0';
        for (String name : names) {
            // A name without a dot could be any word.
            for (int at = name.indexOf('.') < 0 ? -1 : line.indexOf(name); at >= 0; at = line.indexOf(name, at + 1)) {
                int end = at + name.length();
                if (differs(name, line.charAt(end) == '=' ? line.substring(end + 1, line.indexOf(0, end)) : UNKNOWN)) {
                    return name;
                }
            }
        }
        return null;
    }

    /** Returns those that the next worker should expect the tool to change. */
    static List<String> changedAndFixed() {
        List<String> names = new ArrayList<>(CHANGED);
        names.retainAll(FIXED);
        return names;
    }
}
