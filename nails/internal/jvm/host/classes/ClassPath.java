package nailgun.host.classes;

import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import jdk.internal.loader.BuiltinClassLoader;
import jdk.internal.loader.Resource;
import jdk.internal.loader.URLClassPath;
import nailgun.host.sys.Jni;
import nailgun.host.sys.Methods;
import nailgun.host.sys.Slot;

/** The application loader's class path. It tells whether a new loader would find what this one has found. */
public final class ClassPath {
    private static final String CLASS_ENDING = ".class";
    private static final Slot INSTALLED = Slot.of(BuiltinClassLoader.class, "ucp");
    private static final long CREATE = Methods.of(URLClassPath.class, "<init>", "(Ljava/lang/String;Z)V");

    private final Loaders loaders;
    private final Archives archives;
    private final boolean stampsResources;
    private final Set<String> distrusted = new HashSet<>();
    private volatile SearchPath current;
    /** Why the application loader must not serve another call, whatever the files say, or null. */
    private volatile String outdated;

    /**
     * Gives the application loader its entries, which may be too long for a command line. Resources other than classes
     * need stamps only if a static field could carry their content to the next call.
     */
    public ClassPath(Loaders loaders, Archives archives, String[] entries, boolean stampsResources) {
        this.loaders = loaders;
        this.archives = archives;
        this.stampsResources = stampsResources;
        install(newSearchPath(entries));
    }

    private void install(SearchPath path) {
        INSTALLED.set(loaders.application(), path);
        current = path;
        outdated = null;
        distrusted.clear();
    }

    private SearchPath newSearchPath(String[] entries) {
        String path = entries.length == 0 ? null : String.join(":", entries);
        Object real = Jni.object(Jni.NEW_OBJECT, URLClassPath.class, CREATE, path, null);
        return new SearchPath(entries, real, archives, stampsResources);
    }

    /** Returns why the loader is stale, leaving aside the jars, which Archives looks after; or null. */
    public Stale whyStale() {
        String file = current.directories.changedFile();
        return file != null ? Stale.ofFile(file) : Stale.because(outdated);
    }

    /** Works out the checksum of one more file. Returns the size of the file, or -1 if none is left. */
    public long sumNext() {
        long size = current.directories.sumNext();
        return size >= 0 ? size : archives.sumNext();
    }

    public boolean hasEntries(String[] entries) {
        return Arrays.equals(current.entries, entries);
    }

    /** Says that the loader has a class, or remembers a failure, that the next call must not find. */
    public void outdate(String reason) {
        outdated = reason;
    }

    /**
     * Gives the loader entries whose jars are the same as before, and takes their directories as they are now. Returns the
     * classes that it would now find elsewhere or with other content, or null if the loader must be replaced.
     */
    public Set<String> move(String[] entries) {
        Directories old = current.directories;
        SearchPath next = newSearchPath(entries);
        for (String entry : old.entries()) {
            boolean fromManifest = !Arrays.asList(current.entries).contains(entry);
            if (fromManifest) {
                next.addEntry(entry, Long.MAX_VALUE);
            }
        }
        for (String name : old.sought()) {
            next.directories.seek(name);
        }
        if (outdated != null || old.anyArchiveAppeared()) {
            return null;
        }
        Set<String> changed = new HashSet<>(distrusted);
        for (String resource : current.undefined()) {
            changed.add(classOf(resource));
        }
        for (String resource : old.differencesFrom(next.directories, hasEntries(entries))) {
            changed.add(classOf(resource));
        }
        install(next);
        return changed;
    }

    /** Has move count a class as changed, whatever its stamp says. */
    public void distrust(String className) {
        distrusted.add(className);
    }

    /** Drops the stamps of a class that the loader has forgotten. It gets new ones when it is next looked for. */
    public void forget(String className) {
        current.directories.forget(fileOf(className));
    }

    private static String classOf(String resource) {
        return resource.substring(0, resource.length() - CLASS_ENDING.length()).replace('/', '.');
    }

    /** Gives entries to an application loader that is new. */
    public void restart(String[] entries) {
        install(newSearchPath(entries));
    }

    /** Tells, once, whether the loader got a class from the class path. If not, the tool has generated the class. */
    public boolean gave(String className) {
        return current.gave(fileOf(className));
    }

    static String fileOf(String className) {
        return className.replace('.', '/') + CLASS_ENDING;
    }

    /** Returns when a class was last changed in a directory, in nanoseconds since 1970, or -1 if no directory has it. */
    public long changeTime(String className) {
        return current.directories.changeTime(fileOf(className));
    }

    /** Tells whether the loader has read a class from a directory, even from one that lacked it when it first looked. */
    public boolean cameFromDirectory(String className) {
        return current.cameFromDirectory(fileOf(className));
    }

    /** Tells whether a class in a directory has changed since the loader looked for it. */
    public boolean hasChanged(String className) {
        return current.directories.hasChanged(fileOf(className));
    }

    /** Tells whether such a class has changed, or a directory that lacked it then has it now. */
    public boolean wouldFindOther(String className) {
        String file = fileOf(className);
        return current.directories.hasChanged(file) || current.directories.hasAppeared(file);
    }

    /** Returns the classes whose files have other content by now, or null if the loader is stale for any further reason. */
    public List<String> changedClasses() {
        List<String> resources = outdated != null ? null : current.directories.changedResources();
        if (resources == null) {
            return null;
        }
        List<String> names = new ArrayList<>();
        for (String resource : resources) {
            names.add(classOf(resource));
        }
        return names;
    }

    /** Takes a class's file as it is now. */
    public void renew(String className) {
        current.directories.renew(fileOf(className));
    }

    /** Returns the class file that the loader would find now, or null. */
    public byte[] read(String className) {
        Resource resource = current.getResource(fileOf(className));
        gave(className);
        try {
            return resource == null ? null : resource.getBytes();
        } catch (IOException e) {
            return null;
        }
    }

    public boolean hasDirectory() {
        return current.directories.any();
    }

    public boolean isOutdated() {
        return outdated != null;
    }

    public String[] entries() {
        return current.entries;
    }

    public boolean has(String resource) {
        return current.findResource(resource) != null;
    }
}
