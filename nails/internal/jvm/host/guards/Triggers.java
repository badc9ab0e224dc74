package nailgun.host.guards;

import java.lang.reflect.Constructor;
import java.lang.reflect.Executable;
import java.lang.reflect.Method;
import java.security.ProtectionDomain;
import java.util.Arrays;
import jdk.internal.misc.Unsafe;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.classes.JdkClasses;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Jvmti;
import nailgun.host.sys.Linker;
import nailgun.host.sys.MethodOrder;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Native;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Upcall;

/**
 * Stands in front of the JDK's native methods that initialise a class without an instruction, as reflection, method
 * handles and deserialisation do, and of those that could show that it was rewritten. Their frames stay as they were.
 */
final class Triggers {
    private static final String CLASS = "Ljava/lang/Class;";
    private static final String OBJECT = "Ljava/lang/Object;";
    private static final String DEFINE =
        "Ljava/lang/ClassLoader;" + CLASS + "Ljava/lang/String;[BIILjava/security/ProtectionDomain;ZI" + OBJECT;
    private static final String METHOD = "Ljava/lang/reflect/Method;";
    private static final String CONSTRUCTOR = "Ljava/lang/reflect/Constructor;";
    private static final int HIDDEN_CLASS = 2;
    private static final long DECLARED_METHODS = Native.symbol("JVM_GetClassDeclaredMethods");
    private static final long DECLARED_CONSTRUCTORS = Native.symbol("JVM_GetClassDeclaredConstructors");
    /** The private method that a lasting class may have been given. */
    private static final String ADDED = "nailgun$assign";

    private final Initialisers initialisers;
    private final Loading loading;
    private final Redefinitions redefinitions;
    private final LoaderEvents loaders;
    private final EarlierClasses earlier;

    Triggers(Initialisers initialisers, Loading loading, Redefinitions redefinitions, LoaderEvents loaders,
        EarlierClasses earlier) {
        this.earlier = earlier;
        this.redefinitions = redefinitions;
        this.loaders = loaders;
        this.initialisers = initialisers;
        this.loading = loading;
    }

    void install() {
        long define = Native.symbol("Java_java_lang_ClassLoader_defineClass0");
        Jni.bind(Triggers.class, "defineClass0", "(" + DEFINE + ")" + CLASS, define);
        Jni.bind(Triggers.class, "hasInitialiser0", "(" + CLASS + ")Z",
            Native.symbol("Java_java_io_ObjectStreamClass_hasStaticInitializer"));

        intercept(Class.class, "forName0", Linker.FOR_NAME_PARAMETERS, CLASS, Linker.FOR_NAME, "forName");
        intercept(Class.class, "getDeclaredMethods0", "Z", "[" + METHOD, DECLARED_METHODS, "methods");
        intercept(Class.class, "getDeclaredConstructors0", "Z", "[" + CONSTRUCTOR, DECLARED_CONSTRUCTORS, "constructors");
        intercept(ClassLoader.class, "findLoadedClass0", "Ljava/lang/String;", CLASS,
            Native.symbol("Java_java_lang_ClassLoader_findLoadedClass0"), "findLoaded");
        intercept(ClassLoader.class, "defineClass0", DEFINE, CLASS, define, "define");
        intercept(Unsafe.class, "ensureClassInitialized0", CLASS, "V", 0, "ensure");
        intercept(Unsafe.class, "shouldBeInitialized0", CLASS, "Z", 0, "isPending");
        intercept(Slot.type("java.io.ObjectStreamClass"), "hasStaticInitializer", CLASS, "Z", 0, "hasInitialiser");
        // Later releases reflect through method handles.
        if (Runtime.version().feature() < 22) {
            intercept(Slot.type("jdk.internal.reflect.NativeMethodAccessorImpl"), "invoke0", METHOD + OBJECT + "[" + OBJECT,
                OBJECT, Native.symbol("Java_jdk_internal_reflect_NativeMethodAccessorImpl_invoke0"), "invoke");
            intercept(Slot.type("jdk.internal.reflect.NativeConstructorAccessorImpl"), "newInstance0",
                CONSTRUCTOR + "[" + OBJECT, OBJECT,
                Native.symbol("Java_jdk_internal_reflect_NativeConstructorAccessorImpl_newInstance0"), "construct");
        }
    }

