package nailgun.host.guards;

import java.util.ArrayList;
import java.util.List;
import nailgun.host.sys.Slot;

/** The classes that a ClassValue has been asked about. A value that the tool left there would keep all that it refers to. */
final class ClassValues {
    private static final Slot VALUES = Slot.of(Class.class, "classValueMap");

    private final List<Class<?>> withValues = new ArrayList<>();

    synchronized void note(Class<?> type) {
        withValues.add(type);
    }

    synchronized void clear() {
        for (Class<?> type : withValues) {
            VALUES.set(type, null);
        }
        withValues.clear();
    }
}
