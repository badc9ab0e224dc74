package nailgun.host.classes;

import java.net.URL;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Enumeration;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import jdk.internal.loader.Resource;
import jdk.internal.loader.URLClassPath;
import jdk.internal.vm.annotation.Hidden;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Layout;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Stamp;

/**
 * Stands in front of the JDK's search path of an application class loader, and has every file stamped that a search
 * depends on. The searches take a second parameter up to release 23, so each is declared in both forms.
 */
final class SearchPath extends URLClassPath {
    private static final Layout LAYOUT = new Layout(URLClassPath.class);
    private static final Slot OPENED = Slot.of(URLClassPath.class, "loaders");
    private static final long GET_RESOURCE = findSearch("getResource", "Ljdk/internal/loader/Resource;");
    private static final long FIND_RESOURCE = findSearch("findResource", "Ljava/net/URL;");
    private static final long FIND_RESOURCES = findSearch("findResources", "Ljava/util/Enumeration;");
    private static final long MANIFEST_PATH =
        Methods.of(Slot.type("jdk.internal.loader.URLClassPath$Loader"), "getClassPath", "()[Ljava/net/URL;");

    final String[] entries;
    final Directories directories = new Directories();
    private final Archives archives;
    private final boolean stampsResources;
    private final Object real;
    /** The JDK's list of the entries that it has opened, and how many of those have had their manifests read. */
    private final List<Object> opened;
    private int manifestsRead;
    /** The classes that were found for the loader, and that it has not yet defined. */
    private final Set<String> given = new HashSet<>();
    private final Set<String> fromDirectories = ConcurrentHashMap.newKeySet();

    SearchPath(String[] entries, Object real, Archives archives, boolean stampsResources) {
        super(new URL[0], null);
        this.entries = entries;
        this.real = real;
        this.archives = archives;
        this.stampsResources = stampsResources;
        opened = OPENED.get(real);
        LAYOUT.copy(real, this);
        for (String entry : entries) {
            addEntry(entry, Long.MAX_VALUE);
        }
    }

    private static long findSearch(String name, String result) {
        try {
            return Methods.of(URLClassPath.class, name, "(Ljava/lang/String;Z)" + result);
        } catch (NoSuchMethodError e) {
            return Methods.of(URLClassPath.class, name, "(Ljava/lang/String;)" + result);
        }
    }

    public Resource getResource(String name) {
        Resource found = (Resource) search(GET_RESOURCE, name);
        if (found != null) {
            synchronized (given) {
                given.add(name);
            }
            if (found.getCodeSourceURL().getFile().endsWith("/")) {
                fromDirectories.add(name);
            } else {
                fromDirectories.remove(name);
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

    boolean cameFromDirectory(String name) {
        return fromDirectories.contains(name);
    }

    /** Returns the class files that the loader got, but of which the JVM made no class. It may remember that. */
    List<String> undefined() {
        synchronized (given) {
            return new ArrayList<>(given);
        }
    }

    /** Tells, once, whether the loader got a class file from here. */
    boolean gave(String name) {
        synchronized (given) {
            return given.remove(name);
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

    private void dependOn(String name) {
        if (stampsResources || name.endsWith(".class")) {
            directories.seek(name);
        }
    }

    /** An archive that changed after the given time may have been opened before it did. */
    void addEntry(String file, long openedAfter) {
        Stamp stamp = Stamp.of(file);
        if (stamp.type == Stamp.REGULAR) {
            archives.add(file, stamp, stamp.changed > openedAfter);
        } else {
            directories.add(file, stamp);
        }
    }

    private void addManifestPath(Object jar, String name, long began) {
        URL[] urls = (URL[]) Jni.object(Jni.CALL_OBJECT, jar, MANIFEST_PATH, null, null);
        if (urls != null) {
            for (URL url : urls) {
                addEntry(Archives.fileOf(url), began);
            }
            dependOn(name);
        }
    }
}