    /**
     * Has one of the methods below run before a native method of the JDK, as Upcall describes. It gets the native method's
     * receiver or class first, and returns a long in place of a boolean.
     */
    private void intercept(Class<?> owner, String name, String parameters, String result, long original, String own) {
        String signature = "(" + OBJECT + parameters + ")" + (result.equals("Z") ? "J" : OBJECT);
        Jni.bind(owner, name, "(" + parameters + ")" + result, Upcall.before(original, this, own, signature));
    }

    @Hidden
    private static native Class<?> defineClass0(ClassLoader loader, Class<?> lookup, String name, byte[] bytes, int offset,
        int length, ProtectionDomain domain, boolean initialise, int flags, Object data);

    @Hidden
    private static native boolean hasInitialiser0(Class<?> type);

    @Hidden
    private Object forName(Object self, String name, boolean initialise, ClassLoader loader, Class<?> caller)
        throws ClassNotFoundException {
        loaders.beforeUse(loader);
        if (name != null) {
            redefinitions.beforeLookUp(loader, name);
            earlier.beforeLookUp(loader, name);
        }
        if (initialise) {
            initialisers.initialise(Linker.load(name, loader, caller));
        }
        return null;
    }

    private Object findLoaded(Object self, String name) {
        if (name != null) {
            redefinitions.beforeLookUp((ClassLoader) self, name);
            loaders.beforeFinding((ClassLoader) self, name);
            earlier.beforeLookUp((ClassLoader) self, name);
        }
        return null;
    }

    @Hidden
    private Object methods(Object self, boolean publicOnly) {
        return inOrder((Class<?>) self, Jni.apply(DECLARED_METHODS, self, publicOnly ? 1 : 0));
    }

    @Hidden
    private Object constructors(Object self, boolean publicOnly) {
        return inOrder((Class<?>) self, Jni.apply(DECLARED_CONSTRUCTORS, self, publicOnly ? 1 : 0));
    }

    private Object inOrder(Class<?> type, Object members) {
        boolean passing = initialisers.of(type) == null;
        return MethodOrder.sorted(type, (Executable[]) members,
            passing && loading.wasGivenInitialiser(type) ? "<clinit>" : ADDED);
    }

    /** The tool interface does not tell of hidden classes. A lambda's class only calls methods, which have guards. */
    @Hidden
    private Object define(Object self, ClassLoader loader, Class<?> lookup, String name, byte[] bytes, int offset,
        int length, ProtectionDomain domain, boolean initialise, int flags, Object data) {
        if (JdkClasses.include(lookup) || name != null && name.contains("$$Lambda")) {
            return null;
        } else if ((flags & HIDDEN_CLASS) == 0) {
            loading.noteGenerated(loader, name);
            loaders.generated(loader, name);
            return null;
        }
        byte[] file = loading.rewritePassing(loader, Arrays.copyOfRange(bytes, offset, offset + length));
        return file == null ? null
            : defineClass0(loader, lookup, name, file, 0, file.length, domain, initialise, flags, data);
    }

    @Hidden
    private Object ensure(Object self, Class<?> type) {
        if (!type.isPrimitive() && !type.isArray()) {
            initialisers.initialise(type);
            Methods.initialise(type);
        }
        return null;
    }

    private long isPending(Object self, Class<?> type) {
        if (type.isPrimitive() || type.isArray()) {
            return 0;
        }
        Initialiser own = initialisers.of(type);
        return own != null && !own.isDone() || (Jvmti.status(type) & Jvmti.CLASS_INITIALISED) == 0 ? 1 : 0;
    }

    @Hidden
    private long hasInitialiser(Object self, Class<?> type) {
        initialisers.initialise(type);
        return hasInitialiser0(type) && !loading.wasGivenInitialiser(type) ? 1 : 0;
    }

    @Hidden
    private Object invoke(Object self, Method method, Object receiver, Object[] arguments) {
        initialisers.initialise(method.getDeclaringClass());
        return null;
    }

    @Hidden
    private Object construct(Object self, Constructor<?> constructor, Object[] arguments) {
        initialisers.initialise(constructor.getDeclaringClass());
        return null;
    }
}
