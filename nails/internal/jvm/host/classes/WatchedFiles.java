package nailgun.host.classes;

import java.io.FileInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import nailgun.host.sys.Checksum;
import nailgun.host.sys.Stamp;

/**
 * Files that the worker has read, or has looked for in vain. A stamp changes also when a file is given another link or is
 * written again as it was, so a file whose stamp has changed is compared by its checksum, if that is known by then.
 * It takes no lock.
 */
final class WatchedFiles {
    private static final int BUFFER_SIZE = 8 << 10;

    /** Whether the worker has the files open, so that another file with the same content would not do. */
    private final boolean open;
    private final Map<String, Stamp> stamps = new HashMap<>();
    private final Map<String, Long> checksums = new HashMap<>();
    private final Deque<String> withoutChecksum = new ArrayDeque<>();

    WatchedFiles(boolean open) {
        this.open = open;
    }

    /** Returns null for a file that is not watched. */
    Stamp stampOf(String file) {
        return stamps.get(file);
    }

    /** Watches a file from now on, and tells whether it was not watched already. */
    boolean add(String file, Stamp stamp) {
        if (stamps.putIfAbsent(file, stamp) != null) {
            return false;
        }
        if (stamp.type == Stamp.REGULAR) {
            withoutChecksum.add(file);
        }
        return true;
    }

    /** Takes a file as it is now, since the worker has read it anew. */
    void renew(String file, Stamp stamp) {
        forget(file);
        add(file, stamp);
    }

    void forget(String file) {
        stamps.remove(file);
        checksums.remove(file);
    }

    /** Works out one missing checksum. Returns the size of the file, or -1 if no checksum is missing. */
    long sumNext() {
        String file = withoutChecksum.poll();
        if (file == null) {
            return -1;
        } else if (!stamps.containsKey(file)) {
            return 0;
        }
        Long checksum = checksumOf(file, stamps.get(file));
        if (checksum != null) {
            checksums.put(file, checksum);
        }
        return stamps.get(file).size;
    }

    /** Returns the files that have changed, appeared or gone. */
    List<String> changed() {
        List<String> changed = new ArrayList<>();
        for (String file : stamps.keySet()) {
            if (hasChanged(file)) {
                changed.add(file);
            }
        }
        return changed;
    }

    boolean hasChanged(String file) {
        Stamp then = stamps.get(file);
        Stamp now = Stamp.of(file);
        if (then.matches(now)) {
            return false;
        }
        Long checksum = checksums.get(file);
        boolean comparable = checksum != null && now.type == Stamp.REGULAR && now.size == then.size;
        if (!comparable || open && !now.sameFile(then) || !checksum.equals(checksumOf(file, now))) {
            return true;
        }
        stamps.put(file, now);
        return false;
    }

    /** Returns the checksum of the content that a file has while it has this stamp, or null if it has another by now. */
    private static Long checksumOf(String file, Stamp stamp) {
        if (!stamp.matches(Stamp.of(file))) {
            return null;
        }
        Checksum checksum = new Checksum();
        try (InputStream in = new FileInputStream(file)) {
            byte[] buffer = new byte[BUFFER_SIZE];
            for (int length = in.read(buffer); length > 0; length = in.read(buffer)) {
                checksum.add(buffer, length);
            }
        } catch (IOException e) {
            return null;
        }
        return stamp.matches(Stamp.of(file)) ? checksum.value() : null;
    }
}
