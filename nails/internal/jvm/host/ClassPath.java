package nailgun.host;

import java.io.File;
import java.io.IOException;
import java.net.URL;
import java.net.URLDecoder;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Enumeration;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import jdk.internal.loader.BuiltinClassLoader;
import jdk.internal.loader.Resource;
import jdk.internal.loader.URLClassPath;
import jdk.internal.vm.annotation.Hidden;

/**
 * Stands in front of the application class loader's search path and stamps every file that a search depends on,
 * found or not. A directory is never walked: it may be a whole home directory.
 *
 * <p>The searches take a second parameter up to release 23, so each is declared in both forms.
 */
final class ClassPath extends URLClassPath {
    private final ClassLoader loader = ClassLoader.getSystemClassLoader();
    private final List<Class<?>> classes = Slot.of(ClassLoader.class, "classes").get(loader);
    private final Object real;
    private final List<Object> opened;
    private final long getResource = search("getResource", "Ljdk/internal/loader/Resource;");
    private final long findResource = search("findResource", "Ljava/net/URL;");
    private final long findResources = search("findResources", "Ljava/util/Enumeration;");
    private final long manifestPath =
        Jni.method(Slot.type("jdk.internal.loader.URLClassPath$Loader"), "getClassPath", "()[Ljava/net/URL;");

    private final Map<String, Stamp> stamps = new HashMap<>();
    private final Set<Long> inodes = new HashSet<>();
    private final Set<String> entries = new HashSet<>();
    private final List<String> directories = new ArrayList<>();
    private int classesSeen;
    private int manifestsRead;
    private String changed;

    ClassPath() {
        super(new URL[0], null);
        Slot path = Slot.of(BuiltinClassLoader.class, "ucp");
        real = path.get(loader);
        opened = Slot.of(URLClassPath.class, "loaders").get(real);
        Slot.copy(real, this);
        for (String entry : System.getProperty("java.class.path").split(":")) {
            addEntry(entry, Long.MAX_VALUE);
        }
        path.set(loader, this);
    }

    private static long search(String name, String result) {
        try {
            return Jni.method(URLClassPath.class, name, "(Ljava/lang/String;Z)" + result);
        } catch (NoSuchMethodError e) {
            return Jni.method(URLClassPath.class, name, "(Ljava/lang/String;)" + result);
        }
    }

    public Resource getResource(String name) {
        return (Resource) search(getResource, name);
    }

    public Resource getResource(String name, boolean check) {
        return getResource(name);
    }

    public URL findResource(String name) {
        return (URL) search(findResource, name);
    }

    public URL findResource(String name, boolean check) {
        return findResource(name);
    }

    @SuppressWarnings("unchecked")
    public Enumeration<URL> findResources(String name) {
        return (Enumeration<URL>) search(findResources, name);
    }

    public Enumeration<URL> findResources(String name, boolean check) {
        return findResources(name);
    }

    @Hidden
    private Object search(long method, String name) {
        long began = System.currentTimeMillis() * 1_000_000;
        synchronized (stamps) {
            for (String directory : directories) {
                dependOn(directory, name);
            }
        }
        Object found = Jni.object(Jni.CALL_OBJECT, real, method, name, null);
        if (found instanceof Enumeration<?> lazy) {
            found = Collections.enumeration(Collections.list(lazy));
        }
        synchronized (real) {
            while (manifestsRead < opened.size()) {
                addManifestPath(opened.get(manifestsRead++), name, began);
            }
        }
        return found;
    }

    /** Stamps a file in a directory, or only the first part of its name that is absent. */
    private void dependOn(String directory, String name) {
        for (int slash = name.indexOf('/'); slash >= 0; slash = name.indexOf('/', slash + 1)) {
            if (stamp(directory + '/' + name.substring(0, slash)).type == Stamp.ABSENT) {
                return;
            }
        }
        stamp(directory + '/' + name);
    }

    private Stamp stamp(String file) {
        Stamp stamp = stamps.get(file);
        if (stamp == null) {
            stamp = Stamp.of(file);
            stamps.put(file, stamp);
        }
        return stamp;
    }

    /** A jar that changed after the given time may have been opened before it did. */
    private void addEntry(String file, long openedAfter) {
        Stamp stamp = stamp(file);
        inodes.add(stamp.inode);
        entries.add(new File(file).getAbsolutePath());
        try {
            entries.add(new File(file).getCanonicalPath());
        } catch (IOException ignored) {
            // Then the class loader has no such name for it either.
        }
        if (stamp.type != Stamp.DIRECTORY && stamp.changed > openedAfter) {
            changed = file;
        } else if (stamp.type == Stamp.DIRECTORY && !directories.contains(file)) {
            directories.add(file);
        }
    }

    private void addManifestPath(Object jar, String name, long began) {
        URL[] urls = (URL[]) Jni.object(Jni.CALL_OBJECT, jar, manifestPath, null, null);
        if (urls == null) {
            return;
        }
        synchronized (stamps) {
            for (URL url : urls) {
                addEntry(fileOf(url), began);
            }
            for (String directory : directories) {
                dependOn(directory, name);
            }
        }
    }

    private static String fileOf(URL url) {
        return URLDecoder.decode(url.getFile().replace("+", "%2B"), StandardCharsets.UTF_8);
    }

    boolean hasEntry(URL url) {
        synchronized (stamps) {
            return url.getProtocol().equals("file") && entries.contains(fileOf(url));
        }
    }

    /** Tells whether an open file is on the class path. Any other archive is stamped: it may hold code too. */
    boolean holds(int fd, Stamp stamp) {
        synchronized (stamps) {
            if (inodes.contains(stamp.inode)) {
                return true;
            }
            try {
                String file = new File("/proc/self/fd/" + fd).getCanonicalPath();
                if (file.endsWith(".jar") || file.endsWith(".zip")) {
                    stamps.putIfAbsent(file, stamp);
                }
            } catch (IOException ignored) {
                // It has been closed meanwhile.
            }
            return false;
        }
    }

    /** Returns a file that is no longer what was loaded, or null. */
    String changed() {
        synchronized (stamps) {
            for (Map.Entry<String, Stamp> entry : stamps.entrySet()) {
                if (!entry.getValue().matches(Stamp.of(entry.getKey()))) {
                    return entry.getKey();
                }
            }
            return changed;
        }
    }

    /** Returns the classes loaded since the last time. */
    List<Class<?>> newClasses() {
        synchronized (classes) {
            List<Class<?>> added = new ArrayList<>(classes.subList(classesSeen, classes.size()));
            classesSeen = classes.size();
            return added;
        }
    }
}
