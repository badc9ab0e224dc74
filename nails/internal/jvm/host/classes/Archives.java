package nailgun.host.classes;

import java.io.File;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.net.URL;
import java.net.URLDecoder;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.zip.ZipFile;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Libc;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Slot;
import nailgun.host.sys.Stamp;

/**
 * The jars that the worker has open, each with its stamp. While a jar is open, the JDK uses its index for any file of the
 * same inode and time, so a jar that changes must not go unnoticed.
 */
public final class Archives {
    private static final Class<?> URL_FACTORY = Slot.type("sun.net.www.protocol.jar.JarFileFactory");
    private static final Slot URL_CACHE = Slot.ofStatic(URL_FACTORY, "instance");
    private static final Slot URLS = Slot.ofStatic(URL_FACTORY, "urlCache");
    private static final long FORGET = Methods.of(URL_FACTORY, "close", "(Ljava/util/jar/JarFile;)V");
    /** The JDK has one source, with the index, for each archive that is open. */
    private static final Class<?> SOURCE = Slot.type("java.util.zip.ZipFile$Source");
    private static final Slot SOURCE_FILE = Slot.of(SOURCE, "zfile");
    private static final Slot FILE_DESCRIPTOR = Slot.of(RandomAccessFile.class, "fd");
    private static final Slot SOURCES = Slot.ofStatic(SOURCE, "files");

    /** The jars of the class path. This object is also the lock for the next three fields. */
    private final WatchedFiles onClassPath = new WatchedFiles(true);
    private final Set<Long> inodes = new HashSet<>();
    private final Set<String> names = new HashSet<>();
    private String changedBeforeStamp;
    /** The jars that the tool has opened by itself. They are used only between calls. */
    private final Map<String, Stamp> others = new HashMap<>();

    /** Adds a jar of the class path. */
    public void add(String file, Stamp stamp, boolean changedSinceOpened) {
        synchronized (onClassPath) {
            if (!onClassPath.add(file, stamp)) {
                return;
            }
            if (changedSinceOpened) {
                changedBeforeStamp = file;
            }
            inodes.add(stamp.inode);
            names.add(new File(file).getAbsolutePath());
            try {
                names.add(new File(file).getCanonicalPath());
            } catch (IOException ignored) {
                // Then the class loader has no canonical name for the jar either.
            }
        }
    }

    /** Tells whether an open file is on the class path. Any other archive, whatever its name, is stamped. */
    public boolean noteOpenFile(int fd, Stamp stamp) {
        synchronized (onClassPath) {
            if (inodes.contains(stamp.inode)) {
                return true;
            }
        }
        if (!isArchive(fd)) {
            return false;
        }
        try {
            String file = new File("/proc/self/fd/" + fd).getCanonicalPath();
            others.putIfAbsent(file, stamp);
        } catch (IOException ignored) {
            // The file has been closed meanwhile.
        }
        return false;
    }

    private static boolean isArchive(int fd) {
        Map<?, ?> sources = SOURCES.get(null);
        if (sources == null) {
            return false;
        }
        synchronized (sources) {
            for (Object source : sources.values()) {
                Object file = SOURCE_FILE.get(source);
                if (file != null && Libc.number(FILE_DESCRIPTOR.get(file)) == fd) {
                    return true;
                }
            }
        }
        return false;
    }

    /** Stamps an archive that is not on the class path, and that may still be open. */
    public void addOther(String file) {
        others.putIfAbsent(file, Stamp.of(file));
    }

    /** Forgets the archives that are not on the class path. The open files must be listed again afterwards. */
    public void forgetOthers() {
        others.clear();
    }

    /** Returns why the worker cannot go on with the archives that it has open, or null. */
    public Stale whyStale() {
        String file = changedOther();
        if (file == null) {
            file = changedOnClassPath();
        }
        return Stale.ofFile(file);
    }

    private String changedOnClassPath() {
        synchronized (onClassPath) {
            if (changedBeforeStamp != null) {
                return changedBeforeStamp;
            }
            List<String> changed = onClassPath.changed();
            return changed.isEmpty() ? null : changed.get(0);
        }
    }

    long sumNext() {
        synchronized (onClassPath) {
            return onClassPath.sumNext();
        }
    }

    /** Returns an archive that is not on the class path and has changed, or null. */
    public String changedOther() {
        return Stamp.firstChanged(others);
    }

    /**
     * Makes jar: URLs open their archives anew, except those of the class path, which have stamps. A class loader may
     * still use such an archive, so closing it is left to the garbage collector. Returns the files of those archives.
     */
    public List<String> forgetUrls() {
        List<String> files = new ArrayList<>();
        Object cache = URL_CACHE.get(null);
        synchronized (cache) {
            Map<ZipFile, URL> urls = URLS.get(null);
            for (ZipFile jar : new ArrayList<>(urls.keySet())) {
                if (!isOnClassPath(urls.get(jar))) {
                    files.add(new File(jar.getName()).getAbsolutePath());
                    Jni.value(Jni.CALL_VOID, cache, FORGET, jar, null);
                }
            }
        }
        return files;
    }

    private boolean isOnClassPath(URL url) {
        synchronized (onClassPath) {
            return url.getProtocol().equals("file") && names.contains(fileOf(url));
        }
    }

    static String fileOf(URL url) {
        // The decoder is meant for forms, in which a plus sign stands for a space.
        return URLDecoder.decode(url.getFile().replace("+", "%2B"), Libc.UTF_8);
    }
}
