package nailgun.host.sys;

import java.util.Objects;

/** A private field of the JDK. For a static field, the object passed to an accessor is ignored. */
public final class Slot {
    private final Object base;
    private final long offset;

    private Slot(Object base, long offset) {
        this.base = base;
        this.offset = offset;
    }

    public static Slot of(Class<?> owner, String name) {
        return new Slot(null, offset(owner, name));
    }

    private static long offset(Class<?> owner, String... names) {
        for (String name : names) {
            try {
                return Native.MEMORY.objectFieldOffset(owner, name);
            } catch (InternalError ignored) {
                // The field may have one of the other names.
            }
        }
        throw new UnsupportedOperationException("this JDK has no field " + owner.getName() + "." + names[0]);
    }

    /** Finds a static field, by any of the names that releases give it, without initialising its class. */
    public static Slot ofStatic(Class<?> owner, String... names) {
        return new Slot(owner, offset(owner, names));
    }

    /** Finds a class of the JDK without initialising it. */
    public static Class<?> type(String name) {
        try {
            return Class.forName(name, false, name.startsWith("jdk.nio.") ? ClassLoader.getPlatformClassLoader() : null);
        } catch (ClassNotFoundException e) {
            throw new UnsupportedOperationException("this JDK has no class " + name, e);
        }
    }

    private Object holder(Object object) {
        return base != null ? base : Objects.requireNonNull(object);
    }

    @SuppressWarnings("unchecked")
    public <T> T get(Object object) {
        return (T) Native.MEMORY.getReferenceVolatile(holder(object), offset);
    }

    public void set(Object object, Object value) {
        Native.MEMORY.putReferenceVolatile(holder(object), offset, value);
    }

    public int getInt(Object object) {
        return Native.MEMORY.getIntVolatile(holder(object), offset);
    }

    public void setInt(Object object, int value) {
        Native.MEMORY.putIntVolatile(holder(object), offset, value);
    }

    public long getLong(Object object) {
        return Native.MEMORY.getLongVolatile(holder(object), offset);
    }

    public boolean getBoolean(Object object) {
        return Native.MEMORY.getBooleanVolatile(holder(object), offset);
    }

    public void setBoolean(Object object, boolean value) {
        Native.MEMORY.putBooleanVolatile(holder(object), offset, value);
    }
}
