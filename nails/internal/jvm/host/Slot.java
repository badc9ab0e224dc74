package nailgun.host;

import java.lang.reflect.Field;
import java.lang.reflect.Modifier;

/** A private field of the JDK. For a static field, the object passed to an accessor is ignored. */
final class Slot {
    private final Object base;
    private final long offset;

    private Slot(Object base, long offset) {
        this.base = base;
        this.offset = offset;
    }

    static Slot of(Class<?> owner, String name) {
        return new Slot(null, Native.MEMORY.objectFieldOffset(owner, name));
    }

    /** Finds a static field without initialising its class. Releases differ in the case of some names. */
    static Slot ofStatic(Class<?> owner, String name) {
        for (Field field : owner.getDeclaredFields()) {
            if (field.getName().equalsIgnoreCase(name)) {
                return new Slot(Native.MEMORY.staticFieldBase(field), Native.MEMORY.staticFieldOffset(field));
            }
        }
        throw new UnsupportedOperationException("no field " + owner.getName() + "." + name);
    }

    /** Finds a class of the JDK without initialising it. */
    static Class<?> type(String name) {
        try {
            return Class.forName(name, false, null);
        } catch (ClassNotFoundException e) {
            throw new UnsupportedOperationException("no class " + name, e);
        }
    }

    /** Gives an object the state of another of its class, so that whoever holds it sees a new one. */
    static void copy(Object from, Object to) {
        for (Class<?> type = from.getClass(); type != Object.class; type = type.getSuperclass()) {
            for (Field field : type.getDeclaredFields()) {
                if (!Modifier.isStatic(field.getModifiers())) {
                    copy(from, to, field.getType(), Native.MEMORY.objectFieldOffset(field));
                }
            }
        }
    }

    private static void copy(Object from, Object to, Class<?> type, long offset) {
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

    private Object holder(Object object) {
        return base != null ? base : java.util.Objects.requireNonNull(object);
    }

    @SuppressWarnings("unchecked")
    <T> T get(Object object) {
        return (T) Native.MEMORY.getReferenceVolatile(holder(object), offset);
    }

    void set(Object object, Object value) {
        Native.MEMORY.putReferenceVolatile(holder(object), offset, value);
    }

    int getInt(Object object) {
        return Native.MEMORY.getIntVolatile(holder(object), offset);
    }

    void setInt(Object object, int value) {
        Native.MEMORY.putIntVolatile(holder(object), offset, value);
    }

    long getLong(Object object) {
        return Native.MEMORY.getLongVolatile(holder(object), offset);
    }

    void setBoolean(Object object, boolean value) {
        Native.MEMORY.putBooleanVolatile(holder(object), offset, value);
    }
}
