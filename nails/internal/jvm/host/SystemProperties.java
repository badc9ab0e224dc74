package nailgun.host;

import java.util.HashMap;
import java.util.Map;
import java.util.Properties;

/** The system properties. What a static initialiser sets stays, since no later call would set it again. */
final class SystemProperties extends Properties {
    private static final long serialVersionUID = 1;
    private static final Slot INSTALLED = Slot.ofStatic(System.class, "props");

    private final transient Map<Object, Object> lasting = new HashMap<>(System.getProperties());

    /** Puts back the properties of a new JVM, with those that belong to the call. */
    synchronized void restore(String directory, String[] assignments) {
        super.clear();
        super.putAll(lasting);
        super.put("user.dir", directory);
        for (String assignment : assignments) {
            int equals = assignment.indexOf('=');
            super.put(assignment.substring(0, equals), assignment.substring(equals + 1));
        }
        INSTALLED.set(null, this);
    }

    @Override
    public synchronized Object put(Object key, Object value) {
        Object previous = super.put(key, value);
        if (Threads.inInitialiser()) {
            lasting.put(key, value);
        }
        return previous;
    }

    /** Another process that reads them back does not have this class. */
    private Object writeReplace() {
        Properties plain = new Properties();
        plain.putAll(this);
        return plain;
    }
}
