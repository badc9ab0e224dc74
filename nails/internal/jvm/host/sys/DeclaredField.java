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
}
