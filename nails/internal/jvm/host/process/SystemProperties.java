package nailgun.host.process;

import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Properties;
import nailgun.host.sys.Slot;

/** Gives each call the system properties of a new JVM. */
public final class SystemProperties {
    private static final Slot INSTALLED = Slot.ofStatic(System.class, "props");
    private static final Slot TABLE = Slot.of(Properties.class, "map");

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

    /** Puts a table under the JVM's first Properties object, and makes that the system's again. */
    public void install(PropertyTable table) {
        TABLE.set(properties, table);
        INSTALLED.set(null, properties);
    }
}
