package nailgun.host.sys;

import java.lang.reflect.Method;

/** Loads the small library, written by the server, that implements the native methods of Native and Jni. */
public final class Bridge {
    private static final String[] INTERNAL_PACKAGES = {
        "jdk.internal.access", "jdk.internal.loader", "jdk.internal.misc", "jdk.internal.module", "jdk.internal.ref",
        "jdk.internal.vm", "sun.launcher",
    };

    private Bridge() {
    }

    /** Also lets the host, and no other module, use the JDK's internal packages. */
    @SuppressWarnings("restricted")
    public static void load(String library) throws NoSuchMethodException {
        System.load(library);
        Method method = Module.class.getDeclaredMethod("implAddExports", String.class, Module.class);
        long export = Jni.value(Jni.FROM_REFLECTED_METHOD, method, 0, 0);
        for (String name : INTERNAL_PACKAGES) {
            Jni.value(Jni.CALL_VOID, Object.class.getModule(), export, name, Bridge.class.getModule());
        }
    }
}
