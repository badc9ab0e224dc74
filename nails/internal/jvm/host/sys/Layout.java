package nailgun.host.sys;

import java.lang.reflect.Field;
import java.lang.reflect.Modifier;
import java.util.HashMap;
import java.util.Map;

/** The instance fields of a class. With them one object can be given the state of another, and keeps its identity. */
public final class Layout {
    private final Map<Long, Class<?>> typeAtOffset = new HashMap<>();

    public Layout(Class<?> owner) {
        for (Class<?> type = owner; type != Object.class; type = type.getSuperclass()) {
            for (Field field : type.getDeclaredFields()) {
                if (!Modifier.isStatic(field.getModifiers())) {
                    typeAtOffset.put(Native.MEMORY.objectFieldOffset(field), field.getType());
                }
            }
        }
    }

    /** Both objects must be instances of the layout's class. */
    public void copy(Object from, Object to) {
        for (Map.Entry<Long, Class<?>> field : typeAtOffset.entrySet()) {
            copyField(from, to, field.getValue(), field.getKey());
        }
    }

    private static void copyField(Object from, Object to, Class<?> type, long offset) {
        if (type == boolean.class) {
            Native.MEMORY.putBoolean(to, offset, Native.MEMORY.getBoolean(from, offset));
        } else if (type == int.class || type == float.class) {
            Native.MEMORY.putInt(to, offset, Native.MEMORY.getInt(from, offset));
        } else if (type == long.class) {
            Native.MEMORY.putLong(to, offset, Native.MEMORY.getLong(from, offset));
        } else if (type.isPrimitive()) {
            throw new UnsupportedOperationException("a " + type + " field in " + from.getClass());
        } else {
            Native.MEMORY.putReference(to, offset, Native.MEMORY.getReference(from, offset));
        }
    }
}
