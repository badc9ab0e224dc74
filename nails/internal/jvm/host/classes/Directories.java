package nailgun.host.classes;

import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import nailgun.host.sys.Stamp;

/**
 * Stamps every file in the directories of a class path that a search has depended on, whether it was there or not.
 * A directory is never walked: it may be a whole home directory.
 */
final class Directories {
    /** The directories, the class path's entries that are absent, and what was looked for. */
    private final WatchedFiles files = new WatchedFiles(false);
    private final List<String> directories = new ArrayList<>();
    private final Set<String> sought = new HashSet<>();
    private boolean anyFound;

    /** Adds an entry of the class path that is not an archive. */
    synchronized void add(String entry, Stamp stamp) {
        if (files.add(entry, stamp) && stamp.type == Stamp.DIRECTORY) {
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
        Stamp stamp = files.stampOf(file);
        if (stamp == null) {
            stamp = Stamp.of(file);
            files.add(file, stamp);
        }
        return stamp;
    }

    /** Tells whether any resource that was looked for is in one of the directories. */
    synchronized boolean anyFound() {
        return anyFound;
    }

    /** Returns a file that has changed, appeared or gone since a search depended on it, or null. */
    synchronized String changedFile() {
        List<String> changed = files.changed();
        return changed.isEmpty() ? null : changed.get(0);
    }

    synchronized long sumNext() {
        return files.sumNext();
    }

    /** Tells whether a file that was absent is there now. It may be an archive, or a class. */
    synchronized boolean anyFileAppeared() {
        for (String file : files.changed()) {
            if (files.stampOf(file).type == Stamp.ABSENT && Stamp.of(file).type == Stamp.REGULAR) {
                return true;
            }
        }
        return false;
    }
}
