package nailgun.host;

import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Properties;

/** Gives each call the system properties of a new JVM. */
final class SystemProperties {
    private static final Slot INSTALLED = Slot.ofStatic(System.class, "props");
    private static final Slot TABLE = Slot.of(Properties.class, "map");

    private final Properties properties = System.getProperties();
    private final Map<Object, Object> initial = Collections.synchronizedMap(new LinkedHashMap<>(properties));

    /** Puts them back, with those that belong to the call. */
    void restore(String directory, String[] assignments) {
        Map<Object, Object> given = new LinkedHashMap<>();
        synchronized (initial) {
            given.putAll(initial);
        }
        given.put("user.dir", directory);
        for (String assignment : assignments) {
            int equals = assignment.indexOf('=');
            given.put(assignment.substring(0, equals), assignment.substring(equals + 1));
        }
        TABLE.set(properties, Host.keepsState() ? new Kept(given, initial) : new Watched(given));
        INSTALLED.set(null, properties);
    }

    /** Where state is kept, what a static initialiser changes stays, since no later call runs that. */
    private static final class Kept extends PropertyTable {
        private static final long serialVersionUID = 1;

        private final transient Map<Object, Object> lasting;

        Kept(Map<Object, Object> given, Map<Object, Object> lasting) {
            super(given);
            this.lasting = lasting;
        }

        @Override
        void assigned(Object key, Object value) {
            if (!Threads.inInitialiser()) {
                return;
            } else if (value == null) {
                lasting.remove(key);
            } else {
                lasting.put(key, value);
            }
        }
    }

    private static final class Watched extends PropertyTable {
        private static final long serialVersionUID = 1;

        Watched(Map<Object, Object> given) {
            super(given);
            FixedProperties.beginCall(given);
        }

        @Override
        public Object get(Object key) {
            if (key instanceof String name) {
                FixedProperties.noteRead(name);
            }
            return super.get(key);
        }

        @Override
        void assigned(Object key, Object value) {
            if (key instanceof String name) {
                FixedProperties.noteAssignment(name, value);
            }
        }
    }
}
