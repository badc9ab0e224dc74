package nailgun.host.sys;

import java.util.Map;

/** What statx says of a file at one moment. Any write to the file, or its replacement, gives another stamp. */
public final class Stamp {
    public static final int DIRECTORY = 4;
    public static final int REGULAR = 8;
    public static final int CHARACTER_DEVICE = 2;
    public static final int ABSENT = 0;

    private static final int AT_FDCWD = -100;
    private static final int AT_EMPTY_PATH = 0x1000;
    private static final int BASIC_STATS = 0x7ff;
    private static final long STATX = Native.symbol("statx");
    private static final long CLOCK_GETTIME = Native.symbol("clock_gettime");
    private static final int CLOCK_REALTIME_COARSE = 5;
    private static final int SIZE = 256;
    private static final long EMPTY = Native.string("");

    public final int type;
    public final long inode;
    /** The time of the last change, in nanoseconds since 1970. */
    public final long changed;
    public final long size;
    private final long device;

    /** It takes no lock, since descriptors are stamped while a thread of the tool may be frozen in this constructor. */
    private Stamp(int fd, long path, int flags) {
        long buffer = Native.allocate(SIZE);
        // A failure leaves the zeros, which stand for an absent file.
        Native.call(STATX, fd, path, flags, BASIC_STATS, buffer);
        type = Native.MEMORY.getChar(buffer + 28) >> 12;
        inode = Native.MEMORY.getLong(buffer + 32);
        size = Native.MEMORY.getLong(buffer + 40);
        device = Native.MEMORY.getLong(buffer + 136);
        changed = Native.MEMORY.getLong(buffer + 96) * 1_000_000_000 + Native.MEMORY.getInt(buffer + 104);
        Native.MEMORY.freeMemory(buffer);
    }

    /** Returns the earliest time of change that a file written from now on can have. Files get a coarse clock's time. */
    public static long now() {
        long time = Native.allocate(2L * Long.BYTES);
        Native.call(CLOCK_GETTIME, CLOCK_REALTIME_COARSE, time, 0);
        long now = Native.MEMORY.getLong(time) * 1_000_000_000 + Native.MEMORY.getLong(time + Long.BYTES);
        Native.MEMORY.freeMemory(time);
        return now;
    }

    public static Stamp of(String file) {
        long path = Native.string(file.getBytes(Libc.NAMES));
        Stamp stamp = new Stamp(AT_FDCWD, path, 0);
        Native.MEMORY.freeMemory(path);
        return stamp;
    }

    public static Stamp of(int fd) {
        return new Stamp(fd, EMPTY, AT_EMPTY_PATH);
    }

    /** Returns the name of a file that no longer matches its stamp, or null. */
    public static String firstChanged(Map<String, Stamp> stamps) {
        for (Map.Entry<String, Stamp> entry : stamps.entrySet()) {
            if (!entry.getValue().matches(of(entry.getKey()))) {
                return entry.getKey();
            }
        }
        return null;
    }

    public boolean sameFile(Stamp other) {
        return other != null && inode == other.inode && device == other.device;
    }

    /** A directory only has to be there still: what was read from it has stamps of its own. */
    public boolean matches(Stamp other) {
        return type == other.type
            && (type == DIRECTORY || inode == other.inode && size == other.size && changed == other.changed);
    }
}
