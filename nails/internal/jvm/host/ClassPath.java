package nailgun.host;

import java.net.URL;
import java.net.URLDecoder;
import java.util.ArrayList;
import java.util.Arrays;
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
    private static final Slot INSTALLED = Slot.of(BuiltinClassLoader.class, "ucp");
    private static final Slot OPENED = Slot.of(URLClassPath.class, "loaders");
    private static final long CREATE = Jni.method(URLClassPath.class, "<init>", "(Ljava/lang/String;Z)V");
    private static final long GET_RESOURCE = search("getResource", "Ljdk/internal/loader/Resource;");
    private static final long FIND_RESOURCE = search("findResource", "Ljava/net/URL;");
    private static final long FIND_RESOURCES = search("findResources", "Ljava/util/Enumeration;");
    private static final long MANIFEST_PATH =
        Jni.method(Slot.type("jdk.internal.loader.URLClassPath$Loader"), "getClassPath", "()[Ljava/net/URL;");
    private static volatile ClassPath current;

    private final String[] entries;
    private final Object real;
    private final List<Object> opened;
    /** The stamps of the directories, of entries that are absent, and of what was looked for in them. */
    private final Map<String, Stamp> stamps = new HashMap<>();
    private final List<String> directories = new ArrayList<>();
    /** What has been looked for, and the classes that were found for the loader. */
    private final Set<String> sought = new HashSet<>();
    private final Set<String> given = new HashSet<>();
    private int manifestsRead;
    private boolean directoryHasClass;
    private volatile String outdated;

    private ClassPath(String[] entries, Object real) {
        super(new URL[0], null);
        this.entries = entries;
        this.real = real;
        opened = OPENED.get(real);
        Slot.copy(real, this);
        for (String entry : entries) {
            addEntry(entry, Long.MAX_VALUE);
        }
    }

    /** Takes the place of the search path that the JVM started with, which has these entries. */
    static void install(String[] entries) {
        new ClassPath(entries, INSTALLED.get(Scope.FIRST.loader)).serve(Scope.FIRST.loader);
    }

    private void serve(ClassLoader loader) {
        INSTALLED.set(loader, this);
        current = this;
    }

    static ClassPath current() {
        return current;
    }

    /**
     * Makes the system class loader find what a new one would in these entries, whose archives are the worker's.
     * Returns why it cannot, or null. Where a class from a directory has changed, the loader itself is replaced.
     */
    static String follow(String[] entries) {
        ClassPath old = current;
        String reason = Archives.changed();
        if (reason != null) {
            return reason + " changed";
        }
        reason = old.change(entries);
        if (reason == null || Host.keepsState()) {
            return reason;
        }
        String path = entries.length == 0 ? null : String.join(":", entries);
        Object real = Jni.object(Jni.NEW_OBJECT, URLClassPath.class, CREATE, path, null);
        ClassPath next = new ClassPath(entries, real);
        for (String directory : old.directories) {
            // The others come from manifests.
            if (!Arrays.asList(old.entries).contains(directory)) {
                next.addEntry(directory, Long.MAX_VALUE);
            }
        }
        for (String name : old.sought) {
            next.dependOn(name);
        }
        if (old.outdated == null && !old.directoryHasClass && !next.directoryHasClass && old.noNewArchive()) {
            next.serve(Scope.application().loader);
        } else if (SystemLoader.canBeReplaced()) {
            next = new ClassPath(entries, real);
            next.serve(SystemLoader.replace(next));
        } else {
            return reason;
        }
        return null;
    }

    private String change(String[] wanted) {
        synchronized (stamps) {
            for (Map.Entry<String, Stamp> entry : stamps.entrySet()) {
                if (!entry.getValue().matches(Stamp.of(entry.getKey()))) {
                    return entry.getKey() + " changed";
                }
            }
        }
        // With state kept, entries that differ are links to the same files.
        return outdated != null || Host.keepsState() || Arrays.equals(entries, wanted) ? outdated : "the class path changed";
    }

    /** Tells whether no entry that was absent has become an archive. */
    private boolean noNewArchive() {
        for (Map.Entry<String, Stamp> entry : stamps.entrySet()) {
            if (entry.getValue().type == Stamp.ABSENT && Stamp.of(entry.getKey()).type == Stamp.REGULAR) {
                return false;
            }
        }
        return true;
    }

    /** Says that the loader holds something that the next call must not find. */
    void outdate(String reason) {
        outdated = reason;
    }

    private static long search(String name, String result) {
        try {
            return Jni.method(URLClassPath.class, name, "(Ljava/lang/String;Z)" + result);
        } catch (NoSuchMethodError e) {
            return Jni.method(URLClassPath.class, name, "(Ljava/lang/String;)" + result);
        }
    }

    public Resource getResource(String name) {
        Resource found = (Resource) search(GET_RESOURCE, name);
        if (found != null) {
            synchronized (stamps) {
                given.add(name);
            }
        }
        return found;
    }

    public Resource getResource(String name, boolean check) {
        return getResource(name);
    }

    public URL findResource(String name) {
        return (URL) search(FIND_RESOURCE, name);
    }

    public URL findResource(String name, boolean check) {
        return findResource(name);
    }

    @SuppressWarnings("unchecked")
    public Enumeration<URL> findResources(String name) {
        return (Enumeration<URL>) search(FIND_RESOURCES, name);
    }

    public Enumeration<URL> findResources(String name, boolean check) {
        return findResources(name);
    }

    /** Tells whether the loader got a class from here. */
    boolean gave(String className) {
        synchronized (stamps) {
            return given.remove(className.replace('.', '/') + ".class");
        }
    }

    @Hidden
    private Object search(long method, String name) {
        long began = System.currentTimeMillis() * 1_000_000;
        dependOn(name);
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

    /** Only a static field could keep any other resource than a class for the next call. */
    private void dependOn(String name) {
        if (name.endsWith(".class") || Host.keepsState()) {
            synchronized (stamps) {
                sought.add(name);
                for (String directory : directories) {
                    dependOn(directory, name);
                }
            }
        }
    }

    /** Stamps a file in a directory, or only the first part of its name that is absent. */
    private void dependOn(String directory, String name) {
        for (int slash = name.indexOf('/'); slash >= 0; slash = name.indexOf('/', slash + 1)) {
            if (stamp(directory + '/' + name.substring(0, slash)).type != Stamp.DIRECTORY) {
                return;
            }
        }
        directoryHasClass |= stamp(directory + '/' + name).type != Stamp.ABSENT;
    }

    private Stamp stamp(String file) {
        Stamp stamp = stamps.get(file);
        if (stamp == null) {
            stamp = Stamp.of(file);
            stamps.put(file, stamp);
        }
        return stamp;
    }

    /** An archive that changed after the given time may have been opened before it did. */
    private void addEntry(String file, long openedAfter) {
        Stamp stamp = Stamp.of(file);
        if (stamp.type == Stamp.REGULAR) {
            Archives.add(file, stamp, stamp.changed > openedAfter);
        } else if (stamps.putIfAbsent(file, stamp) == null && stamp.type == Stamp.DIRECTORY) {
            directories.add(file);
        }
    }

    private void addManifestPath(Object jar, String name, long began) {
        URL[] urls = (URL[]) Jni.object(Jni.CALL_OBJECT, jar, MANIFEST_PATH, null, null);
        if (urls != null) {
            synchronized (stamps) {
                for (URL url : urls) {
                    addEntry(fileOf(url), began);
                }
            }
            dependOn(name);
        }
    }

    static String fileOf(URL url) {
        return URLDecoder.decode(url.getFile().replace("+", "%2B"), Libc.UTF_8);
    }
}
