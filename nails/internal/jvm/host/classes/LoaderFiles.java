package nailgun.host.classes;

import java.io.IOException;
import java.net.MalformedURLException;
import java.net.URL;
import java.net.URLClassLoader;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.StringTokenizer;
import java.util.concurrent.ConcurrentHashMap;
import java.util.jar.JarFile;
import java.util.jar.Manifest;
import java.util.zip.ZipEntry;
import jdk.internal.loader.Resource;
import jdk.internal.loader.URLClassPath;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Stamp;

/**
 * The files of a loader that the tool has made. Its archives must stay as they are. Its directories may differ from call to
 * call, as long as none has a class that the loader was ever asked for.
 */
public final class LoaderFiles {
    private static final Slot SEARCH_PATH = Slot.of(URLClassLoader.class, "ucp");
    private static final Slot URLS = Slot.of(URLClassPath.class, "path");
    private static final Slot CLOSED = Slot.of(URLClassPath.class, "closed");
    private static final Slot JAR_HANDLER = Slot.of(URLClassPath.class, "jarHandler");
    private static final Slot HANDLER = Slot.of(URL.class, "handler");

    private final List<String> archiveNames;
    /** The archives, those that their manifests name included, whether they are there or not. */
    private final Map<String, Stamp> archives = new HashMap<>();
    private final List<String> directoriesOfManifests = new ArrayList<>();
    /** The names of the classes that the loader was asked for, each with the number of the use that first did. */
    private final Map<String, Integer> sought = new ConcurrentHashMap<>();
    private volatile Directories directories;
    private int uses;
    private int urlCount;

    /** Takes what urlsOf has returned. */
    public LoaderFiles(List<URL> urls) {
        archiveNames = archivesAmong(urls);
        for (URL url : urls) {
            if (!isDirectory(url)) {
                addArchive(url);
            }
        }
        moveTo(urls);
    }

    /** Returns the URLs that a loader searches, or null if any is more than the absolute name of a file. */
    public static List<URL> urlsOf(ClassLoader loader) {
        if (!(loader instanceof URLClassLoader)) {
            return List.of();
        }
        List<URL> urls = allUrlsOf(loader);
        for (URL url : urls) {
            if (!isFile(url)) {
                return null;
            }
        }
        return JAR_HANDLER.get(SEARCH_PATH.get(loader)) == null ? urls : null;
    }

    /** Tells whether a loader has been closed, so that it finds no more classes in its files. */
    public static boolean isClosed(ClassLoader loader) {
        Object path = loader instanceof URLClassLoader ? SEARCH_PATH.get(loader) : null;
        return path != null && CLOSED.getBoolean(path);
    }

    private static List<URL> allUrlsOf(ClassLoader loader) {
        return new ArrayList<>(URLS.<List<URL>>get(SEARCH_PATH.get(loader)));
    }

    private static boolean isFile(URL url) {
        if (url == null || !url.getProtocol().equals("file") || !JdkClasses.include(HANDLER.get(url).getClass())) {
            return false;
        }
        try {
            return (url.getHost() == null || url.getHost().isEmpty()) && Archives.fileOf(url).startsWith("/");
        } catch (IllegalArgumentException e) {
            return false;
        }
    }

    public static boolean isDirectory(URL url) {
        return url.getFile() != null && url.getFile().endsWith("/");
    }

    private static List<String> archivesAmong(List<URL> urls) {
        List<String> names = new ArrayList<>();
        for (URL url : urls) {
            if (!isDirectory(url)) {
                names.add(url.toString());
            }
        }
        return names;
    }

    private void addArchive(URL url) {
        String file = Archives.fileOf(url);
        Stamp stamp = Stamp.of(file);
        if (archives.putIfAbsent(file, stamp) != null || stamp.type != Stamp.REGULAR) {
            return;
        }
        for (String entry : entriesNamedIn(file)) {
            try {
                URL named = new URL(url, entry);
                if (isFile(named) && isDirectory(named)) {
                    directoriesOfManifests.add(Archives.fileOf(named));
                } else if (isFile(named)) {
                    addArchive(named);
                }
            } catch (MalformedURLException ignored) {
                // The JDK cannot follow that entry either.
            }
        }
    }

