package nailgun.host.reset;

import java.io.FileOutputStream;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import nailgun.host.classes.JdkClasses;
import nailgun.host.classes.LoadedClasses;
import nailgun.host.process.PropertyTable;
import nailgun.host.sys.Freezer;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Jvmti;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Stacks;

/**
 * The system properties that the JDK has read once and for all: in a static initialiser, or to fill a static field
 * on first use. A later call could not change such a fixed property, and a call cannot move to a new JVM once it has
 * begun. So a worker is given up as soon as it has fixed a property that the tool may change. If a call changes one that
 * was not foreseen, its user is warned.
 */
final class FixedProperties {
    /** The prefixes of the names of the classes that set a property on behalf of their callers. */
    private static final List<String> RELAYS = List.of("nailgun.host.", "java.lang.System", "java.util.",
        "java.lang.reflect.", "java.lang.invoke.", "jdk.internal.reflect.", "jdk.internal.util.xml.", "jdk.dynalink.");

    private final PropertyChanges changes;
    private final LoadedClasses loaded;
    private final Freezer freezer;
    /** The properties that earlier calls have fixed. */
    private final Set<String> fixed = ConcurrentHashMap.newKeySet();
    /** The properties that the JDK has read in this call, each with the classes that may have kept its value. */
    private final Map<String, List<Reader>> readers = new ConcurrentHashMap<>();
    /**
     * How many classes the JDK had loaded when each property was last read. Walking the stack at every read would be slow,
     * and a new reader nearly always comes with a new class.
     */
    private final Map<String, Integer> classesAtLastRead = new ConcurrentHashMap<>();

    FixedProperties(PropertyChanges changes, LoadedClasses loaded, Freezer freezer) {
        this.changes = changes;
        this.loaded = loaded;
        this.freezer = freezer;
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

        boolean mayHaveKeptValue() {
            return unset == null || stillNull(unset).size() < unset.size();
        }
    }

    private final class WatchedTable extends PropertyTable {
        private static final long serialVersionUID = 1;

        WatchedTable(Map<Object, Object> given) {
            super(given);
        }

        @Override
        public Object get(Object key) {
            if (key instanceof String name) {
                noteRead(name);
            }
            return super.get(key);
        }

        @Override
        protected void assigned(Object key, Object value) {
            if (key instanceof String name) {
                noteAssignment(name, value);
            }
        }
    }

    /** Returns a table of a call's properties, which tells this object of each read and each change. */
    PropertyTable beginCall(Map<Object, Object> given) {
        changes.beginCall(given);
        return new WatchedTable(given);
    }

    boolean has(String name) {
        return fixed.contains(name);
    }

    private void noteRead(String name) {
        if (freezer.isCurrentThread() || fixed.contains(name)) {
            return;
        }
        Integer count = loaded.jdkCount();
        Integer lastCount = classesAtLastRead.put(name, count);
        if (count.equals(lastCount)) {
            return;
        }
        List<Reader> found = new ArrayList<>(readers.getOrDefault(name, List.of()));
        for (StackTraceElement frame : Stacks.current()) {
            String className = frame.getClassName();
            boolean initialising = Stacks.isInitialiser(frame);
            if (Stacks.isOfHost(className) || className.equals("java.lang.System")) {
                continue;
            } else if (!JdkClasses.initialisesOnce(className)) {
                break;
            }
            Class<?> type = JdkClasses.find(className);
            if (type != null && (initialising || !includes(found, type))) {
                found.add(new Reader(type, initialising));
            }
            if (initialising) {
                break;
            }
        }
        if (!found.isEmpty()) {
            readers.put(name, found);
        }
    }

    private static boolean includes(List<Reader> list, Class<?> type) {
        for (Reader reader : list) {
            if (reader.type == type) {
                return true;
            }
        }
        return false;
    }

    private void noteAssignment(String name, Object value) {
        if (!changes.differs(name, value) || !changes.changed.contains(name) && isJdkAssigning()) {
            return;
        }
        // The read that fixes the property may come next, with no new class before it.
        classesAtLastRead.remove(name);
        boolean unforeseen = changes.changed.add(name);
        if (unforeseen && fixed.contains(name)) {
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
        for (StackTraceElement frame : Stacks.current()) {
            if (!Stacks.isIn(frame, RELAYS)) {
                return JdkClasses.initialisesOnce(frame.getClassName());
            }
        }
        return false;
    }

    /** Tells whether endCall may find the worker spoiled. */
    boolean inDoubt(String[] args) {
        return changes.anyOf(readers.keySet(), args) != null || changes.anyOf(fixed, args) != null;
    }

    /** Returns why the worker is spoiled, or null. Call it when the JDK's defaults have been put back. */
    String endCall(String[] args) {
        for (Map.Entry<String, List<Reader>> entry : readers.entrySet()) {
            for (Reader reader : entry.getValue()) {
                if (reader.mayHaveKeptValue()) {
                    fixed.add(entry.getKey());
                }
            }
        }
        readers.clear();
        return conflict(args);
    }

    /** Returns why a call with these arguments needs a new worker, or null. */
    String conflict(String[] args) {
        String name = changes.anyOf(fixed, args);
        return name == null ? null : "the tool may set the property " + name + ", which the JDK reads only once";
    }

    /** Returns the properties that the next worker should expect the tool to change. */
    List<String> changedAndFixed() {
        List<String> names = new ArrayList<>(changes.changed);
        names.retainAll(fixed);
        return names;
    }
}
