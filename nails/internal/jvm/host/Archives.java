package nailgun.host;

import java.io.File;
import java.io.IOException;
import java.net.URL;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Map;
import java.util.Set;

/** The jars that the worker holds open. While one is, the JDK uses its index for any file of the same inode and time. */
final class Archives {
    private static final Class<?> URL_FACTORY = Slot.type("sun.net.www.protocol.jar.JarFileFactory");
    private static final Slot URL_CACHE = Slot.ofStatic(URL_FACTORY, "instance");
    private static final Slot URLS = Slot.ofStatic(URL_FACTORY, "urlCache");
    private static final long FORGET = Jni.method(URL_FACTORY, "close", "(Ljava/util/jar/JarFile;)V");

    /** Those of the class path. This map is the lock for them. */
    private static final Map<String, Stamp> STAMPS = new HashMap<>();
    private static final Set<Long> INODES = new HashSet<>();
    private static final Set<String> NAMES = new HashSet<>();
    /** Those that the tool opened by itself. Only the supervisor uses this. */
    private static final Map<String, Stamp> OTHERS = new HashMap<>();
    private static String changedEarly;

    private Archives() {
    }

    /** Adds one of the class path. */
    static void add(String file, Stamp stamp, boolean changedSinceOpened) {
        synchronized (STAMPS) {
            if (STAMPS.putIfAbsent(file, stamp) != null) {
                return;
            }
            changedEarly = changedSinceOpened ? file : changedEarly;
            INODES.add(stamp.inode);
            NAMES.add(new File(file).getAbsolutePath());
            try {
                NAMES.add(new File(file).getCanonicalPath());
            } catch (IOException ignored) {
                // Then the class loader has no such name for it either.
            }
        }
    }

    /** Tells whether an open file is on the class path. Any other archive is stamped: it may hold code too. */
    static boolean holds(int fd, Stamp stamp) {
        synchronized (STAMPS) {
            if (INODES.contains(stamp.inode)) {
                return true;
            }
        }
        try {
            String file = new File("/proc/self/fd/" + fd).getCanonicalPath();
            if (file.endsWith(".jar") || file.endsWith(".zip")) {
                OTHERS.putIfAbsent(file, stamp);
            }
        } catch (IOException ignored) {
            // It has been closed meanwhile.
        }
        return false;
    }

    /** Forgets those that the tool opened by itself, when the open ones are about to be listed again. */
    static void forgetOthers() {
        if (!Host.keepsState()) {
            OTHERS.clear();
        }
    }

    static String changed() {
        synchronized (STAMPS) {
            return changedEarly != null ? changedEarly : changed(STAMPS);
        }
    }

    static String otherChanged() {
        return changed(OTHERS);
    }

    private static String changed(Map<String, Stamp> stamps) {
        for (Map.Entry<String, Stamp> entry : stamps.entrySet()) {
            if (!entry.getValue().matches(Stamp.of(entry.getKey()))) {
                return entry.getKey();
            }
        }
        return null;
    }

    /**
     * Makes jar: URLs open their archives anew, except those of the class path, which are watched. A class loader
     * may still use one, so closing is left to the garbage collector. Tells whether there were any.
     */
    static boolean forgetUrls() {
        boolean any = false;
        Object cache = URL_CACHE.get(null);
        synchronized (cache) {
            Map<Object, URL> urls = URLS.get(null);
            for (Object jar : new ArrayList<>(urls.keySet())) {
                if (!isOnClassPath(urls.get(jar))) {
                    String file = new File(((java.util.zip.ZipFile) jar).getName()).getAbsolutePath();
                    if (!Host.keepsState()) {
                        OTHERS.putIfAbsent(file, Stamp.of(file));
                    }
                    Jni.value(Jni.CALL_VOID, cache, FORGET, jar, null);
                    any = true;
                }
            }
        }
        return any;
    }

    private static boolean isOnClassPath(URL url) {
        synchronized (STAMPS) {
            return url.getProtocol().equals("file") && NAMES.contains(ClassPath.fileOf(url));
        }
    }
}
