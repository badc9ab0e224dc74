package nailgun.host.reuse;

import java.lang.reflect.Modifier;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.charset.StandardCharsets;
import java.security.SecureClassLoader;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import jdk.internal.access.SharedSecrets;
import nailgun.host.classes.Loaders;
import nailgun.host.sys.DeclaredField;
import nailgun.host.sys.Jvmti;
import nailgun.host.sys.Native;
import nailgun.host.sys.Slot;

/** The fields of a loader's object that belong to its classes, and so must survive when its constructor runs again. */
final class LoaderObject {
    private static final Slot[] OF_CLASSES = {
        Slot.of(ClassLoader.class, "classes"), Slot.of(ClassLoader.class, "unnamedModule"),
        Slot.of(ClassLoader.class, "packages"), Slot.of(ClassLoader.class, "package2certs"),
        Slot.of(ClassLoader.class, "defaultDomain"), Slot.of(ClassLoader.class, "classLoaderValueMap"),
        Slot.of(ClassLoader.class, "nameAndId"),
    };
    private static final Slot DOMAINS = Slot.of(SecureClassLoader.class, "pdcache");
    private static final Slot VALUES = Slot.of(ClassLoader.class, "classLoaderValueMap");
    private static final Slot CLASSES = Slot.of(ClassLoader.class, "classes");
    private static final String ANCHOR = "nailgun.Anchor";
    /** The file of an empty class of that name. */
    private static final String ANCHOR_FILE = "\312\376\272\276\0\0\0\64\0\5\7\0\2\1\0\16nailgun/Anchor"
            + "\7\0\4\1\0\20java/lang/Object\20\60\0\1\0\3\0\0\0\0\0\0\0\0";
    /** Where HotSpot keeps the address of its table of a loader's classes, in a field that Java cannot name; or 0. */
    private static final long TABLE = findTable();

    private final ClassLoader loader;
    private final Object[] saved = new Object[OF_CLASSES.length];
    private Object domains;
    private Class<?> anchor;

    LoaderObject(ClassLoader loader) {
        this.loader = loader;
    }

    /** The field is the word between the declared ones that is set in a loader with classes, and zero in an unused one. */
    private static long findTable() {
        Set<Long> declared = new HashSet<>();
        for (DeclaredField field : Jvmti.fields(ClassLoader.class)) {
            if (!Modifier.isStatic(field.modifiers)) {
                declared.add(Native.MEMORY.objectFieldOffset(ClassLoader.class, field.name) & -Long.BYTES);
            }
        }
        ClassLoader unused = new URLClassLoader(new URL[0], null);
        for (long at = Long.BYTES; at <= Collections.max(declared) + Long.BYTES; at += Long.BYTES) {
            if (!declared.contains(at) && Native.MEMORY.getLong(unused, at) == 0
                    && Native.MEMORY.getLong(Loaders.FIRST_APPLICATION, at) != 0) {
                return at;
            }
        }
        return 0;
    }

    static boolean isSupported() {
        return TABLE != 0;
    }

    /** Gives the loader's table one class for certain, through which the garbage collector can reach it after cutOff. */
    void anchor() {
        byte[] file = ANCHOR_FILE.getBytes(StandardCharsets.ISO_8859_1);
        anchor = SharedSecrets.getJavaLangAccess().defineClass(loader, ANCHOR, file, null, null);
    }

    boolean hasClassInLayer() {
        for (Object type : CLASSES.<List<?>>get(loader).toArray()) {
            if (type != null && ((Class<?>) type).getModule().getLayer() != null) {
                return true;
            }
        }
        return false;
    }

    /** Saves the fields that belong to the classes, and leaves those of the subclasses as in a new object. */
    void putAway() {
        for (int i = 0; i < saved.length; i++) {
            saved[i] = OF_CLASSES[i].get(loader);
        }
        domains = loader instanceof SecureClassLoader ? DOMAINS.get(loader) : null;
        // The constructor sets all other fields of ClassLoader.
        VALUES.set(loader, null);
        for (Class<?> owner = loader.getClass(); owner != ClassLoader.class; owner = owner.getSuperclass()) {
            for (DeclaredField field : Jvmti.fields(owner)) {
                if (!Modifier.isStatic(field.modifiers)) {
                    field.clear(loader);
                }
            }
        }
    }

    /** Lets the loader, whose constructor has run again, go on with its classes. */
    void resume() {
        for (int i = 0; i < saved.length; i++) {
            OF_CLASSES[i].set(loader, saved[i]);
        }
        if (domains != null) {
            DOMAINS.set(loader, domains);
        }
    }

    /** Makes the loader, whose constructor has run again, one without classes. The old ones go when it is garbage. */
    void cutOff() {
        CLASSES.<List<Class<?>>>get(loader).add(anchor);
        Native.MEMORY.putLongVolatile(loader, TABLE, 0);
    }
}
