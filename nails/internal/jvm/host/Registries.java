package nailgun.host;

import java.io.File;
import java.net.URL;
import java.nio.file.spi.FileSystemProvider;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;

/** Static fields of the JDK in which a call leaves what the next would trip over. Each is null until it is used. */
final class Registries {
    private static final Class<?> JAR_FACTORY = Slot.type("sun.net.www.protocol.jar.JarFileFactory");
    private static final Slot JAR_CACHE = Slot.ofStatic(JAR_FACTORY, "instance");
    private static final Slot JAR_URLS = Slot.ofStatic(JAR_FACTORY, "urlCache");
    private static final Slot PROVIDERS = Slot.ofStatic(FileSystemProvider.class, "installedProviders");
    private static final List<Slot> TEMPORARY = List.of(Slot.ofStatic(Slot.type("java.io.File$TempDirectory"), "tmpdir"),
        Slot.ofStatic(Slot.type("java.nio.file.TempFileHelper"), "tmpdir"));
    private static final Slot BEAN_SERVER = ModuleLayer.boot().findModule("java.management").isEmpty() ? null
        : Slot.ofStatic(Slot.type("java.lang.management.ManagementFactory"), "platformMBeanServer");
    private static final List<String> JDK_DOMAINS = List.of("JMImplementation", "java.lang", "java.nio",
        "java.util.logging", "com.sun.management", "jdk.management", "jdk.management.jfr");

    private Registries() {
    }

    /**
     * Makes jar: URLs open their archives anew, except those of the class path, which are watched. A class loader
     * may still use one, so closing is left to the garbage collector.
     */
    static void forgetJars(ClassPath classPath) throws InterruptedException {
        if (JAR_CACHE.get(null) != null && dropJars(JAR_CACHE.get(null), classPath)) {
            // While an archive is open, its index serves any file of the same inode and time.
            Descriptors.collect();
        }
    }

    private static boolean dropJars(Object cache, ClassPath classPath) {
        boolean dropped = false;
        synchronized (cache) {
            Map<Object, URL> urls = JAR_URLS.get(null);
            for (Object jar : new ArrayList<>(urls.keySet())) {
                if (!classPath.hasEntry(urls.get(jar))) {
                    long forget = Jni.method(JAR_FACTORY, "close", "(Ljava/util/jar/JarFile;)V");
                    Jni.value(Jni.CALL_VOID, cache, forget, jar, null);
                    dropped = true;
                }
            }
        }
        return dropped;
    }

    /** Takes the temporary directory of a new JVM, and returns why the worker is spoiled, or null. */
    static String check(File temporary) {
        for (Slot slot : TEMPORARY) {
            Object fixed = slot.get(null);
            if (fixed != null && !temporary.equals(new File(fixed.toString()))) {
                return "the tool changed java.io.tmpdir";
            }
        }
        List<FileSystemProvider> providers = PROVIDERS.get(null);
        for (FileSystemProvider provider : providers == null ? List.<FileSystemProvider>of() : providers) {
            if (provider.getClass().getName().equals("jdk.nio.zipfs.ZipFileSystemProvider")
                && !Slot.of(provider.getClass(), "filesystems").<Map<?, ?>>get(provider).isEmpty()) {
                return "the tool left a zip file system open";
            }
        }
        Object server = BEAN_SERVER == null ? null : BEAN_SERVER.get(null);
        if (server != null) {
            long domains = Jni.method(server.getClass(), "getDomains", "()[Ljava/lang/String;");
            if (!JDK_DOMAINS.containsAll(List.of((String[]) Jni.object(Jni.CALL_OBJECT, server, domains, null, null)))) {
                return "the tool left an MBean registered";
            }
        }
        return null;
    }
}
