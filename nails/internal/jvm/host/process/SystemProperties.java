package nailgun.host.process;

import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.ConcurrentHashMap;
import nailgun.host.sys.Layout;
import nailgun.host.sys.Slot;

/** Gives each call the system properties of a new JVM. */
public final class SystemProperties {
    private static final Slot INSTALLED = Slot.ofStatic(System.class, "props");
    private static final Slot TABLE = Slot.of(Properties.class, "map");
    private static final Slot DEFAULTS = Slot.of(Properties.class, "defaults");

    private final Properties properties = System.getProperties();
    /** What every call begins with. Any thread may change it. */
    public final Map<Object, Object> initial = Collections.synchronizedMap(new LinkedHashMap<>(properties));

    /** Returns the properties that a call begins with. Each assignment is name=value. */
    public Map<Object, Object> forCall(String directory, String[] assignments) {
        Map<Object, Object> given = new LinkedHashMap<>();
        synchronized (initial) {
            given.putAll(initial);
        }
        given.put("user.dir", directory);
        for (String assignment : assignments) {
            int equals = assignment.indexOf('=');
            given.put(assignment.substring(0, equals), assignment.substring(equals + 1));
        }
        return given;
    }

    public static Properties installed() {
        return INSTALLED.get(null);
    }

    /** Returns the map in which a Properties object keeps its own entries. */
    public static Object tableOf(Properties owner) {
        return TABLE.get(owner);
    }

    public static Properties defaultsOf(Properties owner) {
        return DEFAULTS.get(owner);
    }

    /**
     * Moves the entries of a Properties object into an empty table, in their order, and puts that under the object. It
     * refuses if the tool has a view of the old table, such as its key set, which would stay behind.
     */
    public static boolean tryExchangeTable(Properties owner, PropertyTable empty) {
        Object old = TABLE.get(owner);
        for (String view : new String[] {"keySet", "values", "entrySet"}) {
            if (Slot.of(ConcurrentHashMap.class, view).get(old) != null) {
                return false;
            }
        }
        new Layout(ConcurrentHashMap.class).copy(old, empty);
        TABLE.set(owner, empty);
        return true;
    }

    /** Puts a table under the JVM's first Properties object, and makes that the system's again. */
    public void install(PropertyTable table) {
        TABLE.set(properties, table);
        INSTALLED.set(null, properties);
    }
}
