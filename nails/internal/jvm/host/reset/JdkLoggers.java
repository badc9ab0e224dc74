package nailgun.host.reset;

import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import nailgun.host.classes.ClassPath;
import nailgun.host.sys.DeclaredField;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Jvmti;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Slot;

/**
 * The loggers that AWT and JMX keep in static fields. The JDK's lazy loggers look for their back end when they are next
 * used, so each is made to forget the last call's, and then obeys the logging that the next call sets up.
 */
final class JdkLoggers {
    private static final Set<String> MODULES = Set.of("java.desktop", "java.management", "jdk.management");
    private static final String BOOTSTRAP = "jdk.internal.logger.BootstrapLogger";
    private static final String LAZY = "jdk.internal.logger.LazyLoggers$JdkLazyLogger";

    private final List<DeclaredField> systemLoggers = new ArrayList<>();
    private final List<DeclaredField> platformLoggers = new ArrayList<>();
    /** The class that gives lazy loggers a stand-in until java.util.logging has started, or null while it is unused. */
    private Class<?> standIns;
    private Class<?> bootstrap;
    /** Whether the JDK has found a logger finder of the tool's. It looks once, and this is null until then. */
    private Boolean ownFinder;

    static boolean concern(Class<?> type) {
        return MODULES.contains(type.getModule().getName()) || type.getName().startsWith(BOOTSTRAP);
    }

    /** Takes a class for which concern is true, once it is initialised. */
    void add(Class<?> type) {
        if (type.getName().equals(BOOTSTRAP)) {
            bootstrap = type;
        } else if (type.getName().equals(BOOTSTRAP + "$RedirectedLoggers")) {
            standIns = type;
        } else if (type.getName().equals(BOOTSTRAP + "$DetectBackend")) {
            ownFinder = Slot.ofStatic(type, "detectedBackend").<Enum<?>>get(null).name().equals("CUSTOM");
        }
        for (DeclaredField field : Jvmti.staticFields(type, "L")) {
            if (field.signature.equals("Ljava/lang/System$Logger;")) {
                systemLoggers.add(field);
            } else if (field.signature.equals("Lsun/util/logging/PlatformLogger;")) {
                platformLoggers.add(field);
            }
        }
    }

    /** Returns why the worker is spoiled, or null. Compiled code may have a copy of the field, so it cannot be changed. */
    String objection() {
        for (DeclaredField field : systemLoggers) {
            Object logger = field.get(null);
            if (logger != null && !isLazy(logger)) {
                return "the JDK keeps a logger of this call, in " + field.owner.getName() + "." + field.name;
            }
        }
        return null;
    }

    /** Returns why a call with this class path needs a new worker, or null. */
    String conflict(ClassPath classPath) {
        boolean named = ownFinder != null && classPath.has("META-INF/services/java.lang.System$LoggerFinder");
        return named && !ownFinder ? "the class path has gained a logger finder" : null;
    }

    private static boolean isLazy(Object logger) {
        return logger.getClass().getName().equals(LAZY);
    }

    /** No thread of the tool may be running, and there must be no objection. */
    void reset() {
        for (DeclaredField field : systemLoggers) {
            if (field.get(null) != null) {
                detach(field.get(null));
            }
        }
        for (DeclaredField field : platformLoggers) {
            if (field.get(null) != null) {
                resetPlatformLogger(field.get(null));
            }
        }
        if (bootstrap != null) {
            Slot.ofStatic(bootstrap, "logManagerConfigured").setBoolean(null, false);
        }
        if (standIns != null) {
            Object instance = Slot.ofStatic(standIns, "INSTANCE").get(null);
            Map<?, ?> byAccessor = Slot.of(standIns, "redirectedLoggers").get(instance);
            for (Object accessor : byAccessor.keySet()) {
                forgetBackEnd(accessor);
            }
            byAccessor.clear();
            Slot.of(standIns, "cleared").setBoolean(instance, false);
        }
    }

    private static void resetPlatformLogger(Object logger) {
        Slot bridge = Slot.of(logger.getClass(), "loggerProxy");
        System.Logger current = bridge.get(logger);
        if (isLazy(current)) {
            detach(current);
            return;
        }
        Class<?> lazy = Slot.type(LAZY);
        long create = Methods.of(lazy, "<init>", "(Ljava/lang/String;Ljava/lang/Module;)V");
        bridge.set(logger, Jni.object(Jni.NEW_OBJECT, lazy, create, current.getName(), Object.class.getModule()));
    }

    private static void detach(Object lazy) {
        forgetBackEnd(Slot.of(lazy.getClass().getSuperclass(), "loggerAccessor").get(lazy));
    }

    private static void forgetBackEnd(Object accessor) {
        Slot.of(accessor.getClass(), "w").set(accessor, null);
        Slot.of(accessor.getClass(), "p").set(accessor, null);
    }
}
