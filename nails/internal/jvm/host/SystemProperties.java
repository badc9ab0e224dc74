package nailgun.host;

import java.util.HashMap;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.ConcurrentHashMap;

/** Gives each call the system properties of a new JVM. */
final class SystemProperties {
    private static final Slot INSTALLED = Slot.ofStatic(System.class, "props");
    private static final Slot TABLE = Slot.of(Properties.class, "map");

    private final Properties properties = System.getProperties();
    private final Map<Object, Object> initial = new ConcurrentHashMap<>(properties);

    /** Puts them back, with those that belong to the call. */
    void restore(String directory, String[] assignments) {
        Map<Object, Object> own = new HashMap<>();
        own.put("user.dir", directory);
        for (String assignment : assignments) {
            int equals = assignment.indexOf('=');
            own.put(assignment.substring(0, equals), assignment.substring(equals + 1));
        }
        Map<Object, Object> table = Host.keepsState() ? new KeptProperties(initial) : new Watched(initial);
        for (Map.Entry<Object, Object> entry : own.entrySet()) {
            table.put(entry.getKey(), entry.getValue());
        }
        if (table instanceof Watched watched) {
            watched.given.putAll(own);
        }
        TABLE.set(properties, table);
        INSTALLED.set(null, properties);
    }

    /** Notices when the JDK reads a property that the tool has set, in a static initialiser that will not run again. */
    private static final class Watched extends ConcurrentHashMap<Object, Object> {
        private static final long serialVersionUID = 1;

        final transient Map<Object, Object> given;
        /** For each such property, how many classes the JDK had when it was last read. An initialiser needs a new one. */
        private final transient Map<Object, Integer> looked = new ConcurrentHashMap<>();

        Watched(Map<Object, Object> initial) {
            given = new HashMap<>(initial);
            for (Map.Entry<Object, Object> entry : initial.entrySet()) {
                put(entry.getKey(), entry.getValue());
            }
        }

        @Override
        public Object get(Object key) {
            Object value = super.get(key);
            if (key instanceof String && !java.util.Objects.equals(value, given.get(key)) && !isDefault(key, value)) {
                Integer count = Loaded.jdkCount();
                if (!count.equals(looked.put(key, count)) && Threads.inLastingInitialiser()) {
                    Exit.current().spoil("the tool set the property " + key + ", which the JDK reads only once");
                }
            }
            return value;
        }

        private static boolean isDefault(Object key, Object value) {
            return key.equals("java.awt.headless") && "true".equals(value) && System.getenv("DISPLAY") == null;
        }
    }
}
