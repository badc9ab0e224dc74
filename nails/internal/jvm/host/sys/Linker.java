package nailgun.host.sys;

import jdk.internal.vm.annotation.Hidden;

/** Loads and verifies classes without initialising them, and without the frames that Class.forName would add to a trace. */
public final class Linker {
    /** The C function behind Class.forName0, and the parameters of that method. */
    public static final long FOR_NAME = Native.symbol("Java_java_lang_Class_forName0");
    public static final String FOR_NAME_PARAMETERS = "Ljava/lang/String;ZLjava/lang/ClassLoader;Ljava/lang/Class;";
    private static final long DECLARED_FIELDS = Native.symbol("JVM_GetClassDeclaredFields");

    static {
        Jni.bind(Linker.class, "forName0", "(" + FOR_NAME_PARAMETERS + ")Ljava/lang/Class;", FOR_NAME);
    }

    private Linker() {
    }

    @Hidden
    private static native Class<?> forName0(String name, boolean initialise, ClassLoader loader, Class<?> caller)
        throws ClassNotFoundException;

    /** Loads a class as an instruction would. */
    @Hidden
    public static Class<?> load(String name, ClassLoader loader) throws ClassNotFoundException {
        return forName0(name, false, loader, Linker.class);
    }

    /** Loads a class as Class.forName would for a caller, whose permissions a security manager checks. */
    @Hidden
    public static Class<?> load(String name, ClassLoader loader, Class<?> caller) throws ClassNotFoundException {
        return forName0(name, false, loader, caller);
    }

    /** Has the JVM verify a class, which it does before it lists the class's public fields. */
    public static void link(Class<?> type) {
        Jni.apply(DECLARED_FIELDS, type, 1);
    }
}
