package nailgun.host.classes;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import nailgun.host.sys.Stamp;

/**
 * Stamps every file in the directories of a class path that a search has depended on, whether it was there or not.
 * A directory is never walked: it may be a whole home directory.
 */
final class Directories {
    /** The stamps of the directories, of the class path's entries that are absent, and of what was looked for. */
    private final Map<String, Stamp> stamps = new HashMap<>();
    private final List<String> directories = new ArrayList<>();
    private final Set<String> sought = new HashSet<>();
    private boolean anyFound;

    /** Adds an entry of the class path that is not an archive. */
    synchronized void add(String entry, Stamp stamp) {
        if (stamps.putIfAbsent(entry, stamp) == null && stamp.type == Stamp.DIRECTORY) {
            directories.add(entry);
        }
    }

    synchronized List<String> list() {
        return new ArrayList<>(directories);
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
        anyFound |= stamp(directory + '/' + name).type != Stamp.ABSENT;
    }

    private Stamp stamp(String file) {
        Stamp stamp = stamps.get(file);
        if (stamp == null) {
            stamp = Stamp.of(file);
            stamps.put(file, stamp);
        }
        return stamp;
    }

    /** Tells whether any resource that was looked for is in one of the directories. */
    synchronized boolean anyFound() {
        return anyFound;
    }

    /** Returns a file that has changed, appeared or gone since a search depended on it, or null. */
    synchronized String changedFile() {
        return Stamp.firstChanged(stamps);
    }

    /** Tells whether a file that was absent is there now. It may be an archive, or a class. */
    synchronized boolean anyFileAppeared() {
        for (Map.Entry<String, Stamp> entry : stamps.entrySet()) {
            if (entry.getValue().type == Stamp.ABSENT && Stamp.of(entry.getKey()).type == Stamp.REGULAR) {
                return true;
            }
        }
        return false;
    }
}
