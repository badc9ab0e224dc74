package nailgun.host.classes;

import java.lang.module.ResolvedModule;
import java.util.Collections;
import java.util.HashSet;
import java.util.Map;
import java.util.Set;
import jdk.internal.loader.BuiltinClassLoader;
import nailgun.host.sys.Slot;

/** Tells the JDK's classes from the tool's. The JDK's keep their static fields between calls, except those listed here. */
public final class JdkClasses {
    /**
     * The prefixes of the names of the JDK's classes that store a program's settings and registrations, or are one of
     * its tools. They are reset as the tool's classes are. None of them is loaded before the host starts.
     */
    private static final String[] RESET = {
        "java.util.logging.", "sun.util.logging.PlatformLogger", "java.util.prefs.", "java.sql.DriverManager",
        "java.io.File$TempDirectory", "java.nio.file.TempFileHelper", "java.io.ObjectInputFilter$Config",
        "java.net.Authenticator", "java.net.CookieHandler", "java.net.ProxySelector", "java.net.ResponseCache",
        "java.net.URLConnection", "java.net.HttpURLConnection", "sun.net.www.protocol.http.AuthCache",
        "sun.net.www.protocol.http.AuthenticationInfo", "javax.net.ssl.SSLContext", "javax.net.ssl.HttpsURLConnection",
        "sun.security.ssl.SSLContextImpl$Default", "java.security.Security", "java.security.Policy",
        "sun.security.jca.Provider", "javax.security.auth.login.Configuration", "sun.security.tools.",
        "javax.naming.spi.NamingManager", "java.lang.management.ManagementFactory", "javax.management.MBeanServerFactory",
        "java.beans.", "com.sun.beans.", "javax.imageio.ImageIO", "sun.awt.AppContext", "java.awt.RenderingHints$Key",
        "java.lang.IO", "java.time.zone.ZoneRulesProvider", "java.rmi.server.RMISocketFactory", "java.rmi.server.LogStream",
        "javax.sql.rowset.spi.SyncFactory", "com.sun.imageio.stream.StreamCloser",
    };
    /** The packages of all the modules that the JVM started with, and those of them that come from the module path. */
    private static final Map<String, ?> PACKAGES = Slot.ofStatic(BuiltinClassLoader.class, "packageToModule").get(null);
    private static final Set<String> TOOL_PACKAGES = toolPackages();

    private JdkClasses() {
    }

    private static Set<String> toolPackages() {
        Set<String> packages = new HashSet<>();
        if (System.getProperty("jdk.module.path") != null) {
            for (ResolvedModule module : ModuleLayer.boot().configuration().modules()) {
                if (!module.reference().location().orElseThrow().getScheme().equals("jrt")) {
                    packages.addAll(module.reference().descriptor().packages());
                }
            }
        }
        return packages;
    }

    public static boolean hasModule(String name) {
        return ModuleLayer.boot().findModule(name).isPresent();
    }

    public static boolean usesModulePath() {
        return !TOOL_PACKAGES.isEmpty();
    }

    public static boolean isOnModulePath(String className) {
        return TOOL_PACKAGES.contains(packageOf(className));
    }

    public static boolean include(String className) {
        String name = packageOf(className);
        return PACKAGES.containsKey(name) && !TOOL_PACKAGES.contains(name);
    }

    public static boolean include(Class<?> type) {
        return include(type.getModule());
    }

    public static boolean include(Module module) {
        return module != null && module.getLayer() == ModuleLayer.boot()
            && (TOOL_PACKAGES.isEmpty() || Collections.disjoint(TOOL_PACKAGES, module.getPackages()));
    }

    public static boolean isReset(String className) {
        for (String prefix : RESET) {
            if (className.startsWith(prefix)) {
                // The rest of the JDK compares levels by identity.
                return !className.startsWith("java.util.logging.Level") && !className.endsWith("PlatformLogger$Level");
            }
        }
        return false;
    }

    /** Tells whether a class is one of the JDK's whose initialiser runs only once in a worker. */
    public static boolean initialisesOnce(String className) {
        return include(className) && !isReset(className);
    }

    /** Returns null for a class that the JDK has generated in a loader of its own. */
    public static Class<?> find(String className) {
        try {
            return Class.forName(className, false, Loaders.PLATFORM);
        } catch (ClassNotFoundException e) {
            return null;
        }
    }

    private static String packageOf(String className) {
        return className.substring(0, Math.max(0, className.lastIndexOf('.')));
    }
}
