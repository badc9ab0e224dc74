package nailgun.host.reset;

import java.lang.reflect.Modifier;
import java.util.Collection;
import java.util.Collections;
import java.util.IdentityHashMap;
import java.util.Map;
import java.util.Set;
import nailgun.host.classes.JdkClasses;
import nailgun.host.sys.DeclaredField;
import nailgun.host.sys.Jvmti;

/** Works out, from the running JDK itself, whether the static fields of a class can carry anything to a later call. */
final class Constants {
    /** How many references are followed from a static field. What lies deeper counts as state. */
    private static final int DEPTH = 8;
    /** The classes whose instances do not change as far as a program can tell, though they have fields that do. */
    private static final Set<String> VALUES = Set.of("java.lang.String", "java.lang.Class", "java.lang.Module",
        "java.lang.invoke.MethodHandle", "java.lang.invoke.MethodType", "java.lang.invoke.VarHandle",
        "java.lang.reflect.AccessibleObject", "java.io.File", "java.io.ObjectStreamField", "java.math.BigDecimal",
        "java.math.BigInteger", "java.nio.charset.Charset", "java.security.Permission", "java.util.Locale",
        "java.util.concurrent.locks.ReentrantLock", "java.util.regex.Pattern", "sun.nio.fs.UnixPath",
        "sun.security.util.ObjectIdentifier");

    private final Set<Object> seen = Collections.newSetFromMap(new IdentityHashMap<>());

    private Constants() {
    }

    /** Returns the name of a static field of an initialised class that is no constant, or null. */
    static String stateOf(Class<?> type) {
        Constants constants = new Constants();
        for (DeclaredField field : Jvmti.fields(type)) {
            if (Modifier.isStatic(field.modifiers) && !constants.isConstant(field, null, DEPTH)) {
                return field.name;
            }
        }
        return null;
    }

    private boolean isConstant(DeclaredField field, Object holder, int depth) {
        if (!Modifier.isFinal(field.modifiers)) {
            return false;
        }
        Object value = field.isReference() ? field.get(holder) : null;
        return value == null || isConstant(value, depth);
    }

    private boolean isConstant(Object value, int depth) {
        Class<?> type = value.getClass();
        if (!seen.add(value) || isValue(type)) {
            return true;
        } else if (depth == 0 || !type.isArray() && !JdkClasses.include(type)) {
            return false;
        } else if (type.isArray()) {
            // The JDK's static arrays are tables that its initialisers fill, unless they have empty places, as caches do.
            return !(value instanceof Object[] elements) || areConstant(elements, depth);
        } else if (isUnmodifiable(type)) {
            return value instanceof Map<?, ?> map
                ? areConstant(map.keySet().toArray(), depth) && areConstant(map.values().toArray(), depth)
                : areConstant(((Collection<?>) value).toArray(), depth);
        }
        for (Class<?> owner = type; owner != Object.class && owner != Enum.class; owner = owner.getSuperclass()) {
            for (DeclaredField field : Jvmti.fields(owner)) {
                if (!Modifier.isStatic(field.modifiers) && !isConstant(field, value, depth - 1)) {
                    return false;
                }
            }
        }
        return true;
    }

    private boolean areConstant(Object[] elements, int depth) {
        for (Object element : elements) {
            if (element == null ? !(elements instanceof String[]) : !isConstant(element, depth - 1)) {
                return false;
            }
        }
        return true;
    }

    private static boolean isValue(Class<?> type) {
        for (Class<?> owner = type; owner != null; owner = owner.getSuperclass()) {
            if (VALUES.contains(owner.getName())) {
                return true;
            }
        }
        return false;
    }

    private static boolean isUnmodifiable(Class<?> type) {
        String name = type.getName();
        return (Map.class.isAssignableFrom(type) || Collection.class.isAssignableFrom(type))
            && (name.startsWith("java.util.ImmutableCollections$") || name.startsWith("java.util.Collections$Unmodifiable")
                || name.startsWith("java.util.Collections$Empty") || name.startsWith("java.util.Collections$Singleton"));
    }
}
