package nailgun.host;

import java.util.Arrays;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.zip.CRC32;
import java.util.zip.CRC32C;

/**
 * What the server made of one passing class, kept by the file's content since the tool defines it again in each call.
 * A lasting class is rewritten once in a worker, for about as much as it would cost to find it in a cache on disk.
 */
final class Passing {
    /** It stands for every class that needs no guards. */
    private static final Passing UNCHANGED = new Passing(null, null);
    private static final Map<Long, Passing> BY_CHECKSUM = new ConcurrentHashMap<>();
    /** About how many bytes of the tool's heap they take, and may take. */
    private static final AtomicLong SIZE = new AtomicLong();
    private static final long MAX_SIZE = Math.min(128 << 20, Runtime.getRuntime().maxMemory() / 16);
    private static final int ENTRY_SIZE = 64;
    private static final int SITE_SIZE = 192;

    /** Null if the class needs no guards. */
    final Rewritten rewritten;
    private final byte[] original;

    private Passing(byte[] original, Rewritten rewritten) {
        this.original = original;
        this.rewritten = rewritten;
    }

    private static Long checksum(byte[] file) {
        CRC32 first = new CRC32();
        CRC32C second = new CRC32C();
        first.update(file, 0, file.length);
        second.update(file, 0, file.length);
        return first.getValue() << 32 ^ second.getValue() ^ (long) file.length << 20;
    }

    /** Returns null for a file that is not known. */
    static Passing find(byte[] file) {
        Passing known = BY_CHECKSUM.get(checksum(file));
        return known == null || known == UNCHANGED || Arrays.equals(known.original, file) ? known : null;
    }

    /** Keeps one while there is room. The tool's own classes come before those that it generates, so the oldest stay. */
    static Passing keep(byte[] file, Rewritten rewritten) {
        Passing made = rewritten == null ? UNCHANGED : new Passing(file, rewritten);
        long size = ENTRY_SIZE + (rewritten == null ? 0 : 3L * file.length + SITE_SIZE * rewritten.sites.length);
        if (SIZE.addAndGet(size) <= MAX_SIZE) {
            BY_CHECKSUM.put(checksum(file), made);
        }
        return made;
    }

    static void forgetAll() {
        BY_CHECKSUM.clear();
        SIZE.set(0);
    }
}
