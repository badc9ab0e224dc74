package nailgun.host;

import java.lang.module.ResolvedModule;
import java.util.Collections;
import java.util.HashSet;
import java.util.Map;
import java.util.Set;
import jdk.internal.loader.BuiltinClassLoader;

/** Tells the JDK's classes from the tool's. The JDK's keep their static fields between calls, except those listed here. */
final class JdkClasses {
    /**
     * The beginnings of the names of those that hold a program's settings and registrations, or are one of the JDK's
     * tools. They start afresh as the tool's classes do. None of them is loaded before the host starts.
     */
    private static final String[] AFRESH = {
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
        "javax.sql.rowset.spi.SyncFactory",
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

    static boolean hasModule(String name) {
        return ModuleLayer.boot().findModule(name).isPresent();
    }

    static boolean usesModulePath() {
        return !TOOL_PACKAGES.isEmpty();
    }

    static boolean isOnModulePath(String className) {
        return TOOL_PACKAGES.contains(packageOf(className));
    }

    static boolean include(String className) {
        String name = packageOf(className);
        return PACKAGES.containsKey(name) && !TOOL_PACKAGES.contains(name);
    }

    static boolean include(Class<?> type) {
        return include(type.getModule());
    }

    static boolean include(Module module) {
        return module != null && module.getLayer() == ModuleLayer.boot()
            && (TOOL_PACKAGES.isEmpty() || Collections.disjoint(TOOL_PACKAGES, module.getPackages()));
    }

    static boolean startsAfresh(String className) {
        for (String start : AFRESH) {
            if (className.startsWith(start)) {
                // The rest of the JDK compares levels by identity.
                return !className.startsWith("java.util.logging.Level") && !className.endsWith("PlatformLogger$Level");
            }
        }
        return false;
    }

    /** Tells whether a class is one of the JDK's whose initialiser runs only once in a worker. */
    static boolean keepsState(String className) {
        return include(className) && !startsAfresh(className);
    }

    /** Returns null for a class that the JDK has generated in a loader of its own. */
    static Class<?> find(String className) {
        try {
            return Class.forName(className, false, Scope.PLATFORM.loader);
        } catch (ClassNotFoundException e) {
            return null;
        }
    }

    private static String packageOf(String className) {
        return className.substring(0, Math.max(0, className.lastIndexOf('.')));
    }
}
