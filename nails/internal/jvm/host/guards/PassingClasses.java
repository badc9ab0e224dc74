package nailgun.host.guards;

import java.util.Arrays;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import nailgun.host.sys.Checksum;

/**
 * What the server has made of passing classes, by the content of their files, since the tool defines them again in each
 * call. Lasting classes need no cache: each is rewritten once in a worker, as quickly as a cache on disk could be read.
 */
final class PassingClasses {
    /** Stands for every class that needs no guards. */
    private static final Known UNCHANGED = new Known(null, null);
    // About how many bytes of the tool's heap an entry takes, and each of its sites.
    private static final int ENTRY_SIZE = 64;
    private static final int SITE_SIZE = 192;

    private final Map<Long, Known> byChecksum = new ConcurrentHashMap<>();
    private final AtomicLong size = new AtomicLong();
    private final long maxSize;

    /** One class file and the server's answer. */
    static final class Known {
        /** Null if the class needs no guards. */
        final Rewritten rewritten;
        private final byte[] original;

        private Known(byte[] original, Rewritten rewritten) {
            this.original = original;
            this.rewritten = rewritten;
        }
    }

    PassingClasses(long maxSize) {
        this.maxSize = maxSize;
    }

    /** Returns null for a file that is not known. */
    Known find(byte[] file) {
        Known known = byChecksum.get(Checksum.of(file));
        return known == null || known == UNCHANGED || Arrays.equals(known.original, file) ? known : null;
    }

    /** Keeps an answer while there is room. A tool's own classes come before those it generates, so the oldest stay. */
    Known keep(byte[] file, Rewritten rewritten) {
        Known known = rewritten == null ? UNCHANGED : new Known(file, rewritten);
        long added = ENTRY_SIZE + (rewritten == null ? 0 : 3L * file.length + SITE_SIZE * rewritten.sites.length);
        if (size.addAndGet(added) <= maxSize) {
            byChecksum.put(Checksum.of(file), known);
        }
        return known;
    }

    void forgetAll() {
        byChecksum.clear();
        size.set(0);
    }
}
