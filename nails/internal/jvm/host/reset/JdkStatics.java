package nailgun.host.reset;

import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import nailgun.host.classes.JdkClasses;
import nailgun.host.classes.LoadedClasses;
import nailgun.host.sys.DeclaredField;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Jvmti;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Slot;

/**
 * Finds static state that a call has left in the JDK, and that the host does not know. A class of the JDK that a call
 * initialises must be reset, have only constants, or be one of the HarmlessClasses. Any other costs the worker, so a gap
 * in that list costs time, and never a result. The classes that the JVM starts with are left to JdkState and Settings.
 */
final class JdkStatics {
    /** The fields of harmless classes that must be emptied after each call. The JDK fills each again when it needs it. */
    private static final Map<String, String> CACHES = Map.of(
        "java.lang.System$LoggerFinder", "service", "jdk.internal.logger.LoggerFinderLoader", "service",
        "jdk.internal.logger.LazyLoggers", "provider", "jdk.internal.event.EventHelper", "securityLogger",
        "sun.security.jca.JCAUtil", "def", "jdk.xml.internal.XMLSecurityManager", "printedWarnings");
    /** The JDK makes an instance of this class for each listener that is added to one of the platform's beans. */
    private static final String BEAN_LISTENER = "sun.management.NotificationEmitterSupport$ListenerInfo";
    private static final String FONT_MANAGER = "sun.font.SunFontManager";

    final JdkLoggers loggers = new JdkLoggers();
    private final LoadedClasses loaded;
    private final List<DeclaredField> caches = new ArrayList<>();
    /** The classes that will need a look once they have been initialised. */
    private List<Class<?>> pending = new ArrayList<>();
    /** Made after the first call, so that the start of a worker does not wait for it. */
    private HarmlessClasses harmless;
    /** Null until the JDK has begun to manage fonts. */
    private Class<?> fontManager;

    JdkStatics(LoadedClasses loaded) {
        this.loaded = loaded;
    }

    /** Returns why the worker is spoiled, or null. The call's threads must have ended. */
    String check() {
        List<Class<?>> candidates = pending;
        pending = new ArrayList<>();
        for (Class<?> type : loaded.takeJdkClasses()) {
            boolean hasLoggers = JdkLoggers.concern(type) && !JdkClasses.isReset(type.getName());
            if (hasLoggers || isSpecial(type.getName()) || !isKnown(type.getName())) {
                candidates.add(type);
            }
        }
        for (Class<?> type : candidates) {
            if ((Jvmti.status(type) & Jvmti.CLASS_INITIALISED) == 0) {
                pending.add(type);
                continue;
            }
            String reason = examine(type);
            if (reason != null) {
                return reason;
            }
        }
        return hasRegisteredFonts() ? "the tool registered a font" : loggers.objection();
    }

    /** Tells whether the JDK had begun to manage fonts by the last check. */
    boolean usesFonts() {
        return fontManager != null;
    }

    private static boolean isSpecial(String name) {
        return CACHES.containsKey(name) || name.equals(BEAN_LISTENER) || name.equals(FONT_MANAGER);
    }

    private boolean isKnown(String name) {
        if (harmless == null) {
            harmless = new HarmlessClasses();
        }
        return harmless.include(name) || JdkClasses.isReset(name);
    }

    private String examine(Class<?> type) {
        String name = type.getName();
        if (JdkLoggers.concern(type)) {
            loggers.add(type);
        }
        if (name.equals(BEAN_LISTENER)) {
            return "the tool added a listener to one of the JVM's own MBeans";
        } else if (name.equals(FONT_MANAGER)) {
            fontManager = type;
        } else if (CACHES.containsKey(name)) {
            for (DeclaredField field : Jvmti.staticFields(type, "")) {
                if (field.name.equals(CACHES.get(name))) {
                    caches.add(field);
                }
            }
        } else if (!isKnown(name)) {
            String field = Constants.stateOf(type);
            return field == null ? null : "the JDK has static state that the host cannot reset, in " + name + "." + field;
        }
        return null;
    }

    private boolean hasRegisteredFonts() {
        if (fontManager == null) {
            return false;
        }
        try {
            long getInstance = Methods.ofStatic(fontManager, "getInstance", "()" + fontManager.descriptorString());
            Object manager = Jni.object(Jni.CALL_STATIC_OBJECT, fontManager, getInstance, null, null);
            return Slot.of(fontManager, "fontsAreRegistered").getBoolean(manager);
        } catch (RuntimeException | Error e) {
            // The JDK has failed to make its font manager, or this release has another.
            return true;
        }
    }

    void emptyCaches() {
        for (DeclaredField field : caches) {
            if (field.get(null) instanceof Collection<?> entries) {
                entries.clear();
            } else {
                Slot.ofStatic(field.owner, field.name).set(null, null);
            }
        }
    }
}
