package nailgun.host.reset;

import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import jdk.internal.misc.VM;
import nailgun.host.classes.JdkClasses;
import nailgun.host.classes.LoadedClasses;
import nailgun.host.guards.PropertyEvents;
import nailgun.host.process.PropertyTable;
import nailgun.host.process.SystemProperties;
import nailgun.host.sys.DeclaredField;
import nailgun.host.sys.Freezer;
import nailgun.host.sys.Jvmti;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Stacks;

/**
 * The system and security properties that the JDK has read once and for all: in a static initialiser, or to fill a static
 * field on first use. A later call could not change such a fixed property, and a call cannot move to a new JVM once it has
 * begun. So a worker is given up as soon as it has fixed a property that the tool may change. If a call changes one that
 * was not foreseen, its user is warned.
 */
final class FixedProperties implements PropertyEvents {
    /** The prefixes of the names of the classes that set a property on behalf of their callers. */
    private static final List<String> RELAYS = List.of("nailgun.host.", "java.lang.System", "java.util.",
        "java.security.Security",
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

    /** The properties that were read from a table which this call has put in the place of its first. */
    private final Set<String> readFromReplacement = ConcurrentHashMap.newKeySet();
    /** Set when the call has installed system properties whose use cannot be seen. */
    private volatile boolean blind;

    FixedProperties(PropertyChanges changes, LoadedClasses loaded, Freezer freezer) {
        this.changes = changes;
        this.loaded = loaded;
        this.freezer = freezer;
    }

    /** A class of the JDK that was on the stack when a property was read. */
    private static final class Reader {
        private final Class<?> type;
        /** Its static fields that were null then. If this is null itself, the class was being initialised. */
        private final List<DeclaredField> unset;

        Reader(Class<?> type, boolean initialising) {
            this.type = type;
            unset = initialising ? null : stillNull(Jvmti.staticFields(type, ""));
        }

        private List<DeclaredField> stillNull(List<DeclaredField> fields) {
            List<DeclaredField> found = new ArrayList<>();
            for (DeclaredField field : fields) {
                if (field.get(null) == null) {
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

        private final boolean replacement;

        WatchedTable(Map<Object, Object> given, boolean replacement) {
            super(given);
            this.replacement = replacement;
        }

        @Override
        public Object get(Object key) {
            if (key instanceof String name) {
                noteRead(name);
                if (replacement) {
                    readFromReplacement.add(name);
                }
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
        return new WatchedTable(given, false);
    }

    @Override
    public void foundInCode(String assignment) {
        changes.inCode.add(assignment);
    }

    @Override
    public void securityPropertyRead(String name) {
        if (name != null) {
            noteRead(name);
        }
    }

    @Override
    public void securityPropertySet(String name) {
        if (name != null) {
            noteAssignment(name, PropertyChanges.UNKNOWN);
        }
    }

    @Override
    public Properties replacingAll(Properties next) {
        if (next == null) {
            // The JDK would bring back the properties of the worker, which are not quite those of the call.
            Properties restored = new Properties();
            restored.putAll(changes.given());
            return replacingAll(restored);
        }
        if (!isWatched(next)) {
            watch(next);
        }
        return next;
    }

    private static boolean isWatched(Properties properties) {
        return SystemProperties.tableOf(properties) instanceof WatchedTable;
    }

    private void watch(Properties next) {
        // A subclass may keep its values anywhere.
        if (next.getClass() != Properties.class) {
            blind = true;
            return;
        }
        Properties defaults = SystemProperties.defaultsOf(next);
        if (defaults != null && !isWatched(defaults)
            || !SystemProperties.tryExchangeTable(next, new WatchedTable(Map.of(), true))) {
            blind = true;
        }
        // Listing the names makes a view of the table, so it has to follow the exchange. The host's own reads do not count.
        Set<String> readBefore = new HashSet<>(readFromReplacement);
        Set<String> names = next.stringPropertyNames();
        for (String name : names) {
            noteAssignment(name, next.getProperty(name));
        }
        readFromReplacement.retainAll(readBefore);
        // Only a property from a -D option counts as removed. Without the standard ones, no part of the JDK could start.
        for (String option : VM.getRuntimeArguments()) {
            String name = option.startsWith("-D") ? option.substring(2).split("=", 2)[0] : null;
            if (name != null && !names.contains(name) && !name.equals("java.class.path")) {
                noteAssignment(name, null);
            }
        }
    }

    /** Returns why the worker is spoiled, or null. A tool that replaces all properties may change any of them next time. */
    String objection() {
        // Reflection and method handles reach System.setProperties without a word to the host.
        if (blind || !isWatched(SystemProperties.installed()) || anyKept(readFromReplacement)) {
            return "the tool replaced the system properties, so the JDK may have kept any of them";
        }
        readFromReplacement.clear();
        return null;
    }

    private boolean anyKept(Set<String> names) {
        for (String name : names) {
            for (Reader reader : readers.getOrDefault(name, List.of())) {
                if (reader.mayHaveKeptValue()) {
                    return true;
                }
            }
        }
        return false;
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
            if (Stacks.isOfHost(className) || className.equals("java.lang.System")
                || className.equals("java.security.Security")) {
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
            Libc.warn("the program set the " + (value == PropertyChanges.UNKNOWN ? "security" : "system")
                + " property " + name + ", which this warm JVM had already read, so it may have no effect",
                "run the command again; it will get a new JVM");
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
        for (String name : readers.keySet()) {
            if (anyKept(Set.of(name))) {
                fixed.add(name);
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
