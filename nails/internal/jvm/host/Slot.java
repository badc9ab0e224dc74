package nailgun.host;

import java.lang.reflect.Field;
import java.lang.reflect.Modifier;
import java.util.HashMap;
import java.util.Map;

/** A private field of the JDK. For a static field, the object passed to an accessor is ignored. */
final class Slot {
    /** The type at each offset, for the classes that the supervisor has copied. */
    private static final Map<Class<?>, Map<Long, Class<?>>> LAYOUTS = new HashMap<>();

    private final Object base;
    private final long offset;

    private Slot(Object base, long offset) {
        this.base = base;
        this.offset = offset;
    }

    static Slot of(Class<?> owner, String name) {
        return new Slot(null, offset(owner, name));
    }

    private static long offset(Class<?> owner, String... names) {
        for (String name : names) {
            try {
                return Native.MEMORY.objectFieldOffset(owner, name);
            } catch (InternalError ignored) {
                // It may have one of the other names.
            }
        }
        throw new UnsupportedOperationException("this JDK has no field " + owner.getName() + "." + names[0]);
    }

    /** Finds a static field, by any of the names that releases give it, without initialising its class. */
    static Slot ofStatic(Class<?> owner, String... names) {
        return new Slot(owner, offset(owner, names));
    }

    /** Finds a class of the JDK without initialising it. */
    static Class<?> type(String name) {
        try {
            return Class.forName(name, false, name.startsWith("jdk.nio.") ? ClassLoader.getPlatformClassLoader() : null);
        } catch (ClassNotFoundException e) {
            throw new UnsupportedOperationException("this JDK has no class " + name, e);
        }
    }

    /** Gives an object the state of another of its class, so that whoever holds it sees a new one. */
    static void copy(Object from, Object to) {
        Map<Long, Class<?>> layout = LAYOUTS.get(from.getClass());
        if (layout == null) {
            layout = layoutOf(from.getClass());
            LAYOUTS.put(from.getClass(), layout);
        }
        for (Map.Entry<Long, Class<?>> field : layout.entrySet()) {
            copy(from, to, field.getValue(), field.getKey());
        }
    }

    private static Map<Long, Class<?>> layoutOf(Class<?> owner) {
        Map<Long, Class<?>> layout = new HashMap<>();
        for (Class<?> type = owner; type != Object.class; type = type.getSuperclass()) {
            for (Field field : type.getDeclaredFields()) {
                if (!Modifier.isStatic(field.getModifiers())) {
                    layout.put(Native.MEMORY.objectFieldOffset(field), field.getType());
                }
            }
        }
        return layout;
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

    boolean getBoolean(Object object) {
        return Native.MEMORY.getBooleanVolatile(holder(object), offset);
    }

    void setBoolean(Object object, boolean value) {
        Native.MEMORY.putBooleanVolatile(holder(object), offset, value);
    }
}
