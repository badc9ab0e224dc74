package nailgun.host.classes;

import java.io.File;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import nailgun.host.sys.Stamp;

/**
 * Stamps every file in the directories of a class path that a search has depended on, whether it was there or not.
 * A directory is never walked: it may be a whole home directory.
 */
final class Directories {
    /** The directories, the class path's entries that are absent, and what was looked for. */
    private final WatchedFiles files = new WatchedFiles(false);
    private final List<String> entries = new ArrayList<>();
    private final List<String> directories = new ArrayList<>();
    /** Where each directory led when it was added. The JDK goes on using that place, even if a link on the way is moved. */
    private final Map<String, String> realPaths = new HashMap<>();
    private final Set<String> sought = new HashSet<>();
    /** The resources that were there, by the names of their files. */
    private final Map<String, String> found = new HashMap<>();

    /** Adds an entry of the class path that is not an archive. */
    synchronized void add(String entry, Stamp stamp) {
        entries.add(entry);
        if (files.add(entry, stamp) && stamp.type == Stamp.DIRECTORY) {
            directories.add(entry);
            realPaths.put(entry, realPathOf(entry));
        }
    }

    private static String realPathOf(String directory) {
        try {
            return new File(directory).getCanonicalPath();
        } catch (IOException e) {
            return "";
        }
    }

    private String movedDirectory() {
        for (String directory : directories) {
            if (!realPathOf(directory).equals(realPaths.get(directory))) {
                return directory;
            }
        }
        return null;
    }

    /** Returns all that was added, absent or not. */
    synchronized List<String> entries() {
        return new ArrayList<>(entries);
    }

    synchronized List<String> list() {
        return new ArrayList<>(directories);
    }

    synchronized boolean any() {
        return !directories.isEmpty();
    }

    /** Notes that a resource is looked for. */
    synchronized void seek(String name) {
        sought.add(name);
        for (String directory : directories) {
            seekIn(directory, name);
        }
    }

    synchronized List<String> sought() {
        return new ArrayList<>(sought);
    }

    /** Stamps a file in a directory, or only the first part of its name that is absent. */
    private void seekIn(String directory, String name) {
        for (int slash = name.indexOf('/'); slash >= 0; slash = name.indexOf('/', slash + 1)) {
            if (stamp(directory + '/' + name.substring(0, slash)).type != Stamp.DIRECTORY) {
                return;
            }
        }
        String file = directory + '/' + name;
        if (stamp(file).type != Stamp.ABSENT) {
            found.put(file, name);
        }
    }

    private Stamp stamp(String file) {
        Stamp stamp = files.stampOf(file);
        if (stamp == null) {
            stamp = Stamp.of(file);
            files.add(file, stamp);
        }
        return stamp;
    }

    /** Tells whether any resource that was looked for is in one of the directories. */
    synchronized boolean anyFound() {
        return !found.isEmpty();
    }

    /** Returns when a resource was last changed in any directory, in nanoseconds since 1970, or -1 if none has it. */
    synchronized long changeTime(String name) {
        long latest = -1;
        for (String file : filesOf(name)) {
            latest = Math.max(latest, files.stampOf(file).changed);
        }
        return latest;
    }

    private List<String> filesOf(String name) {
        List<String> names = new ArrayList<>(1);
        for (String directory : directories) {
            if (found.containsKey(directory + '/' + name)) {
                names.add(directory + '/' + name);
            }
        }
        return names;
    }

    /** Tells whether a resource that was found has changed or gone since. */
    synchronized boolean hasChanged(String name) {
        for (String file : filesOf(name)) {
            if (files.hasChanged(file)) {
                return true;
            }
        }
        return false;
    }

    /** Tells whether a directory has a resource that was looked for there in vain. */
    synchronized boolean hasAppeared(String name) {
        for (String directory : sought.contains(name) ? directories : List.<String>of()) {
            String file = directory + '/' + name;
            if (!found.containsKey(file) && Stamp.of(file).type != Stamp.ABSENT) {
                return true;
            }
        }
        return false;
    }

    /** Returns the resources that have other content by now, or null if anything has appeared, moved or gone. */
    synchronized List<String> changedResources() {
        Set<String> names = new LinkedHashSet<>();
        for (String file : files.changed()) {
            if (!found.containsKey(file) || Stamp.of(file).type != Stamp.REGULAR) {
                return null;
            }
            names.add(found.get(file));
        }
        return movedDirectory() == null ? new ArrayList<>(names) : null;
    }

    /** Takes a resource as it is now. */
    synchronized void renew(String name) {
        for (String file : filesOf(name)) {
            files.renew(file, Stamp.of(file));
        }
    }

    /** Returns a file that has changed, appeared or gone since a search depended on it, or null. */
    synchronized String changedFile() {
        List<String> changed = files.changed();
        return changed.isEmpty() ? movedDirectory() : changed.get(0);
    }

    synchronized long sumNext() {
        return files.sumNext();
    }

    /** Tells whether an entry that was absent is an archive now. */
    synchronized boolean anyArchiveAppeared() {
        for (String entry : entries) {
            if (files.stampOf(entry).type != Stamp.REGULAR && Stamp.of(entry).type == Stamp.REGULAR) {
                return true;
            }
        }
        return false;
    }

    /** Returns the resources that later directories have in other files or with other content than these had. */
    synchronized Set<String> differencesFrom(Directories later, boolean sameEntries) {
        Set<String> names = new HashSet<>(found.values());
        names.addAll(later.found.values());
        Set<String> different = new HashSet<>();
        boolean moved = !sameEntries || movedDirectory() != null;
        for (String name : names) {
            if (moved || !filesOf(name).equals(later.filesOf(name)) || hasChanged(name)) {
                different.add(name);
            }
        }
        return different;
    }

    synchronized void forget(String name) {
        sought.remove(name);
        for (String file : filesOf(name)) {
            found.remove(file);
            files.forget(file);
        }
    }
}
