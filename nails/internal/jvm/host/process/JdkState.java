package nailgun.host.process;

import java.net.DatagramSocket;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.net.URL;
import java.nio.charset.Charset;
import java.nio.file.spi.FileSystemProvider;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import jdk.internal.misc.VM;
import nailgun.host.classes.JdkClasses;
import nailgun.host.sys.Slot;

/** Reads and resets what a call may leave in the static fields of JDK classes that are initialised only once. */
public final class JdkState {
    private static final Slot URL_FACTORY = Slot.ofStatic(URL.class, "factory");
    private static final Map<?, ?> URL_HANDLERS = Slot.ofStatic(URL.class, "handlers").get(null);
    private static final Slot PROVIDERS = Slot.ofStatic(FileSystemProvider.class, "installedProviders");
    private static final Slot LOADING_PROVIDERS = Slot.ofStatic(FileSystemProvider.class, "loadingProviders");
    private static final Slot ZIPS = JdkClasses.hasModule("jdk.zipfs")
        ? Slot.of(Slot.type("jdk.nio.zipfs.ZipFileSystemProvider"), "filesystems") : null;
    private static final Slot[] SOCKET_FACTORIES = {
        Slot.ofStatic(Socket.class, "factory"), Slot.ofStatic(ServerSocket.class, "factory"),
        Slot.ofStatic(DatagramSocket.class, "factory"),
    };
    /** The charsets that were looked up last, which may be the tool's own. */
    private static final Slot[] CHARSETS = {Slot.ofStatic(Charset.class, "cache1"), Slot.ofStatic(Charset.class, "cache2")};
    private static final Slot HOST_NAMES = Slot.ofStatic(InetAddress.class, "cache");
    private static final Slot HOST_NAMES_BY_EXPIRY = Slot.ofStatic(InetAddress.class, "expirySet");
    private static final Slot LOCAL_HOST = Slot.ofStatic(InetAddress.class, "cachedLocalHost");

    private static final int RELEASE = Runtime.version().feature();
    private static final Slot SECURITY = RELEASE < 24 ? Slot.ofStatic(System.class, "security") : null;
    /** These say that the lists of restricted packages, which a call's security properties can change, need no reading. */
    private static final Slot[] PACKAGE_LISTS_READ = RELEASE >= 24 ? new Slot[0] : new Slot[] {
        Slot.ofStatic(Slot.type("java.lang.SecurityManager"), "packageAccessValid"),
        Slot.ofStatic(Slot.type("java.lang.SecurityManager"), "packageDefinitionValid"),
    };
    // These fields say whether the JDK has given a warning that it gives once in a process.
    private static final Slot SECURITY_WARNED =
        RELEASE < 24 ? Slot.ofStatic(Slot.type("java.lang.System$CallersHolder"), "callers") : null;
    private static final Slot UNSAFE_WARNED = RELEASE >= 24 && JdkClasses.hasModule("jdk.unsupported")
        ? Slot.ofStatic(Slot.type("sun.misc.Unsafe"), "memoryAccessWarned") : null;
    private static final Slot NATIVE_ACCESS = RELEASE >= 24 ? Slot.of(Module.class, "enableNativeAccess") : null;
    private static final Module UNNAMED = Slot.ofStatic(Module.class, "ALL_UNNAMED_MODULE").get(null);

    /** The modules of whose native access the JDK would warn. It does so once, and then allows it. */
    private final List<Module> withoutNativeAccess = new ArrayList<>();

    /** Notes the state that restore brings back. A jar's manifest can change it, so the tool must have been found. */
    public JdkState() {
        if (NATIVE_ACCESS == null) {
            return;
        }
        List<Module> modules = new ArrayList<>(JdkClasses.usesModulePath() ? ModuleLayer.boot().modules() : List.of());
        modules.add(UNNAMED);
        for (Module module : modules) {
            if (!NATIVE_ACCESS.getBoolean(module)) {
                withoutNativeAccess.add(module);
            }
        }
    }

    /** Makes the JDK forget that it has warned of the host's own library, so that it warns of the tool's. */
    public static void forgetHost() {
        if (NATIVE_ACCESS != null) {
            boolean enabled = false;
            for (String option : VM.getRuntimeArguments()) {
                enabled |= option.startsWith("--enable-native-access") && option.contains("ALL-UNNAMED");
            }
            NATIVE_ACCESS.setBoolean(UNNAMED, enabled);
        }
    }

    public static boolean hasSecurityManager() {
        return SECURITY != null && SECURITY.get(null) != null;
    }

    /** Removes a security manager, which would run the tool's code in the host's thread. Tells whether there was one. */
    public static boolean removeSecurityManager() {
        if (!hasSecurityManager()) {
            return false;
        }
        SECURITY.set(null, null);
        return true;
    }

    /** No thread of the tool may be running. */
    public void restore() {
        if (hasUrlFactory() || anyOfTool(URL_HANDLERS.values().toArray())) {
            URL_FACTORY.set(null, null);
            URL_HANDLERS.clear();
        }
        List<?> providers = PROVIDERS.get(null);
        if (providers != null && (hasOpenZip() || anyOfTool(providers.toArray()))) {
            PROVIDERS.set(null, null);
            LOADING_PROVIDERS.setBoolean(null, false);
        }
        for (Slot factory : SOCKET_FACTORIES) {
            factory.set(null, null);
        }
        for (Slot cache : CHARSETS) {
            cache.set(null, null);
        }
        for (Slot read : PACKAGE_LISTS_READ) {
            read.setBoolean(null, false);
        }
        forgetHostNames();
        if (SECURITY_WARNED != null && SECURITY_WARNED.get(null) instanceof Map<?, ?> callers) {
            callers.clear();
        }
        if (UNSAFE_WARNED != null) {
            UNSAFE_WARNED.setBoolean(null, false);
        }
        for (Module module : withoutNativeAccess) {
            NATIVE_ACCESS.setBoolean(module, false);
        }
    }

    private static void forgetHostNames() {
        if (HOST_NAMES.get(null) instanceof Map<?, ?> names && HOST_NAMES_BY_EXPIRY.get(null) instanceof Set<?> expiring) {
            names.clear();
            expiring.clear();
            LOCAL_HOST.set(null, null);
        }
    }

    private static boolean anyOfTool(Object[] objects) {
        for (Object object : objects) {
            if (!JdkClasses.include(object.getClass())) {
                return true;
            }
        }
        return false;
    }

    public static boolean hasUrlFactory() {
        return URL_FACTORY.get(null) != null;
    }

    public static boolean hasOpenZip() {
        List<?> providers = PROVIDERS.get(null);
        for (Object provider : providers == null ? List.of() : providers) {
            if (provider.getClass().getName().equals("jdk.nio.zipfs.ZipFileSystemProvider")
                && !ZIPS.<Map<?, ?>>get(provider).isEmpty()) {
                return true;
            }
        }
        return false;
    }
}