    /** Returns what an archive adds to the search path, by its manifest or its index. */
    private static List<String> entriesNamedIn(String file) {
        List<String> entries = new ArrayList<>();
        try (JarFile jar = new JarFile(file, false)) {
            Manifest manifest = jar.getManifest();
            String path = manifest == null ? null : manifest.getMainAttributes().getValue("Class-Path");
            for (StringTokenizer words = new StringTokenizer(path == null ? "" : path); words.hasMoreTokens(); ) {
                entries.add(words.nextToken());
            }
            ZipEntry index = jar.getEntry("META-INF/INDEX.LIST");
            String lines = index == null ? "" : new String(jar.getInputStream(index).readAllBytes(), Libc.UTF_8);
            for (String line : lines.split("\n")) {
                if (line.strip().endsWith(".jar")) {
                    entries.add(line.strip());
                }
            }
        } catch (IOException ignored) {
            // The JDK skips such an archive.
        }
        return entries;
    }

    /** Takes the URLs of the loader as a new call has made it, and tells whether they lead to the same classes. */
    public boolean moveTo(List<URL> urls) {
        List<String> names = new ArrayList<>(directoriesOfManifests);
        for (URL url : urls) {
            if (isDirectory(url)) {
                names.add(Archives.fileOf(url));
            }
        }
        Directories next = new Directories();
        for (String name : names) {
            next.add(name, Stamp.of(name));
        }
        for (String name : names.isEmpty() ? Set.<String>of() : sought.keySet()) {
            next.seek(ClassPath.fileOf(name));
        }
        directories = next;
        urlCount = urls.size();
        uses++;
        return archivesAmong(urls).equals(archiveNames) && !anyArchiveChanged() && !next.anyFound();
    }

    public void seek(String className) {
        if (sought.putIfAbsent(className, uses) == null) {
            directories.seek(ClassPath.fileOf(className));
        }
    }

    public boolean wasSought(String className) {
        return sought.containsKey(className);
    }

    /** Tells whether the loader may have found a class in a directory, even in one that the call has filled. */
    public boolean anyClassInDirectory() {
        Directories now = new Directories();
        for (String name : directories.entries()) {
            now.add(name, Stamp.of(name));
        }
        for (String name : now.list().isEmpty() ? List.<String>of() : directories.sought()) {
            now.seek(name);
        }
        return directories.anyFound() || now.anyFound();
    }

    public boolean anyArchiveChanged() {
        return Stamp.firstChanged(archives) != null;
    }

    /** The time is in nanoseconds since 1970. */
    public boolean anyArchiveNewerThan(long time) {
        for (Stamp stamp : archives.values()) {
            if (stamp.changed >= time) {
                return true;
            }
        }
        return false;
    }

    /** Returns the URLs that the loader has been given since moveTo. */
    public List<URL> addedIn(ClassLoader loader) {
        List<URL> urls = loader instanceof URLClassLoader ? allUrlsOf(loader) : List.of();
        return urls.subList(Math.min(urlCount, urls.size()), urls.size());
    }

    /** Returns the classes under some URLs that the loader was asked for in earlier calls. */
    public List<String> soughtEarlierIn(List<URL> urls) {
        List<String> found = new ArrayList<>();
        if (urls.isEmpty()) {
            return found;
        }
        try (URLClassLoader finder = new URLClassLoader(urls.toArray(new URL[0]), null)) {
            for (Map.Entry<String, Integer> entry : sought.entrySet()) {
                if (entry.getValue() < uses && finder.findResource(ClassPath.fileOf(entry.getKey())) != null) {
                    found.add(entry.getKey());
                }
            }
        } catch (IOException ignored) {
            // Only closing the archives has failed.
        }
        return found;
    }

    /** Returns the class file that a loader's own URLs have, or null. It runs none of the tool's code. */
    public static byte[] read(URLClassLoader loader, String className) {
        Resource resource = SEARCH_PATH.<URLClassPath>get(loader).getResource(ClassPath.fileOf(className));
        try {
            return resource == null ? null : resource.getBytes();
        } catch (IOException e) {
            return null;
        }
    }
}
