package nailgun.host.sys;

import java.lang.reflect.Modifier;

/** A field as the JVM's tool interface describes it. Reflection would load the field's type, and hides some fields. */
public final class DeclaredField {
    public final String name;
    /** The descriptor of its type. */
    public final String signature;
    public final int modifiers;
    public final Class<?> owner;
    private final long id;

    DeclaredField(Class<?> owner, long id, String name, String signature, int modifiers) {
        this.owner = owner;
        this.id = id;
        this.name = name;
        this.signature = signature;
        this.modifiers = modifiers;
    }

    public boolean isReference() {
        return signature.startsWith("L") || signature.startsWith("[");
    }

    /** Reads a reference. For a static field, the object is ignored. */
    public Object get(Object object) {
        return Modifier.isStatic(modifiers)
            ? Jni.object(Jni.GET_STATIC_OBJECT, owner, id, null, null)
            : Jni.object(Jni.GET_OBJECT, object, id, null, null);
    }

    /** Reads a field of any type. A primitive comes as a number with its bits. */
    public Object value(Object object) {
        if (isReference()) {
            return get(object);
        }
        Object holder = Modifier.isStatic(modifiers) ? owner : object;
        long at = Native.MEMORY.objectFieldOffset(owner, name);
        return switch (signature.charAt(0)) {
            case 'Z', 'B' -> (long) Native.MEMORY.getByte(holder, at);
            case 'S', 'C' -> (long) Native.MEMORY.getShort(holder, at);
            case 'I', 'F' -> (long) Native.MEMORY.getInt(holder, at);
            default -> Native.MEMORY.getLong(holder, at);
        };
    }

    /** Gives an instance field the value that it has in a new object. */
    public void clear(Object object) {
        long at = Native.MEMORY.objectFieldOffset(owner, name);
        switch (signature.charAt(0)) {
            case 'Z', 'B' -> Native.MEMORY.putByte(object, at, (byte) 0);
            case 'S', 'C' -> Native.MEMORY.putShort(object, at, (short) 0);
            case 'I', 'F' -> Native.MEMORY.putInt(object, at, 0);
            case 'J', 'D' -> Native.MEMORY.putLong(object, at, 0);
            default -> Native.MEMORY.putReference(object, at, null);
        }
    }
}
