package nailgun.host.reset;

import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** Foresees which system properties the tool may change: from the calls so far, its class files and a call's arguments. */
final class PropertyChanges {
    /** Stands for a value that cannot be foreseen, and so differs from any other. */
    static final Object UNKNOWN = new Object();

    /** What the tool's classes may assign, each as name=value or as a name alone. Class loading adds to it. */
    final Set<String> inCode = ConcurrentHashMap.newKeySet();
    /** The properties that a call has changed, in this worker or in one before it. */
    final Set<String> changed = ConcurrentHashMap.newKeySet();
    private volatile Map<Object, Object> given = Map.of();

    PropertyChanges(List<String> changedEarlier) {
        changed.addAll(changedEarlier);
    }

    /** Takes the properties that a call begins with. */
    void beginCall(Map<Object, Object> properties) {
        given = properties;
    }

    Map<Object, Object> given() {
        return given;
    }

    /** Tells whether a value means something else than the one that the call began with. */
    boolean differs(String name, Object value) {
        Object usual = given.get(name);
        if (usual == null && name.equals("java.awt.headless") && System.getenv("DISPLAY") == null) {
            // Without a display, the JDK is headless anyway.
            return value != null && !value.equals("true");
        }
        return !Objects.equals(value, usual);
    }

    /** Returns one of the names to which a call with these arguments may give another value, or null. */
    String anyOf(Set<String> names, String[] args) {
        for (String name : changed) {
            if (names.contains(name)) {
                return name;
            }
        }
        for (String assignment : inCode) {
            int equals = assignment.indexOf('=');
            String name = equals < 0 ? assignment : assignment.substring(0, equals);
            if (names.contains(name) && differs(name, equals < 0 ? UNKNOWN : assignment.substring(equals + 1))) {
                return name;
            }
        }
        String line = String.join("\0", args) + '\0';
        for (String name : names) {
            // A name without a dot could be any word.
            if (name.indexOf('.') >= 0 && isChangedIn(line, name)) {
                return name;
            }
        }
        return null;
    }

    /** Looks for a name in arguments that each end with a NUL. Only after "=" is its value known. */
    private boolean isChangedIn(String line, String name) {
        for (int at = line.indexOf(name); at >= 0; at = line.indexOf(name, at + 1)) {
            int end = at + name.length();
            Object value = line.charAt(end) == '=' ? line.substring(end + 1, line.indexOf(0, end)) : UNKNOWN;
            if (differs(name, value)) {
                return true;
            }
        }
        return false;
    }
}
